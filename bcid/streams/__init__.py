"""Lab Streaming Layer: finding a stream, what its channels mean, its timing, and publishing."""
