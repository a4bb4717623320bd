"""Tracking of fingers and palms, on a body whose motion is known."""
