"""The likeliest gate: one likelihood over all completely positive maps."""
