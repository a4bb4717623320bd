"""What follows the last pass: identities, the whole-take solve, and solving near a correction."""
