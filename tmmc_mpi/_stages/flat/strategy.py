"""Flat histograms: how stage 1 explores, and which weights it gives stage 2."""

from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.estimate import Estimate
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._data.tally import Tally
from tmmc_mpi._estimate.solve import FITS, solve
from tmmc_mpi._estimate.weights import fill_ln_dos, tuned_histogram
from tmmc_mpi._record import CROSSINGS
from tmmc_mpi._stages.flat.windows import (
    have_drifted,
    known_range,
    mark_ends,
    overlap,
    place_windows,
    seen_levels,
)
from tmmc_mpi._stages.strategy import Strategy

_FEWEST_CROSSINGS = 4  # of each window in stage 1
# A crossing's moves, over the square of its length in largest moves: half of what square Ising lattices take.
_MOVES_PER_SQUARE_STEP = 16
_SHORTEST_SLICE = 2**16  # per rank, in N-fold flips
_POOR_WEIGHTS = 1.0  # a spread in ln weight, within a window, that is worth a refresh


class FlatStrategy(Strategy):
    """A rate of Table 1, and then algorithm -1."""

    def _windows(self, effort: Floats | None = None) -> Array:
        return place_windows(self._spectrum, self._layout.windows, self._progress.seen, effort)

    def first_plan(self) -> Plan:
        return Plan(self._windows(), int(self._record.job.algorithm))

    def round_moves(self, shortest: float) -> float:
        """Rounds grow with stage 1, so that it ends soon after it could."""
        return max(shortest, self._progress.stage1_moves / 16)

    def explore(self, reports: Reports) -> Plan:
        plan, windows = self._progress.plan, self._windows()
        return replace(plan, windows=windows) if have_drifted(plan.windows, windows) else plan

    def has_explored(self) -> bool:
        progress, spectrum = self._progress, self._spectrum
        quiet = progress.stage1_moves / max(1, progress.last_discovery)
        wanted = np.maximum(_FEWEST_CROSSINGS, self._layout.ranks_per_window)
        crossed = (progress.counters[:, CROSSINGS] >= wanted).all()
        ends_known = spectrum.lowest_known and (spectrum.highest_known or not spectrum.whole)
        if ends_known and spectrum.along_a_line:
            return bool(crossed) and self._fit(self._record.stage1.total).covered
        # A frustrated end may be too hard to reach again and again.
        return (quiet >= 8 or (quiet >= 2 and bool(crossed))) and self._fit(self._record.stage1.total).covered

    def stage1_forecast(self) -> float:
        """It follows the rate of crossings, or before the first the diffusion over the levels."""
        progress, seen = self._progress, seen_levels(self._spectrum, self._progress.seen)
        wanted = np.maximum(_FEWEST_CROSSINGS, self._layout.ranks_per_window)
        if share := float((progress.counters[:, CROSSINGS] / wanted).min()):
            return progress.stage1_moves / min(1.0, share)
        low, high = known_range(self._spectrum, progress.seen)
        share = (np.ptp(seen) + 1) / (high - low + 1) if len(seen) else 1.0
        first, last = progress.plan.windows[:, :2].clip(low, high).T
        diffusing = wanted @ (_MOVES_PER_SQUARE_STEP * ((last - first) / self._spectrum.reach) ** 2)
        return max(2 * progress.stage1_moves / min(1.0, share) ** 2, float(diffusing))

    def _fit(self, total: Floats, blocks_of: Tally | None = None) -> Estimate:
        job, columns = self._record.job, self._record.columns
        tally = Tally(total, columns.blocked, blocks_of.blocks if blocks_of else [])
        return solve(self._spectrum, columns, tally, job.estimator if job.estimator in FITS else None)

    def _stage1_sums(self) -> Floats:
        """The sums of stage 1 that stage 2's weights may rest on."""
        return self._record.stage1.total

    def measuring_plan(self, estimate: Estimate | None = None) -> Plan | None:
        """The plan for stage 2, from its own estimate if that is complete, or None if nothing is known."""
        record = self._record
        total = record.stage2.total
        if not (estimate and estimate.covered):
            total = total + self._stage1_sums()
            estimate = self._fit(total, None if record.progress.moves else record.stage1)
        if not len(estimate.cells):
            return None
        tuned = None
        if self._tunes():
            tuned = tuned_histogram(self._spectrum, total, estimate, record.walker.rejection_free)
        return self.plan_for(*self._flattened(estimate, total), *(tuned or ()))

    def _flattened(self, estimate: Estimate, total: Floats) -> tuple[Array, Floats]:
        """The cells, and the ln n that a flat histogram's weights are the inverse of."""
        return estimate.cells, estimate.ln_dos

    def _tunes(self) -> bool:
        job, model = self._record.job, self._record.model
        if job.histogram:
            return job.histogram == "tuned"
        return self._spectrum.counts_every_move and not model.has_barriers

    def plan_for(
        self, cells: Array, ln_dos: Floats, histogram: Floats | None = None, effort: Floats | None = None
    ) -> Plan:
        spectrum, progress = self._spectrum, self._progress
        windows = self._windows(effort)
        same_count = len(windows) == len(progress.plan.windows)
        if same_count and not have_drifted(progress.plan.windows, windows):
            windows = progress.plan.windows
        target = (1 if histogram is None else histogram) / overlap(spectrum, windows)
        ln_weight = np.log(target).repeat(spectrum.width) - fill_ln_dos(spectrum, cells, ln_dos)
        assert np.isfinite(ln_weight).all(), "the kernels do not check their rates"
        return Plan(windows, ln_weight=ln_weight)

    def refreshed_plan(self, estimate: Estimate) -> Plan | None:
        old = self._progress.plan
        if self._record.job.algorithm == "-1" or not (new := self.measuring_plan(estimate)):
            return None
        change = np.where(self._progress.seen, (new.ln_weight - old.ln_weight)[: self._spectrum.rows], np.nan)
        by_level = change.reshape(-1, self._spectrum.width)
        parts = [
            part[np.isfinite(part)] for part in (by_level[low : high + 1] for low, high, *_ in new.windows)
        ]
        poor = any(len(part) and np.ptp(part) > _POOR_WEIGHTS for part in parts)
        return new if poor or new.windows is not old.windows else None

    def relaid_plan(self) -> Plan:
        plan = self._progress.plan
        if not len(plan.ln_weight):
            return replace(plan, windows=self.first_plan().windows)
        return self.plan_for(np.arange(len(plan.ln_weight)), -self._weight_without_windows())

    def _weight_without_windows(self) -> Floats:
        plan = self._progress.plan
        return plan.ln_weight + np.log(overlap(self._spectrum, plan.windows)).repeat(self._spectrum.width)

    def has_settled(self) -> bool:
        walkers = self._record.walker.lanes * self._layout.ranks_per_window
        return bool((self._progress.settling_crossings >= walkers).all())

    def slices(self, moves: float) -> int:
        """Exchanging much more often than a walker crosses its window would gain nothing."""
        if self._layout.windows == 1:
            return 1
        _, _, bottom, top = self._progress.plan.windows.T
        width, walker = float((top - bottom).min()) / self._spectrum.reach, self._record.walker
        per_lane = max(4 * width**2, 32 * self._record.model.sites)
        length = max(per_lane * walker.lanes, _SHORTEST_SLICE * self._record.speed)
        return max(2, round(moves / self._layout.ranks / length))

    def note_discovery(self) -> None:
        progress = self._progress
        windows = mark_ends(self._spectrum, progress.plan.windows, progress.seen)
        moved = (windows != progress.plan.windows).any(axis=1)
        if moved.any():
            progress.plan = replace(progress.plan, windows=windows)
            progress.counters[moved] = 0  # those crossings fell short of the new end
            if progress.moves:
                progress.next_review = min(progress.next_review, int(1.1 * progress.moves))


class CanonicalStrategy(FlatStrategy):
    """A run at fixed temperatures has no stage 1, and nothing to refresh."""

    def first_plan(self) -> Plan:
        return Plan(
            self._windows(),
            betas=1 / (self._record.model.boltzmann * np.array(self._record.job.temperatures)),
        )

    def refreshed_plan(self, estimate: Estimate) -> Plan | None:
        return None

    def relaid_plan(self) -> Plan:
        return self._progress.plan

    def has_settled(self) -> bool:
        return False  # a crossing means nothing here, so it takes all the time allowed
