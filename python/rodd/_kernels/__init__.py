"""What the Numba kernels share: their options and cache, vector types, and fast elementary functions."""
