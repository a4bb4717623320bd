"""Getting a take ready to track: sync, calibration, and the checking and mending of cameras."""
