"""Wang and Landau's method, and the paper's variant of it, as stage 1."""

from dataclasses import replace

from tmmc_mpi._data.plan import MATRIX_RULE, WANG_LANDAU_RULE, Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._data.tally import WEIGHT
from tmmc_mpi._stages.flat.strategy import FlatStrategy
from tmmc_mpi._stages.flat.windows import place_windows

_WANG_LANDAU_SWEEPS = 1000  # between looks at the histogram, as in the paper
_WANG_LANDAU_FLATNESS = 0.8
_DEFAULT_ETA = 0.1
_FINAL_GAIN = 1e-8  # Wang and Landau's last ln f
_GAIN_FOR_RATES = 2.0**-7  # enough for stage 2 to start from


class WangLandauStrategy(FlatStrategy):
    """The running estimate has one offset, so it has one window."""

    def first_plan(self) -> Plan:
        windows = place_windows(self._spectrum, 1, self._progress.seen).repeat(self._layout.windows, axis=0)
        if self._record.job.algorithm == "wang-landau-matrix":
            return Plan(windows, MATRIX_RULE, self._record.job.eta or _DEFAULT_ETA)
        return Plan(windows, WANG_LANDAU_RULE, 1.0)

    def round_moves(self, shortest: float) -> float:
        if self._progress.plan.rule == MATRIX_RULE:
            return super().round_moves(shortest)
        return _WANG_LANDAU_SWEEPS * self._record.model.sites

    def has_explored(self) -> bool:
        plan, alone = self._progress.plan, self._record.job.sweeps == 0
        if plan.rule == MATRIX_RULE:  # it has no schedule, so on its own it takes all the time allowed
            return not alone and super().has_explored()
        return plan.gain <= (_FINAL_GAIN if alone else _GAIN_FOR_RATES) and super().has_explored()

    def explore(self, reports: Reports) -> Plan:
        progress, plan = self._progress, self._progress.plan
        if plan.rule == MATRIX_RULE or not progress.seen.any():
            return plan
        time_spent = self._record.stage1.total[:, WEIGHT]
        histogram = (time_spent - (progress.histogram_at_reset if len(progress.histogram_at_reset) else 0))[
            progress.seen
        ]
        if self._record.job.algorithm == "wang-landau-1t":
            # Belardinelli and Pereyra: halve after each full cover, until ln f meets 1 / t, then follow that.
            floor = len(histogram) * self._layout.ranks / progress.stage1_moves
            gain = max(min(floor, 1.0), plan.gain / 2 if histogram.all() else plan.gain)
            restart = bool(histogram.all())
        else:
            restart = bool(histogram.min() >= _WANG_LANDAU_FLATNESS * histogram.mean())
            gain = plan.gain / 2 if restart else plan.gain
        if restart:
            progress.histogram_at_reset = time_spent.copy()
        return plan if gain == plan.gain else replace(plan, gain=gain)
