"""Decoders: each fits plain arrays, and scores a window from those arrays alone."""
