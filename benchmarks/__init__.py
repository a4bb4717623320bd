"""Accuracy, speed and memory on the reference takes: see docs/development.md."""
