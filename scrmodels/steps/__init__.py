"""PyMC step methods and their numba kernels."""
