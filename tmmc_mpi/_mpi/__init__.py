"""Messages between ranks, launchers, signals and the heartbeat. The only importer of mpi4py."""
