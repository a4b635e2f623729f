"""The functions of the Python interface."""

import os
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._cluster.signals import StopSignals
from ._errors import InputError
from ._job import make_job
from ._job_file import read_job_file
from ._result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Source = Result | str | os.PathLike[str]


def run(job_file: str | os.PathLike[str] | None = None, /, *, comm: Any = None, **settings: Any) -> Result:
    """Run a job on every rank of `comm` (default: all), and return its result on each.

    The keywords are the flags, and override the job file. A file is written only with `output=`.
    SIGTERM, and Ctrl-C in a run with a file, take their usual effect once the run has stopped and saved.
    """
    from ._parallel.loop import run_job

    started = time.monotonic()
    job = make_job((read_job_file(Path(job_file)) if job_file else {}) | settings)
    with StopSignals() as signals:
        _, record = run_job(job, comm, started, signals, share=True)
    # A loop over runs must end too. Only an interrupted run that has no file returns what it has.
    if signals.received == "SIGTERM" or (signals.received == "SIGINT" and job.output):
        signal.raise_signal(signal.Signals[signals.received])
    assert record
    return Result(record)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that a run wrote, or is still writing. Needs no MPI."""
    from ._storage.files import read_record

    return Result(read_record(Path(path)))


def merge(*runs: Source) -> Result:
    """Pool independent runs of one model, given as results or files. `Result.save` writes the merge."""
    from ._analysis.merge import merge_records

    names = [f"run {number}" if isinstance(run, Result) else str(run) for number, run in enumerate(runs, 1)]
    return Result(merge_records([_result(run)._record for run in runs], names))


def plot(
    *runs: Source,
    panels: str | Sequence[str] = "sheet",
    labels: Sequence[str] | None = None,
    temperatures: Any = None,
    temperature: float | None = None,
    field: float = 0.0,
) -> "Figure":
    """A Matplotlib figure of results or files, overlaid. The keywords are the flags of `tmmc plot`."""
    from ._plots.figure import draw

    if not runs:
        raise InputError("There is nothing to plot; name a result or a file.")
    return draw([_result(run) for run in runs], panels, labels, temperatures, temperature, field)


def _result(source: Source) -> Result:
    if not isinstance(source, Result | str | os.PathLike):
        raise InputError(f"Expected a result or a file, not a {type(source).__name__}; unpack a list with *.")
    return source if isinstance(source, Result) else load(source)
