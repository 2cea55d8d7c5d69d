"""Writes recordings as a BIDS-EEG data set."""
