"""Recordings: writing XDF, reading it and the formats that MNE reads, and replaying them."""
