"""What the terms are built from: constraints, cues and their inputs."""
