"""Skeletons, skinning, proxy meshes and the default body."""
