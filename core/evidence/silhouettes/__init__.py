"""Masks, their contours, and shapes made from them."""
