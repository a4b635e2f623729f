from tmmc_mpi._cluster.threads import keep_to_one_thread

keep_to_one_thread()
pytest_plugins = ["launchers"]
