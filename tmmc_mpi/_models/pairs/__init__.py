"""Ising and Potts models, which have kernels of their own."""
