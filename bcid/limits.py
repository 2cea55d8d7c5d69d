"""Bounds on input, far above real use, so that a broken file is refused quickly."""

MIB = 1024 * 1024

CONFIG_BYTES = MIB // 4
CONFIG_DEPTH = 32
CONFIG_VALUES = 50_000
MODEL_BYTES = 64 * MIB
XDF_CHUNK_BYTES = 256 * MIB
CHANNELS = 1024
LOWEST_RATE_HZ = 1.0
RATE_HZ = 50_000.0
WINDOW_S = 30.0
RING_BYTES = 1024 * MIB
