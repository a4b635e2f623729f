"""The loop, MPI, launchers, signals and deadlines. The only importer of mpi4py."""
