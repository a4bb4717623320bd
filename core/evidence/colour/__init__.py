"""Appearance models of the actors and the background."""
