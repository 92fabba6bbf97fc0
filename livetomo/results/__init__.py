"""What an estimate says: its tubes, answers and warnings, and how they are printed."""
