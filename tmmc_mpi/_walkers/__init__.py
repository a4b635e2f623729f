"""The walkers, which add samples to a tally and know nothing of MPI, files or the clock."""
