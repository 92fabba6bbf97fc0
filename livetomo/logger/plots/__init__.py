"""What the window draws beside the estimate."""
