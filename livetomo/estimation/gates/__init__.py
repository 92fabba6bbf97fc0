"""A gate from the states that come out of it: one likelihood over all physical maps."""
