"""One rank's part in a study."""

import time
from typing import Any, NamedTuple

from tmmc_mpi._data.errors import TmmcError
from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._mpi.watch import Watch
from tmmc_mpi._samples.outcome import Outcome
from tmmc_mpi._samples.source import SampleSource
from tmmc_mpi._settings.job import Job
from tmmc_mpi._study import Batch, StudyDesign


class RoundReport(NamedTuple):
    outcomes: list[Outcome]
    begun: int  # of the batches that were offered
    busy: bool  # with one that is not finished
    sweeps: float
    seconds: float  # of CPU time
    signal: str | None
    failure: TmmcError | None


class _WhenTheStudyStops(StopSignals):
    """A run within the study also stops for another rank's signal, and when the study's time is up."""

    def __init__(self, signals: StopSignals, watch: Watch, margin: float) -> None:
        self._signals, self._watch, self._margin, self._previous_handlers = signals, watch, margin, {}

    @property
    def received(self) -> str | None:  # type: ignore[override]
        due = time.monotonic() >= self._watch.due - self._margin
        return self._signals.received or ("SIGUSR1" if due else None)


class BatchRunner:
    """`margin` is the time to leave before the deadline, and `alone` a communicator of this rank only."""

    def __init__(
        self,
        job: Job,
        design: StudyDesign,
        margin: float,
        source: SampleSource,
        alone: Any,
        signals: StopSignals,
        watch: Watch,
    ) -> None:
        self._job, self._design, self._source, self._alone = job, design, source, alone
        self._signals, self._stopping = signals, _WhenTheStudyStops(signals, watch, margin)
        self._run: Any = None

    @property
    def batch_under_way(self) -> Batch | None:
        return self._run.batch if self._run else None

    def work(self, offered: list[Batch], until: float) -> RoundReport:
        """Go on with the batch under way and then with those offered, until a monotonic time."""
        outcomes, begun, sweeps, started = [], 0, 0.0, time.process_time()
        failure = None
        while self._run or begun < len(offered):
            try:
                if not self._run:
                    self._run, begun = self._begin(offered[begun]), begun + 1
                outcome = self._run.advance(until)
            except TmmcError as error:  # it is raised once the other samples have been saved
                failure = type(error)(str(error))
                break
            sweeps, self._run.sweeps = sweeps + self._run.sweeps, 0.0
            if outcome:
                outcomes.append(outcome)
                self._run = None
            if not outcome or time.monotonic() >= until:
                break
        seconds = time.process_time() - started
        return RoundReport(outcomes, begun, bool(self._run), sweeps, seconds, self._signals.received, failure)

    def _begin(self, batch: Batch) -> Any:
        if self._design.method == "runs":
            from tmmc_mpi._samples.ordinary import OrdinaryRun

            return OrdinaryRun(self._job, self._design, self._source, batch, self._alone, self._stopping)
        from tmmc_mpi._samples.stretches import LaneRun

        return LaneRun(self._job, self._design, self._source, batch)
