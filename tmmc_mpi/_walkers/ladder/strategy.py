"""Stage 1 of the ladder over all energies: epochs of doubling length, each with better temperatures."""

from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.estimate import Estimate
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._estimate.weights import tuned_histogram
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._models.valleys import has_valleys
from tmmc_mpi._record import CROSSINGS, Record
from tmmc_mpi._stages.flat.strategy import FlatStrategy
from tmmc_mpi._stages.layout import Layout
from tmmc_mpi._walkers.ladder.lanes import COLDEST_BETA, LANES, is_plain, sort_terms

_FIRST_EPOCH = 64  # sweeps of each lane
_PARTS = 4  # of an epoch
_NEIGHBOURS = 12  # temperatures that are pooled to judge their relaxation
# An epoch is long enough when its parts' mean energies vary this little, against the energy's own variance.
_SETTLED_RATIO = 0.15
_SETTLING_RELAXATIONS = 3
_FRUSTRATED_CROSSINGS = LANES // 4  # per rank, in stage 1
# The share of the temperatures placed for overlap, not for effort. Exchange needs more of it.
_OVERLAP_SHARE, _FRUSTRATED_OVERLAP_SHARE = 0.15, 0.7


class LadderStrategy(FlatStrategy):
    def __init__(self, record: Record, layout: Layout) -> None:
        super().__init__(record, layout)
        assert isinstance(record.model, PairHamiltonian)
        self._model, self._valleys = record.model, has_valleys(record.job, record.model)

    @property
    def explorers(self) -> int:
        return LANES * self._layout.ranks

    def first_plan(self) -> Plan:
        # Rank 0's, of this epoch and the last, by part, power of the level, and temperature.
        self._progress.epoch_moments = np.zeros((2, _PARTS, 3, LANES))
        self._progress.epoch_sweeps = _FIRST_EPOCH
        chance = np.linspace(0, 1, LANES) if self._spectrum.half else np.linspace(0, 2, LANES)
        cold = np.maximum(np.minimum(chance, 2 - chance), np.exp(-COLDEST_BETA))
        bonds, fields = sort_terms(self._model)
        # A field or a second coupling splits the levels, and leaves the scale of temperature as it was.
        levels = 1 if is_plain(self._model) else (bonds or fields)[0].drop
        return Plan(self._windows(), betas=np.copysign(np.log(cold), 1 - chance) / levels)

    def round_moves(self, shortest: float) -> float:
        length, done = self._progress.epoch_sweeps, self._progress.epoch_done
        part = length / _PARTS
        return (part - done % part) * LANES * self._record.model.sites * self._layout.ranks

    def explore(self, reports: Reports) -> Plan:
        progress, plan = self._progress, self._progress.plan
        self._progress.epoch_moments[0, int(progress.epoch_done * _PARTS / progress.epoch_sweeps)] += (
            reports.more[0, : 3 * LANES].reshape(3, LANES)
        )
        progress.epoch_done += reports.moves[0] / (LANES * self._record.model.sites)
        if progress.epoch_done < progress.epoch_sweeps:
            return plan
        ratio, length = float(slowness(progress.epoch_moments[0]).max()), progress.epoch_done
        self._progress.epoch_moments[1], self._progress.epoch_moments[0] = self._progress.epoch_moments[0], 0
        progress.epoch_sweeps, progress.epoch_done = 2 * length, 0
        plan = replace(plan, relaxation=max(1.0, ratio * length))
        return plan if self._has_relaxed(plan) else replace(plan, betas=self._respaced(plan.betas, None))

    def _has_relaxed(self, plan: Plan) -> bool:
        return bool(0 < plan.relaxation <= _SETTLED_RATIO * self._progress.epoch_sweeps / 2)

    def stage1_forecast(self) -> float:
        progress = self._progress
        sweeps = max(progress.epoch_sweeps, progress.plan.relaxation / _SETTLED_RATIO)
        return 2 * sweeps * LANES * self._record.model.sites * self._layout.ranks

    def has_explored(self) -> bool:
        progress = self._progress
        if progress.epoch_done or not self._has_relaxed(progress.plan):
            return False
        quiet = progress.stage1_moves / max(1, progress.last_discovery)
        if self._valleys:
            return (
                quiet >= 2 and progress.counters[0, CROSSINGS] >= _FRUSTRATED_CROSSINGS * self._layout.ranks
            )
        # A gap that stays open through three epochs is not a matter of time.
        return quiet >= 8 or self._fit(self._record.stage1.total).covered

    def measuring_plan(self, estimate: Estimate | None = None) -> Plan | None:
        record, plan = self._record, self._progress.plan
        if not self._has_relaxed(plan):  # stage 1 was cut short, so assume the slowness of a critical point
            return replace(plan, relaxation=max(plan.relaxation, record.model.sites))
        return plan if self._progress.epoch_done else replace(plan, betas=self._tuned_betas())

    def _tuned_betas(self) -> Floats:
        record, betas = self._record, self._progress.plan.betas
        if not self._tunes():
            return betas
        estimate = self._fit(record.stage1.total, record.stage1)
        tuned = tuned_histogram(self._spectrum, record.stage1.total, estimate, rejection_free=False)
        return self._respaced(betas, tuned[1] if tuned else None)

    def _mean_and_spread(self) -> tuple[Floats, Floats]:
        """Of the level in the last epoch, by temperature."""
        samples, first, second = self._progress.epoch_moments[1].sum(axis=0)
        mean = first / samples
        return np.sort(mean), _smoothed(np.sqrt(np.maximum(0, second / samples - mean**2)), 3)

    def _respaced(self, betas: Floats, effort: Floats | None) -> Floats:
        """In step with the effort wanted at each energy, and partly with the overlap between neighbours."""
        mean, spread = self._mean_and_spread()
        by_effort = np.diff(mean) * (
            1 if effort is None else np.interp(mean[1:], np.arange(len(effort)), effort)
        )
        by_overlap = -np.diff(betas) * (spread[1:] + spread[:-1] + 0.01)
        share = _FRUSTRATED_OVERLAP_SHARE if self._valleys else _OVERLAP_SHARE
        steps = (1 - share) * by_effort / max(by_effort.sum(), 1e-9) + share * by_overlap / by_overlap.sum()
        position = np.append(0, np.cumsum(steps))
        return np.interp(np.linspace(0, position[-1], len(betas)), position, betas)

    def refreshed_plan(self, estimate: Estimate) -> Plan | None:
        return None

    def relaid_plan(self) -> Plan:
        return self._progress.plan

    def has_settled(self) -> bool:
        progress = self._progress
        sweeps = self._record.sweeps(progress.phase_moves) / (LANES * self._layout.ranks)
        return sweeps >= _SETTLING_RELAXATIONS * progress.plan.relaxation > 0


def slowness(parts: Floats) -> Floats:
    """By temperature: twice the correlation time over a part's length, or more if the energy drifts."""
    samples, first, second = parts[parts[:, 0, 0] > 0].transpose(1, 0, 2)
    if len(samples) < 2:
        return np.ones(LANES)
    between = (first / samples).var(axis=0, ddof=1)
    total = second.sum(axis=0) / samples.sum(axis=0) - (first.sum(axis=0) / samples.sum(axis=0)) ** 2
    return _smoothed(between / (total + 0.05), _NEIGHBOURS)


def _smoothed(values: Floats, width: int) -> Floats:
    padded = np.pad(values, (width // 2, (width - 1) // 2), mode="edge")
    return np.convolve(padded, np.full(width, 1 / width), "valid")
