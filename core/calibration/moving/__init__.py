"""Structure from motion on the background, for moving cameras."""
