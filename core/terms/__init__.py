"""The energy terms that a pose or a surface minimises, one to a file."""
