"""From a tally to ln n(E) with errors, and on to the walkers' weights. Pure NumPy and SciPy."""
