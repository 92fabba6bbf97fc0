"""The machinery of compiling: numba's options and cache, and vector instructions."""
