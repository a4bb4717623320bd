"""The base types of the terms: constraints, cues and their inputs."""
