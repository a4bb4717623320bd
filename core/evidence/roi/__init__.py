"""Rectified crops of each view round the actors (regions of interest)."""
