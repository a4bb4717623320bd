"""Decoding of pictures, masks and clean plates by frame."""
