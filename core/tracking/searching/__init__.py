"""Looking further than local optimisation does."""
