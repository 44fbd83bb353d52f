"""The fast solver: the paper's model with the data term linearised on harmonic features."""
