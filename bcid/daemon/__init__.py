"""The shell around the engine: the live loop, its control socket, systemd and calibration."""
