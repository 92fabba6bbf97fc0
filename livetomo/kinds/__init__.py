"""The built-in experiments, one to a file. They register as plug-ins do, in pyproject.toml."""
