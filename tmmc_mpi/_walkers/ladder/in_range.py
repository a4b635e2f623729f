"""The ladder over a range of temperatures. It hands in sums by temperature, as the tempering walker does."""

import math
from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.ensembles import FIELDS, pool_ensembles
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._record import CROSSINGS
from tmmc_mpi._walkers.ladder.lanes import LANES, MOST_EXCHANGING_SITES, WORDS
from tmmc_mpi._walkers.ladder.strategy import LadderStrategy, slowness

_MARGIN = 1.02  # so that the ends too have temperatures on both sides
_LEAST_LENGTH = 2.0  # standard deviations that a factor e in temperature counts for, where all seems frozen
_SHORTEST_LAST_EPOCH = 256


class RangeStrategy(LadderStrategy):
    @property
    def _wanted(self) -> tuple[float, float]:
        """The coldest and the hottest beta, per level."""
        assert self._record.job.temperature_range
        low, high = self._record.job.temperature_range
        scale = self._spectrum.step / self._record.model.boltzmann
        return scale / low * _MARGIN, scale / high / _MARGIN

    @property
    def _distinct(self) -> int:
        """Words share their temperatures where so few overlap, which makes the estimate cheaper."""
        sites = self._record.model.sites
        return min(LANES, 64 << max(0, math.ceil(math.log(sites / MOST_EXCHANGING_SITES, 4))))

    def first_plan(self) -> Plan:
        plan, (coldest, hottest), reach = super().first_plan(), self._wanted, self._spectrum.reach
        # Only at infinite temperature is a replica sure to forget its valley.
        ends = math.asinh(coldest * reach), 0.0 if self._valleys else math.asinh(hottest * reach)
        return replace(
            plan, betas=np.sinh(np.linspace(*ends, self._distinct)).repeat(LANES // self._distinct) / reach
        )

    def ensembles(self, reports: Reports, chain: int) -> Floats:
        layout = self._layout
        pool, group = divmod(chain, layout.groups)
        ranks = [rank for rank in range(layout.ranks) if layout.pool(rank) == pool]
        tables = reports.more[ranks, 3 * LANES :].reshape(len(ranks), WORDS, -1, FIELDS)
        return pool_ensembles([tables[:, group :: layout.groups].reshape(-1, FIELDS)])

    def explore(self, reports: Reports) -> Plan:
        progress, tally = self._progress, self._record.stage1
        plan = super().explore(reports)
        if not progress.epoch_done:  # the epoch just ended is half of the time so far
            later = np.cumsum([block.moves for block in tally.blocks[::-1]])
            tally.forget_oldest(max(0, int((later >= progress.stage1_moves / 2).sum()) - 1))
        if plan.betas is not progress.plan.betas:
            progress.counters[:] = 0
        return plan

    def has_explored(self) -> bool:
        progress = self._progress
        if progress.epoch_done or progress.epoch_sweeps <= _SHORTEST_LAST_EPOCH:
            return False
        crossed = not self._valleys or progress.counters[0, CROSSINGS] >= LANES / 2 * self._layout.ranks
        return self._has_relaxed(progress.plan) and bool(crossed)

    def _tuned_betas(self) -> Floats:
        return self._respaced(self._progress.plan.betas, None)

    def _respaced(self, betas: Floats, effort: Floats | None) -> Floats:
        """Partly for overlap, and else where the temperatures wanted are slow to sample."""
        repeats, (_, hottest) = LANES // self._distinct, self._wanted
        spread, slow = (
            each.reshape(-1, repeats).mean(axis=1)
            for each in (self._mean_and_spread()[1], slowness(self._progress.epoch_moments[1]))
        )
        betas = betas[::repeats]
        e_folds = -np.diff(np.arcsinh(betas * self._spectrum.reach))
        length = np.maximum(-np.diff(betas) * (spread[1:] + spread[:-1]) / 2, _LEAST_LENGTH * e_folds)
        inside = np.clip((betas[:-1] - hottest) / -np.diff(betas), 0, 1)
        wanted = np.sqrt(length * e_folds * (slow[1:] + slow[:-1] + 1e-6)) * inside
        return self._spaced(betas, wanted, length).repeat(repeats)

    def note_discovery(self) -> None:
        """A crossing is of the temperatures, whatever levels are found."""
