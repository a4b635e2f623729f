"""MPICH's mpirun waits for ever for a node that it cannot reach, even when every rank has ended."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile
from pathlib import Path

_LAUNCHERS = ("mpiexec.hydra", "mpiexec", "mpirun")
# A descriptor stands for one process only, whoever gets its id later.
_END_IF_LINGERING = """
import select, signal, sys
launcher = int(sys.argv[1])
if not select.select([launcher], [], [], 8)[0]:
    signal.pidfd_send_signal(launcher, signal.SIGKILL)
"""


def end_lingering_launcher() -> None:
    """Call before aborting. If the mpirun that started this rank outlives the abort, it is killed."""
    with suppress(OSError, AttributeError, StopIteration):  # not Linux, another launcher, or another node
        above_proxy = dropwhile(lambda ancestor: ancestor[1] != "hydra_pmi_proxy", _ancestors())
        launcher = os.pidfd_open(next(pid for pid, program in above_proxy if program in _LAUNCHERS))
        subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _END_IF_LINGERING, str(launcher)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[launcher],
            start_new_session=True,
        )


def _ancestors() -> Iterator[tuple[int, str]]:
    """The id and the program of each process above this one, the nearest first."""
    pid = os.getppid()
    while pid > 1:
        yield pid, Path(f"/proc/{pid}/exe").readlink().name
        pid = int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[1])
