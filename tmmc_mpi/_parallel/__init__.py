"""Windows, exchange, the stage loop and stopping. Only `world` imports mpi4py."""
