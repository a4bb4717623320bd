"""Measurements from footage."""
