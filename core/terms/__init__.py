"""The energy terms that pose and surface fitting minimise, one per module."""
