"""The child process that runs jobs."""
