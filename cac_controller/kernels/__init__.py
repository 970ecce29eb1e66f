"""Compiling and caching kernels, and the array idioms that they share."""
