"""Maps from a state to a table of probabilities and back, which form no matrix of d^4 entries."""
