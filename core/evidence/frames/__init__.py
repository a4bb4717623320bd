"""Decoding: pictures, masks and plates by frame."""
