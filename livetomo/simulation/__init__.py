"""A simulated apparatus: records drawn from the exact law of a model."""
