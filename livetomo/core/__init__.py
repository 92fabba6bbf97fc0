"""What every layer shares: array types, bases, batches of records, units and errors."""
