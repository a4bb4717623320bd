"""The tasks that calibrate or refine cameras."""
