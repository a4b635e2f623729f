"""The stages for a user's own moves, whose fixed weights may be of any steepness."""

from dataclasses import replace

import numpy as np

from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._stages.binned import BinnedStrategy

_QUIET = 1.25  # the length of stage 1 over that at which it last found a level


class CustomStrategy(BinnedStrategy):
    def explore(self, reports: Reports) -> Plan:
        """Only a large ln f climbs a steep n(E), so it may not fall while there are new levels to reach."""
        progress = self._progress
        gain, plan = progress.plan.gain, super().explore(reports)
        if progress.last_discovery == progress.stage1_moves or self._has_sighted_levels():
            return replace(plan, gain=min(1.0, 2 * gain))
        return replace(plan, gain=gain) if progress.stage1_moves < _QUIET * progress.last_discovery else plan

    def _has_sighted_levels(self) -> bool:
        """Those that moves lead to but never enter, since they have far less fixed weight."""
        spectrum, record = self._spectrum, self._record
        source, move = np.nonzero(record.stage1.total[:, record.columns.moves])
        target = source + spectrum.offsets[move]
        return not self._progress.seen[target[(spectrum.first <= target) & (target <= spectrum.last)]].all()

    def _tunes(self) -> bool:
        """The ends of a user's range often differ a hundredfold in difficulty."""
        return self._record.job.histogram != "flat"
