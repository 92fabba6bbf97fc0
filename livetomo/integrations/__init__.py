"""Bridges to control software, each an optional extra. The names in their `__all__` are public."""
