"""Motion transfer between skeletons."""
