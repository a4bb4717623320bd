"""Point correspondences between pictures."""
