"""Rigtrace: markerless performance capture for Blender."""
