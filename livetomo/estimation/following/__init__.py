"""Following: the apparatus is fitted from the run's own records, a block at a time."""
