"""From named arrays to records: which numbers they are, and what each axis and column means."""
