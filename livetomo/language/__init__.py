"""The vocabulary of configs: units, operator expressions, states and checked values."""
