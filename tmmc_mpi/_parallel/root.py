"""Rank 0's dealings with the outside: the clock, signals, the output file and the progress report."""

import signal
import time
from collections.abc import Iterable
from contextlib import ExitStack

from tmmc_mpi._analysis.conclusion import conclude
from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.rounds import Order, Reports
from tmmc_mpi._parallel.deadline import Deadline
from tmmc_mpi._parallel.reporter import Reporter
from tmmc_mpi._parallel.setup import Setup
from tmmc_mpi._parallel.startup import open_record
from tmmc_mpi._settings.job import Job
from tmmc_mpi._stages.schedule import Schedule
from tmmc_mpi._storage.claim import claim_output
from tmmc_mpi._storage.files import write_record

# A young run saves sooner than its interval asks, so that `status` has something to show.
_FIRST_SAVE_SECONDS = 10.0


class Root:
    def __init__(self, job: Job, ranks: int, started: float) -> None:
        self._job, self._ranks, self._started = job, ranks, started
        self._resources = ExitStack()
        self._status = "running"
        self._signal: str | None = None
        self._round_seconds = self._save_seconds = 0.0

    def close(self) -> None:
        self._resources.close()

    def open(self) -> Setup | None:
        """None if the output already holds all that the job asks for."""
        job = self._job
        self._claim = self._resources.enter_context(claim_output(job.output)) if job.output else None
        self.record, self._layout, self._strategy = open_record(job, self._ranks)
        record = self.record
        self._reporter = self._resources.enter_context(Reporter(record))
        if record.status != "running":
            self._reporter.leave_alone()
            return None
        self._deadline = Deadline(job.walltime, self._started)
        self._reporter.announce(self._layout.windows)
        generation = record.progress.generation
        saved = {name: (array.shape[1:], array.dtype.str) for name, array in record.walkers.items()}
        return Setup(
            record.job, record.model, record.walker.name, record.columns, self._layout, generation, saved
        )

    def begin(self) -> dict[str, Array]:
        """Returns the walkers' saved states."""
        self._schedule = Schedule(self.record, self._layout, self._strategy)
        self._began = self._clock = time.monotonic()
        self._next_save = self._began if self._job.output else float("inf")
        return self.record.walkers

    def next_step(self, own_signal: str | None) -> tuple[bool, Order | None]:
        """Whether to save first, and the next round, if there is one."""
        started = time.process_time()
        order = self._schedule.next_order()
        self.record.progress.spend("solving", time.process_time() - started)
        # A round can be twice as long as the one before it.
        reason = (
            self._signal or own_signal or self._deadline.reached(2 * self._round_seconds + self._save_seconds)
        )
        if order is None:
            self._status = "finished"
        elif reason:
            self._status, order = "stopped", None
            self._reporter.say(f"Stopping because of {reason}.")
        self._round_began = time.monotonic()
        return order is None or self._round_began + self._round_seconds >= self._next_save, order

    def absorb(self, reports: Reports, chains: Iterable[tuple[int, Floats]]) -> None:
        progress = self.record.progress
        started = time.monotonic()
        self._schedule.absorb(reports, chains)
        progress.spend("reducing", time.monotonic() - started)
        started = time.process_time()
        self._schedule.review(reports)
        progress.spend("solving", time.process_time() - started)
        if reports.stop_signal.any():
            self._signal = signal.Signals(int(reports.stop_signal.max())).name
        self._round_seconds = time.monotonic() - self._round_began
        self._reporter.update(reports.moves.sum(), self._round_seconds)
        progress.spend("waiting", max(0.0, self._round_seconds - reports.walk_seconds.mean()))

    def save(self, states: dict[str, Array]) -> None:
        record, started = self.record, time.monotonic()
        record.walkers = states
        conclude(record, self._status)
        now = time.monotonic()
        record.progress.spend("wall", now - self._clock)
        self._clock = now
        if self._claim and record.job.output:
            self._claim.confirm()
            write_record(record.job.output, record)
        self._round_began = now = time.monotonic()
        self._save_seconds = now - started
        self._next_save = now + min(record.job.checkpoint_every, max(_FIRST_SAVE_SECONDS, now - self._began))
        if self._status != "running":
            self._reporter.finish()
