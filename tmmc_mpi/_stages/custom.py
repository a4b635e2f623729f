"""The stages for a user's own moves, whose fixed weights may be of any steepness."""

from dataclasses import replace

import numpy as np

from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._stages.binned import BinnedStrategy


class CustomStrategy(BinnedStrategy):
    def explore(self, reports: Reports) -> Plan:
        """A level that moves lead to but never enter has far less weight. Only a large ln f climbs to it."""
        gain, plan = self._progress.plan.gain, super().explore(reports)
        return replace(plan, gain=min(1.0, 2 * gain)) if self._has_sighted_levels() else plan

    def _has_sighted_levels(self) -> bool:
        spectrum, record = self._spectrum, self._record
        source, move = np.nonzero(record.stage1.total[:, record.columns.moves])
        target = source + spectrum.offsets[move]
        return not self._progress.seen[target[(spectrum.first <= target) & (target <= spectrum.last)]].all()

    def _tunes(self) -> bool:
        """The ends of a user's range often differ a hundredfold in difficulty."""
        return self._record.job.histogram != "flat"
