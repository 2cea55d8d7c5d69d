"""Actuators: one driver a device, each run by a worker thread of its own."""
