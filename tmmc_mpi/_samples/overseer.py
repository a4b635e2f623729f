"""Rank 0's part in a study: the batches that wait, the clock, signals, the output and the progress report."""

import math
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._data.errors import TmmcError
from tmmc_mpi._kernels.announcing import on_compiling
from tmmc_mpi._mpi.watch import Watch
from tmmc_mpi._observables.order import UNIFORM
from tmmc_mpi._plain import counted
from tmmc_mpi._run.deadline import Deadline, next_save
from tmmc_mpi._run.log import Log
from tmmc_mpi._samples.opening import open_study
from tmmc_mpi._samples.outcome import Outcome
from tmmc_mpi._samples.passes import next_pass
from tmmc_mpi._samples.runner import RoundReport
from tmmc_mpi._samples.source import SampleSource
from tmmc_mpi._settings.job import Job
from tmmc_mpi._storage.claim import claim_output
from tmmc_mpi._storage.study_file import write_study
from tmmc_mpi._studies.samples.analysis import StudyAnalysis
from tmmc_mpi._studies.samples.equilibration import notices_of
from tmmc_mpi._studies.samples.report import describe_method, describe_progress
from tmmc_mpi._study import Batch, SampleRows, StudyDesign, joined

# A round is this share of the time so far, within bounds in seconds. A signal is answered within one.
_ROUND, _SHORTEST_ROUND, _LONGEST_ROUND = 0.02, 0.25, 3.0
# Ordinary runs cannot pause, so a round holds several, and ranks wait little for each other.
_RUNS_IN_A_ROUND = 8
_SAVING_GUESS = 0.5  # seconds, until one has been timed


class Overseer:
    def __init__(self, job: Job, ranks: int, started: float, watch: Watch) -> None:
        self._job, self._ranks, self._started, self._watch = job, ranks, started, watch
        self._resources, self._log = ExitStack(), Log(job.quiet)
        self._resources.enter_context(on_compiling(self._log.note_compiling))
        self._new_rows: list[SampleRows] = []
        self._busy, self._appetite = [False] * ranks, 1
        self._signal: str | None = None
        self.failure: TmmcError | None = None
        self._saving, self._run_seconds = _SAVING_GUESS, 0.0

    def close(self) -> None:
        self._resources.close()

    def open(self, source: SampleSource) -> tuple[Job, StudyDesign, float] | None:
        """What a `BatchRunner` needs, or None if the output already holds all that the job asks for."""
        job = self._job
        self._claim = self._resources.enter_context(claim_output(job.output)) if job.output else None
        if self._claim:
            self._watch.before_giving_up = self._claim.release
        self._watch.expect(None, "choosing the temperatures")
        study = self.study = open_study(job, source)
        resuming = bool(study.passes)
        study.waiting = study.waiting or next_pass(study)
        if study.status == "finished" and not study.waiting:
            self._log.line(
                f"{job.output} is left as it is: it already has {describe_progress(study)}. To extend it, "
                "raise --samples or --sweeps, or lower --target-error; or add --overwrite to start afresh."
            )
            self._warn()
            return None
        study.status, study.ranks = "running", self._ranks
        self._deadline = Deadline(job.walltime, self._started)
        self._watch.due = self._deadline.end
        ranks = counted(self._ranks, "rank")
        self._log.line(f"{study.design.name}: {describe_method(study)}, {ranks}, seed {study.job.seed}")
        if resuming:
            self._log.line(f"Resuming {job.output} from {describe_progress(study)}")
        elif len(study.waiting) < self._ranks:
            self._log.line(f"These samples keep only {len(study.waiting)} of the {ranks} busy")
        self._began = self._clock = time.monotonic()
        self._next_save = self._began if job.output else math.inf
        margin = self._deadline.end - self._deadline.saved_by if math.isfinite(self._deadline.end) else 0.0
        return study.job, study.design, margin + _SAVING_GUESS

    def next_round(self, own_signal: str | None) -> tuple[bool, float | None]:
        """Whether to save first, and the seconds of the next round, if there is one."""
        study, now = self.study, time.monotonic()
        if self.failure:
            study.status = "stopped"
            return True, None
        if not study.waiting and not any(self._busy):
            self._take_in_rows()
            study.waiting = next_pass(study)
            if not study.waiting:
                study.status = "finished"
                return True, None
        if reason := self._signal or own_signal or self._deadline.reached(2 * self._saving + _SHORTEST_ROUND):
            study.status = "stopped"
            self._log.say(f"Stopping because of {reason}.")
            return True, None
        seconds = min(max(_ROUND * (now - self._began), _SHORTEST_ROUND), _LONGEST_ROUND)
        seconds = max(seconds, min(_RUNS_IN_A_ROUND * self._run_seconds, study.job.checkpoint_every))
        self._seconds = min(seconds, self._deadline.saved_by - now - 2 * self._saving)
        return now >= self._next_save, self._seconds

    def offers(self) -> list[list[Batch]]:
        """The batches for each rank, which begins as many as it has time for. Idle ranks come first."""
        self._watch.expect(None if self.study.design.method != "runs" else math.inf, "running its samples")
        turns = np.argsort(np.argsort(self._busy, stable=True))
        offered = self.study.waiting[: self._appetite * self._ranks]
        self._offers = [offered[turn :: self._ranks] for turn in turns]
        # A batch that was under way is large, so it goes only to a rank that will begin it at once.
        self._offers = [
            [batch for place, batch in enumerate(batches) if not (batch.state and (busy or place))]
            for batches, busy in zip(self._offers, self._busy, strict=True)
        ]
        return self._offers

    def absorb(self, reports: list[RoundReport]) -> None:
        study = self.study
        begun = {
            id(batch)
            for batches, each in zip(self._offers, reports, strict=True)
            for batch in batches[: each.begun]
        }
        study.waiting = [batch for batch in study.waiting if id(batch) not in begun]
        self._busy = [report.busy for report in reports]
        self._appetite = 1 + 2 * max(report.begun for report in reports)
        outcomes = [outcome for report in reports for outcome in report.outcomes]
        seconds = sum(report.seconds for report in reports)
        if outcomes and study.design.method == "runs":
            self._run_seconds = seconds / len(outcomes)
        for outcome in outcomes:
            self._note(outcome)
        study.all_sweeps += sum(report.sweeps for report in reports)
        study.spend("cpu", seconds)
        self._signal = self._signal or next((report.signal for report in reports if report.signal), None)
        self.failure = next((report.failure for report in reports if report.failure), None)
        if self._log.progress_is_due():
            self._take_in_rows()
            self._log.line(describe_progress(study))

    def _note(self, outcome: Outcome) -> None:
        study, rows = self.study, outcome.rows
        if not study.means:
            study.means, study.quantities = outcome.means, outcome.quantities
        means = _in_order(rows.means, outcome.means, study.means)
        errors = _in_order(rows.errors, outcome.quantities, study.quantities)
        self._new_rows.append(rows._replace(means=means, errors=errors))
        for code, text in outcome.doubts.items():
            study.doubts.setdefault(code, f"sample {rows.sample[0]}: {text}")

    def _take_in_rows(self) -> None:
        if self._new_rows:
            study = self.study
            study.rows, self._new_rows = joined([study.rows] * bool(study.rows) + self._new_rows), []  # type: ignore[arg-type]

    def save(self, under_way: Iterable[Batch | None]) -> None:
        study, job, started = self.study, self._job, time.monotonic()
        self._watch.expect(self._saving, "writing its file", vital=True)
        self._take_in_rows()
        study.notices = notices_of(study)
        study.spend("wall", started - self._clock)
        self._clock = started
        if self._claim and job.output:
            saved = replace(study, waiting=[*filter(None, under_way), *study.waiting])
            self._claim.confirm()
            write_study(job.output, saved, StudyAnalysis(saved)._dataset())
            self._saving = max(_SAVING_GUESS, (now := time.monotonic()) - started)
            self._next_save = next_save(job.checkpoint_every, self._began, started, now)
        elif study.status == "stopped":  # so that the result can still be saved and resumed
            study.waiting = [*filter(None, under_way), *study.waiting]
        if study.status != "running" and not self.failure:
            self._log.line(f"{study.status.capitalize()} at {describe_progress(study)}")
            self._warn()

    def _warn(self) -> None:
        for text in self.study.warnings:
            self._log.warn(text)


def _in_order(array: Array, names: list[str], wanted: list[str]) -> Array:
    """The array with the `wanted` names along its last axis, and NaN for any that this sample lacks."""
    if names == wanted:
        return array
    # A sample has no such column if its order parameter is that already.
    wanted = ["magnetization" if name == UNIFORM and name not in names else name for name in wanted]
    padded = np.concatenate([array, np.full_like(array[..., :1], np.nan)], axis=-1)
    return padded[..., [names.index(name) if name in names else -1 for name in wanted]]
