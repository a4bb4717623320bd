"""The loop over frames, and the process that runs it."""
