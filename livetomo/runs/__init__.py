"""A run on disk; docs/run-format.md describes it."""
