"""Smoothing, foot contacts, key reduction and shape compression of tracked motion."""
