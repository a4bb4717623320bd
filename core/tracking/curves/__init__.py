"""Tracked motion made fit for an animator: smooth, planted and small."""
