"""The likeliest state of a large system, from a histogram of its outcomes."""
