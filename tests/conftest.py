from tmmc_mpi._parallel.threads import keep_to_one_thread

keep_to_one_thread()
pytest_plugins = ["launchers", "coupling_sources"]
