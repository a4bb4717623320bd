"""Search for limbs that local optimisation has left in a wrong minimum."""
