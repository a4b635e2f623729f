"""Guards against what goes wrong on clusters: launchers, time limits, signals and shared file systems.

Nothing here imports NumPy or mpi4py, because some of it must run before they are loaded.
"""
