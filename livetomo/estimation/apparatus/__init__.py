"""What an estimate tells of the apparatus: its history, its references, and warnings."""
