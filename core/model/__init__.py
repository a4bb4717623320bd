"""Cameras, skeletons, skinned bodies and their projections."""
