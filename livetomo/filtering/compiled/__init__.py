"""The fast filter. It computes what `filtering.plain` does, across many records at a time."""
