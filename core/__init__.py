"""The tracker: everything that does not need Blender."""
