"""Training and honest evaluation: trials, folds, calibration, thresholds and reports."""
