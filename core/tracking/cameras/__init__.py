"""What is settled about the cameras before tracking starts."""
