"""Poses from a single frame, with no earlier pose to start from."""
