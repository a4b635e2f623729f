"""Running the program as a user does."""

import subprocess
import sys

from launchers import Launcher

PROGRAM = (sys.executable, "-m", "tmmc_mpi")


def command(*arguments, ranks=1, launcher=None):
    return [*(launcher.command(ranks) if launcher else ()), *PROGRAM, *map(str, arguments)]


def tmmc(*arguments, ranks=1, launcher=None, status=0, settings=None, timeout=300, **options):
    """Run to the end and check the exit status, unless that is None."""
    environment = (launcher or Launcher(())).environment | (settings or {})
    words = command(*arguments, ranks=ranks, launcher=launcher)
    done = subprocess.run(words, capture_output=True, text=True, env=environment, timeout=timeout, **options)
    assert status is None or done.returncode == status, (
        f"status {done.returncode}\n{done.stdout}{done.stderr}"
    )
    return done
