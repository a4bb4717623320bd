"""Time offsets between videos."""
