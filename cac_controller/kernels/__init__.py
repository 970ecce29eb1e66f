"""Compiles and caches *kernels*, the functions that numba turns into machine code, and holds the
helpers that they share."""
