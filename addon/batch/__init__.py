"""Many takes, each tracked by a command of its own. Nothing here imports Blender."""
