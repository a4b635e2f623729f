"""Many jobs in one allocation: `--vary`."""

import math
import time
from typing import Any

import numpy as np

from tmmc_mpi._batch.allotment import share_of_time, waves
from tmmc_mpi._batch.dispatch import JobOutcome, run_any
from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError, TmmcError
from tmmc_mpi._mpi import sharing
from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._mpi.watch import Watch
from tmmc_mpi._mpi.world import World
from tmmc_mpi._run.deadline import Deadline
from tmmc_mpi._run.log import Log, labelled
from tmmc_mpi._settings.job import Job
from tmmc_mpi._settings.vary import Varied

_NOTHING_LEFT = 1e-6  # the need of a finished job, against its whole
_WORTH_A_START = 5.0  # seconds


def run_varied(
    jobs: list[Varied], communicator: Any, started: float, signals: StopSignals, share: bool = False
) -> list[JobOutcome]:
    """Run every job and return its outcome. One that a signal kept from starting has no result."""
    with World.joined(communicator) as world:
        signals.rearm()
        batch = _Batch(world, jobs, started, signals)
        batch.run(list(range(len(jobs))))
        # A job that was stopped at the end of its share of the time may have what the others have left.
        if jobs[0].job.output and (stopped := batch.stopped()):
            batch.run(stopped, resuming=True)
        return batch.outcomes(share)


class _Batch:
    def __init__(self, world: World, jobs: list[Varied], started: float, signals: StopSignals) -> None:
        self._world, self._jobs, self._signals = world, jobs, signals
        self._done: dict[int, JobOutcome] = {}  # on the first rank of the team that ran it
        self._failure: TmmcError | None = None
        walltime = jobs[0].job.walltime
        with Watch(world, signals, started + (walltime or math.inf)):
            self._needs = world.decide(lambda: _prepare(jobs))
        left = world.decide(lambda: Deadline(walltime, started).saved_by - time.monotonic())
        self._end = time.monotonic() + left

    def run(self, numbers: list[int], resuming: bool = False) -> None:
        world, needs = self._world, self._needs[numbers]
        planned = waves(needs, world.size)
        wave_needs = np.array([sum(needs[team.jobs].sum() for team in wave) for wave in planned])
        for place, wave in enumerate(planned):
            end = _end_of_share(self._end, wave_needs[place:])
            own = int(np.searchsorted(np.cumsum([team.ranks for team in wave]), world.rank, "right"))
            team = world.split(own)
            self._work_through(team, [numbers[job] for job in wave[own].jobs], end, resuming)
            team.free()
            world.agree(self._failure)

    def _work_through(self, ranks: World, queue: list[int], end: float, resuming: bool) -> None:
        for place, number in enumerate(queue):
            label, job = self._jobs[number]
            seconds = ranks.broadcast(_end_of_share(end, self._needs[queue[place:]]) - time.monotonic())
            if not ranks.everywhere(not self._signals.received):
                return
            settings = {"walltime": None if math.isinf(seconds) else max(seconds, 1e-3)}
            job = job.model_copy(update=settings | {"overwrite": job.overwrite and not resuming})
            if ranks.rank == 0:
                Log(job.quiet).line(f"Job {number + 1} of {len(self._jobs)}: {label}")
            try:
                with labelled(label):
                    outcome = run_any(job, ranks.communicator, time.monotonic(), self._signals)
            except TmmcError as error:  # the other jobs go on
                self._failure = self._failure or type(error)(f"{label}: {error}")
            else:
                if ranks.rank == 0:
                    self._done[number] = outcome

    def stopped(self) -> list[int]:
        statuses = {number: outcome.status for number, outcome in self._done.items()}
        statuses = self._world.broadcast(self._world.fold(statuses, dict.__or__))
        stopped = [number for number in range(len(self._jobs)) if statuses.get(number) == "stopped"]
        if not self._world.everywhere(
            not self._signals.received and time.monotonic() < self._end - _WORTH_A_START
        ):
            return []
        for number in stopped:
            self._done.pop(number, None)
        return stopped

    def outcomes(self, share: bool) -> list[JobOutcome]:
        found = []
        for number in range(len(self._jobs)):
            holder, outcome = self._world.first_where(number in self._done), self._done.get(number)
            if holder is not None and share:
                outcome = sharing.share(self._world, outcome, holder)
            elif holder and self._world.rank == holder:
                self._world.send_value(outcome, 0)
            elif holder and self._world.rank == 0:
                outcome = self._world.receive_value(holder)
            status = (
                "stopped" if holder is None else self._world.broadcast(outcome and outcome.status, holder)
            )
            found.append(JobOutcome(str(status), outcome.result if outcome else None))
        return found


def _end_of_share(end: float, needs: Floats) -> float:
    now = time.monotonic()
    return now + (end - now) * share_of_time(needs)


def _prepare(jobs: list[Varied]) -> Floats:
    """Refuse the jobs if any model cannot be built, make their folder, and return each job's need."""
    needs = []
    for label, job in jobs:
        try:
            needs.append(_need(job))
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    if output := jobs[0].job.output:
        try:
            output.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"With --vary the output is a folder, and {output.parent} cannot be made one: "
                f"{error.strerror}. Choose another with --output."
            ) from None
    return np.array(needs)


def _need(job: Job) -> float:
    """Roughly in proportion to its CPU time. The sweeps to reach an error grow about as the sites do."""
    from tmmc_mpi._readers.build import build_model
    from tmmc_mpi._storage.files import stored_status

    sites = build_model(job).sites
    slowness = sites**2 if job.samples else sites  # a glass is slower by far
    sweeps = min(job.sweep_limit, slowness / job.target_error**2) if job.target_error else job.sweep_limit
    finished = job.output and not job.overwrite and stored_status(job.output) in ("finished", "incomplete")
    length = sites if math.isinf(sweeps) else max(sweeps, 1)
    return sites * length * (job.samples or 1) * (_NOTHING_LEFT if finished else 1)
