"""Simulated parts: a subject, amplifiers, and emulated devices on real ptys and sockets."""
