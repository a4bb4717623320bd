"""Rotations, cameras, lenses and image geometry."""
