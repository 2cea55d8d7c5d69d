"""Compiled signal kernels. Signals are (samples, channels), with a leading band axis once filtered."""
