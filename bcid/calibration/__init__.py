"""The parts of a calibration that work on files: fitting its feedback, and carrying it on after a break."""
