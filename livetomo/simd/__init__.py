"""Vector instructions for kernels, where the compiler does not find them by itself."""
