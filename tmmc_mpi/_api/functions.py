"""Making results: running a job, and pooling runs."""

import os
import signal
import time
from pathlib import Path
from typing import Any

from tmmc_mpi._api.result import Result, Source, as_result, result_of
from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._settings.job import make_job
from tmmc_mpi._settings.job_file import read_job_file
from tmmc_mpi._settings.vary import varied_jobs


def run(job_file: str | os.PathLike[str] | None = None, /, *, comm: Any = None, **settings: Any) -> Any:
    """Run a job on every rank of `comm` (default: all), and return its `Result` on each.

    The keywords are the flags, and override the job file. A file is written only with `output=`. With
    `vary={"size": [8, 16]}` there is a job for each value, `output` is a folder, and a list is returned.
    SIGTERM, and Ctrl-C in a run with a file, take their usual effect once the run has stopped and saved.
    """
    from tmmc_mpi._batch.dispatch import run_any
    from tmmc_mpi._batch.varied import run_varied

    started = time.monotonic()
    settings = (read_job_file(Path(job_file)) if job_file else {}) | settings
    varies = settings.get("vary") is not None
    with StopSignals() as signals:
        if varies:
            outcomes = run_varied(varied_jobs(settings), comm, started, signals, share=True)
        else:
            outcomes = [run_any(make_job(settings), comm, started, signals, share=True)]
    # A loop over runs must end too. Only a single interrupted run that has no file returns what it has.
    if signals.received == "SIGTERM" or (signals.received == "SIGINT" and (varies or settings.get("output"))):
        signal.raise_signal(signal.Signals[signals.received])
    results = [result_of(outcome.result) for outcome in outcomes if outcome.result]
    return results if varies else results[0]


def merge(*runs: Source) -> Result:
    """Pool independent runs of one model, given as results or files. `Result.save` writes the merge."""
    from tmmc_mpi._studies.merge import merge_records
    from tmmc_mpi._studies.samples.merge import merge_studies

    names = [f"run {number}" if isinstance(run, Result) else str(run) for number, run in enumerate(runs, 1)]
    results = [as_result(run) for run in runs]
    if any(studies := [getattr(result, "_study", None) for result in results]):
        return result_of(merge_studies(studies, names))
    return result_of(merge_records([result._record for result in results], names))
