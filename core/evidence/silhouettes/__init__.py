"""Masks, their contours, and 3D shapes reconstructed from them."""
