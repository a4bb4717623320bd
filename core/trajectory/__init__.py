"""The whole-take solve: one least-squares estimate of all the frames' poses, after tracking."""
