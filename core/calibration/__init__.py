"""Camera estimation: sync, calibration, moving cameras and checks."""
