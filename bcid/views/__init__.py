"""What the pages show, as typed values made from the daemon's snapshot. The console only draws them."""
