"""A run as others see it: its status, the ways to it, and the words for it."""
