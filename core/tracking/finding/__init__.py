"""Bodies and poses from the footage alone, with no earlier frame to go on."""
