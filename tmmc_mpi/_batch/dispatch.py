"""Which loop runs a job."""

from typing import Any, NamedTuple

from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._run.loop import run_job
from tmmc_mpi._settings.job import Job


class JobOutcome(NamedTuple):
    status: str
    result: Any  # the record or the study, on the ranks that are to have it


def run_any(
    job: Job, communicator: Any, started: float, signals: StopSignals, share: bool = False
) -> JobOutcome:
    """The result is on rank 0, or with `share` on all. `started` is a monotonic time."""
    if job.samples:
        from tmmc_mpi._samples.loop import run_study

        return JobOutcome(*run_study(job, communicator, started, signals, share))
    return JobOutcome(*run_job(job, communicator, started, signals, share))
