"""A person's 2D landmarks over time, and camera geometry from them."""
