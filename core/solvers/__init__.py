"""Minimisers over poses, surfaces and labels."""
