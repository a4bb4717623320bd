"""Fitting the default body's shape to the people in the footage."""
