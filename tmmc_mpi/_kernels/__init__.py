"""What the walkers' Numba kernels are made of."""
