"""The summands of the energy that a pose or a surface minimises."""
