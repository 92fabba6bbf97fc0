"""Maps from a state to the probability of each outcome and back, with no matrix of d^4 entries."""
