"""Detection of cameras that disagree with the others."""
