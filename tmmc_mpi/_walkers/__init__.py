"""Numba walkers. Each adds samples to a tally, and knows nothing of MPI, files or the clock."""
