"""Records from the files that labs have: found, laid out for the model, and read in chunks."""
