"""Arrays in, arrays out: everything that does not need Blender."""
