"""The BlazePose person detector and landmark network."""
