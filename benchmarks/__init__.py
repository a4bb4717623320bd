"""Accuracy, speed and memory on the reference takes: see docs/internals/development.md."""
