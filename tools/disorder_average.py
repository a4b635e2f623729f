"""Runs `tmmc average` with the same arguments."""

import runpy
import sys

if __name__ == "__main__":
    sys.argv.insert(1, "average")
    runpy.run_module("tmmc_mpi", run_name="__main__")
