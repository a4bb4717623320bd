"""What a run writes besides keys."""
