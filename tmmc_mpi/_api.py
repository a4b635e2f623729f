"""The functions of the Python interface."""

import os
import time
from pathlib import Path
from typing import Any

from ._cluster.signals import StopSignals
from ._job import make_job
from ._job_file import read_job_file
from ._result import Result


def run(job_file: str | os.PathLike[str] | None = None, /, *, comm: Any = None, **settings: Any) -> Result:
    """Run a job on every rank of `comm` (default: all), and return its result on each.

    The keywords are the flags, and override the job file. A file is written only with `output=`.
    """
    from ._parallel.loop import run_job

    started = time.monotonic()
    job = make_job((read_job_file(Path(job_file)) if job_file else {}) | settings)
    with StopSignals() as signals:
        _, record = run_job(job, comm, started, signals, share=True)
    assert record
    return Result(record)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that a run wrote, or is still writing. Needs no MPI."""
    from ._storage.files import read_record

    return Result(read_record(Path(path)))
