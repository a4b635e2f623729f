"""Rank 0's dealings with the outside: the clock, signals, the output file and the progress report."""

import math
import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from tmmc_mpi._data.rounds import ChainSums, Order, Reports
from tmmc_mpi._diagnostics.conclusion import conclude
from tmmc_mpi._kernels.announcing import on_compiling
from tmmc_mpi._mpi.watch import Watch
from tmmc_mpi._record import MEASURE, State
from tmmc_mpi._report.dataset import dataset
from tmmc_mpi._run.deadline import Deadline, next_save
from tmmc_mpi._run.forecast import Forecast
from tmmc_mpi._run.reporter import Reporter
from tmmc_mpi._run.schedule import Schedule
from tmmc_mpi._run.setup import Setup
from tmmc_mpi._run.startup import open_record
from tmmc_mpi._settings.job import Job
from tmmc_mpi._storage.claim import claim_output
from tmmc_mpi._storage.files import write_record


class Root:
    def __init__(self, job: Job, ranks: int, started: float, watch: Watch) -> None:
        self._job, self._ranks, self._started, self._watch = job, ranks, started, watch
        self._resources = ExitStack()
        self._status = "running"
        self._signal: str | None = None
        self._round_seconds = 0.0

    def close(self) -> None:
        self._resources.close()

    def open(self) -> Setup | None:
        """Claim the output and open its record. Returns None if it already holds all that is asked for."""
        job = self._job
        self._claim = self._resources.enter_context(claim_output(job.output)) if job.output else None
        if self._claim:
            self._watch.before_giving_up = self._claim.release
        self.record, self._layout, self._strategy, self.states = open_record(job, self._ranks)
        record = self.record
        self._reporter = self._resources.enter_context(Reporter(record))
        self._resources.enter_context(on_compiling(self._reporter.log.note_compiling))
        if record.status != "running":
            self._reporter.leave_alone()
            return None
        self._deadline = Deadline(job.walltime, self._started)
        self._watch.due = self._deadline.end
        self._watch.expect(None, "compiling its kernels")
        self._reporter.announce(self._layout.windows)
        generation = record.progress.generation
        return Setup(record.job, record.model, record.walker.name, record.columns, self._layout, generation)

    def begin(self) -> None:
        self._schedule = Schedule(self.record, self._layout, self._strategy)
        self._forecast = Forecast(self.record)
        self._began = self._clock = time.monotonic()
        self._next_save = self._began if self._job.output else math.inf
        # Only making a result tells how much time to leave for the last one.
        self._rehearsal = self._began + (self._deadline.end - self._began) / 3

    @property
    def _walking(self) -> str:
        return f"making the moves of round {self.record.progress.rounds + 1}"

    def next_step(self, own_signal: str | None) -> tuple[bool, Order | None]:
        """Whether to save first, and the next round, if there is one."""
        started = time.process_time()
        order = self._schedule.next_order()
        self.record.progress.spend("solving", time.process_time() - started)
        self._round_began = now = time.monotonic()
        if order is None:
            self._status = "finished"
            return True, None
        self._expected = self._forecast.round_seconds(order.strides * self._strategy.stride)
        saving = self._forecast.save_seconds()
        needed = self._expected + saving
        if reason := self._signal or own_signal or self._deadline.reached(needed):
            self._status = "stopped"
            self._reporter.log.say(f"Stopping because of {reason}.")
            return True, None
        self._watch.expect(self._expected, self._walking)
        due = now + self._round_seconds >= min(self._next_save, self._rehearsal)
        return due and now + needed + saving < self._deadline.saved_by, order._replace(
            measuring=self.record.progress.phase == MEASURE
        )

    def absorb(self, reports: Reports, chains: Iterable[ChainSums]) -> None:
        progress, forecast, started = self.record.progress, self._forecast, time.monotonic()
        forecast.note_walk(reports.moves.sum(), started - self._round_began)
        self._schedule.absorb(reports, chains)
        forecast.absorbing = time.monotonic() - started
        progress.spend("reducing", forecast.absorbing)
        self._review(reports)
        if reports.stop_signal.any():
            self._signal = signal.Signals(int(reports.stop_signal.max())).name
        self._round_seconds = time.monotonic() - self._round_began
        self._reporter.update(reports.moves.sum(), self._round_seconds)
        progress.spend("waiting", max(0.0, self._round_seconds - reports.walk_seconds.mean()))

    def _review(self, reports: Reports) -> None:
        progress = self.record.progress
        results, started = len(progress.history), time.process_time()
        with self._solving():
            self._schedule.review(reports)
        progress.spend("solving", time.process_time() - started)
        if len(progress.history) > results:
            self._rehearsal = math.inf

    @contextmanager
    def _solving(self) -> Iterator[None]:
        self._watch.expect(None, "solving for ln n", vital=self._status != "running")
        started = time.monotonic()
        yield
        self._forecast.solving = max(self._forecast.solving, time.monotonic() - started)

    def save(self, states: Iterable[State]) -> None:
        record, started = self.record, time.monotonic()
        with self._solving():
            conclude(record, self._status)
        concluded = time.monotonic()
        record.progress.spend("wall", concluded - self._clock)
        self._write(states)
        self._clock, self._round_began = concluded, (now := time.monotonic())
        self._forecast.note_write(now - concluded)
        if self._job.output:
            self._next_save = next_save(record.job.checkpoint_every, self._began, started, now)
        if self._round_seconds:
            self._rehearsal = math.inf
        if self._status == "running":
            self._watch.expect(self._expected, self._walking)
        else:
            self._reporter.finish()

    def _write(self, states: Iterable[State]) -> None:
        if self._claim and self._job.output:
            if self._round_seconds:  # so there has been a save to judge by
                self._watch.expect(self._forecast.save_seconds(), "writing its file", vital=True)
            self._claim.confirm()
            self.record.walkers = write_record(self._job.output, self.record, dataset(self.record), states)
