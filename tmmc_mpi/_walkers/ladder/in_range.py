"""How the ladder's lanes carry the temperatures that the tempering strategy chooses for a range."""

import math
from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.ensembles import FIELDS
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._stages.tempered.strategy import TemperingStrategy
from tmmc_mpi._walkers.ladder.lanes import LANES, MOST_EXCHANGING_SITES, TEMPERATURE_OF_LANE, WORDS


class LadderInRange(TemperingStrategy):
    """The lanes are fixed in number and canonical, and each keeps its configuration when the plan changes."""

    ladders_per_rank = WORDS

    @property
    def explorers(self) -> int:
        return LANES * self._layout.ranks

    @property
    def _seeks_first_order(self) -> bool:
        return False

    @property
    def _fixed_count(self) -> int:
        """Words share their temperatures where so few overlap, which makes the estimate cheaper."""
        sites = self._record.model.sites
        return min(LANES, 64 << max(0, math.ceil(math.log(sites / MOST_EXCHANGING_SITES, 4))))

    def _placed(self, plan: Plan, betas: Floats, centres: Floats) -> Plan:
        """The ladder's betas are per level."""
        return replace(plan, betas=self._spectrum.step * betas.repeat(LANES // len(betas)))

    def _table(self, reports: Reports) -> Floats:
        return reports.more[0, -LANES * FIELDS :].reshape(LANES, FIELDS)[np.argsort(TEMPERATURE_OF_LANE)]

    def relaid_plan(self) -> Plan:
        return self._progress.plan
