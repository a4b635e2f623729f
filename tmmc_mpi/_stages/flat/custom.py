"""The stages for a user's own moves, whose fixed weights may be of any steepness.

A large ln f drives the walker into states that it would never enter, such as a fluid with overlapping
particles, and their sums would spoil the weights for good. So stage 1 ends in epochs. After each, the running
estimate is replaced by what that epoch's own sums give, until the two agree.
"""

from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._data.tally import WEIGHT
from tmmc_mpi._stages.flat.binned import BinnedStrategy

_QUIET = 1.25  # the length of stage 1 over that at which it last found a level
_GAIN_FOR_EPOCHS = 0.04
_EPOCH_GROWTH = 1.4  # of stage 1, in one epoch
_WELL_VISITED, _WELL_VISITED_LEVELS = 0.05, 0.9  # of the mean time at a level, and the share that need it
_AGREEMENT = 3.0  # in ln n


class CustomStrategy(BinnedStrategy):
    def explore(self, reports: Reports) -> Plan:
        """Only a large ln f climbs a steep n(E), so it may not fall while there are new levels to reach."""
        progress = self._progress
        gain, plan = progress.plan.gain, super().explore(reports)
        if progress.last_discovery == progress.stage1_moves or self._has_sighted_levels():
            plan = replace(plan, gain=min(1.0, 2 * gain))
        elif progress.stage1_moves < _QUIET * progress.last_discovery:
            plan = replace(plan, gain=gain)
        if plan.gain <= _GAIN_FOR_EPOCHS and self._epoch_is_over() and not self._agrees_with_epoch():
            self._begin_epoch()
        return plan

    def has_explored(self) -> bool:
        return self._epoch_is_over() and super().has_explored() and self._agrees_with_epoch()

    def _has_sighted_levels(self) -> bool:
        """Those that moves lead to but never enter, since they have far less fixed weight."""
        spectrum, record = self._spectrum, self._record
        source, move = np.nonzero(record.stage1.total[:, record.columns.moves])
        target = source + spectrum.offsets[move]
        return not self._progress.seen[target[(spectrum.first <= target) & (target <= spectrum.last)]].all()

    def _epoch_is_over(self) -> bool:
        return self._record.sweeps(self._progress.stage1_moves) >= self._progress.epoch_sweeps

    def _begin_epoch(self) -> None:
        progress, total = self._progress, self._record.stage1.total
        if len(progress.epoch_moments) and (fit := self._fit(self._stage1_sums())).covered:
            running = total[:, self._record.columns.ln_estimate]
            # It may only rise, because zero marks a level that has not been met.
            running[fit.cells] = fit.ln_dos + np.max(running[fit.cells] - fit.ln_dos)
        progress.epoch_moments = total[:, : self._record.columns.moves.stop].copy()
        progress.epoch_sweeps = _EPOCH_GROWTH * self._record.sweeps(progress.stage1_moves)

    def _well_visited(self) -> Array:
        """Whether each level has had a fair share of this epoch."""
        time = self._record.stage1.total[:, WEIGHT] - self._progress.epoch_moments[:, WEIGHT]
        return time > _WELL_VISITED * time.sum() / self._progress.seen.sum()

    def _agrees_with_epoch(self) -> bool:
        if not len(self._progress.epoch_moments):
            return False
        fit = self._fit(self._stage1_sums())
        visited = self._well_visited()[fit.cells]
        running = self._record.stage1.total[fit.cells, self._record.columns.ln_estimate]
        enough = visited.sum() >= max(1, int(_WELL_VISITED_LEVELS * len(visited)))
        return bool(enough and np.ptp((running - fit.ln_dos)[visited]) <= _AGREEMENT)

    def _stage1_sums(self) -> Floats:
        """The last epoch's. The earlier ones stand in for the levels and the moves that it has missed."""
        sums, before = self._record.stage1.total.copy(), self._progress.epoch_moments
        if len(before):
            visited, width = self._well_visited(), before.shape[1]
            whole = sums[visited, :width]
            recent = whole - before[visited]
            share = recent[:, [WEIGHT]] / whole[:, [WEIGHT]]
            sums[visited, :width] = np.where(recent > 0, recent, share * whole)
        return sums

    def _tunes(self) -> bool:
        """The ends of a user's range often differ a hundredfold in difficulty."""
        return self._record.job.histogram != "flat"
