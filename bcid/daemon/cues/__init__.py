"""The cues of a live session: hearing and counting them, and passing them on to the engine."""
