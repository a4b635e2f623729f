"""Stage 1 for binned energies.

Algorithm 0 needs the count of every possible move. From single proposals its ratios are so noisy that the
walker drifts to one end of the range. Wang and Landau's weights correct their own drift, so they stand in.
"""

from dataclasses import replace

from tmmc_mpi._data.plan import WANG_LANDAU_RULE, Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._data.tally import WEIGHT
from tmmc_mpi._stages.flat.strategy import FlatStrategy
from tmmc_mpi._stages.flat.windows import overlap

_VISITED_SHARE = 0.98  # of the bins, before ln f is halved; a glass's last few may take very long
_GAIN_FOR_RATES = 2e-3  # with a larger ln f, the walkers are driven too hard to sample fairly


class BinnedStrategy(FlatStrategy):
    def first_plan(self) -> Plan:
        return Plan(self._windows(), WANG_LANDAU_RULE, 1.0)

    def explore(self, reports: Reports) -> Plan:
        progress, plan = self._progress, super().explore(reports)
        time_spent = self._record.stage1.total[:, WEIGHT]
        visited = (
            time_spent > (progress.histogram_at_reset if len(progress.histogram_at_reset) else 0)
        ).sum()
        if visited < _VISITED_SHARE * progress.seen.sum() or not visited:
            return plan
        progress.histogram_at_reset = time_spent.copy()
        walkers_per_bin = self._layout.ranks * overlap(self._spectrum, plan.windows).max() / len(plan.windows)
        one_over_t = visited * walkers_per_bin / progress.stage1_moves
        return replace(plan, gain=min(plan.gain, max(plan.gain / 2, one_over_t)))

    def has_explored(self) -> bool:
        return self._progress.plan.gain <= _GAIN_FOR_RATES and super().has_explored()
