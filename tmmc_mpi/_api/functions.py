"""Making results: running a job, and pooling runs."""

import os
import signal
import time
from pathlib import Path
from typing import Any

from tmmc_mpi._api.result import Result, Source, as_result
from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._settings.job import make_job
from tmmc_mpi._settings.job_file import read_job_file


def run(job_file: str | os.PathLike[str] | None = None, /, *, comm: Any = None, **settings: Any) -> Result:
    """Run a job on every rank of `comm` (default: all), and return its result on each.

    The keywords are the flags, and override the job file. A file is written only with `output=`.
    SIGTERM, and Ctrl-C in a run with a file, take their usual effect once the run has stopped and saved.
    """
    from tmmc_mpi._run.loop import run_job

    started = time.monotonic()
    job = make_job((read_job_file(Path(job_file)) if job_file else {}) | settings)
    with StopSignals() as signals:
        _, record = run_job(job, comm, started, signals, share=True)
    # A loop over runs must end too. Only an interrupted run that has no file returns what it has.
    if signals.received == "SIGTERM" or (signals.received == "SIGINT" and job.output):
        signal.raise_signal(signal.Signals[signals.received])
    assert record
    return Result(record)


def merge(*runs: Source) -> Result:
    """Pool independent runs of one model, given as results or files. `Result.save` writes the merge."""
    from tmmc_mpi._studies.merge import merge_records

    names = [f"run {number}" if isinstance(run, Result) else str(run) for number, run in enumerate(runs, 1)]
    return Result(merge_records([as_result(run)._record for run in runs], names))
