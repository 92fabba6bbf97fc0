"""Several qubits on one line: their crosstalk is undone, and their noise may be correlated."""
