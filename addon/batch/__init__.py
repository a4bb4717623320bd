"""Batch tracking, with one `rigtrace track` process per take. Nothing here imports Blender."""
