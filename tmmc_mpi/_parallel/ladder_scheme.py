"""Stage 1 of the ladder: epochs of doubling length, each ending with better temperatures."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._estimate.weights import tuned_histogram
from .._plan import Plan
from .._record import CROSSINGS
from .._walkers.ladder import COLDEST_BETA, LANES
from .schemes import FlatScheme
from .worker import Reports

_FIRST_EPOCH = 64  # sweeps of each lane
_PARTS = 4  # of an epoch
_NEIGHBOURS = 12  # rungs that are pooled to judge their relaxation
# An epoch is long enough when its parts' mean energies vary this little, against the energy's own variance.
_SETTLED_RATIO = 0.15
_SETTLING_RELAXATIONS = 3
_FRUSTRATED_CROSSINGS = LANES // 4  # per rank, in stage 1
# The share of the rungs placed for overlap, not for effort. Exchange needs more of it.
_OVERLAP_SHARE, _FRUSTRATED_OVERLAP_SHARE = 0.15, 0.7


class LadderScheme(FlatScheme):
    """Its notes hold the epoch's length, the sweeps done in it, and rank 0's statistics of two epochs."""

    def first_plan(self) -> Plan:
        self._progress.notes = np.zeros(2 + 2 * _PARTS * 3 * LANES)
        self._progress.notes[0] = _FIRST_EPOCH
        chance = np.linspace(0, 1, LANES) if self._spectrum.half else np.linspace(0, 2, LANES)
        cold = np.maximum(np.minimum(chance, 2 - chance), np.exp(-COLDEST_BETA))
        return Plan(self._windows(), betas=np.copysign(np.log(cold), 1 - chance))

    @property
    def _epochs(self) -> Floats:
        """This one and the last, by part, power of the level, and rung."""
        return self._progress.notes[2:].reshape(2, _PARTS, 3, LANES)

    def round_moves(self, shortest: float) -> float:
        length, done = self._progress.notes[:2]
        part = length / _PARTS
        return (part - done % part) * LANES * self._record.model.sites * self._layout.ranks

    def explore(self, reports: Reports) -> Plan:
        notes, plan = self._progress.notes, self._progress.plan
        self._epochs[0, int(notes[1] * _PARTS / notes[0])] += reports.more[0].reshape(3, LANES)
        notes[1] += reports.moves[0] / (LANES * self._record.model.sites)
        if notes[1] < notes[0]:
            return plan
        ratio, length = _variance_ratio(self._epochs[0]), notes[1]
        self._epochs[1], self._epochs[0] = self._epochs[0], 0
        notes[:2] = 2 * length, 0
        plan = replace(plan, relaxation=max(1.0, ratio * length))
        return plan if self._has_relaxed(plan) else replace(plan, betas=self._respaced(plan.betas, None))

    def _has_relaxed(self, plan: Plan) -> bool:
        return bool(0 < plan.relaxation <= _SETTLED_RATIO * self._progress.notes[0] / 2)

    def has_explored(self) -> bool:
        progress = self._progress
        if progress.notes[1] or not self._has_relaxed(progress.plan):
            return False
        quiet = progress.stage1_moves / max(1, progress.last_discovery)
        if self._record.model.glassy:
            return (
                quiet >= 2 and progress.counters[0, CROSSINGS] >= _FRUSTRATED_CROSSINGS * self._layout.ranks
            )
        # A gap that stays open through three epochs is not a matter of time.
        return quiet >= 8 or self._fit(self._record.stage1.total).covered

    def measuring_plan(self, estimate: Estimate | None = None) -> Plan | None:
        record, plan = self._record, self._progress.plan
        if not self._has_relaxed(plan):  # stage 1 was cut short, so assume the slowness of a critical point
            return replace(plan, relaxation=max(plan.relaxation, record.model.sites))
        if not self._tunes() or self._progress.notes[1]:
            return plan
        estimate = self._fit(record.stage1.total, record.stage1)
        tuned = tuned_histogram(self._spectrum, record.stage1.total, estimate, rejection_free=False)
        return replace(plan, betas=self._respaced(plan.betas, tuned[1] if tuned else None))

    def _respaced(self, betas: Floats, effort: Floats | None) -> Floats:
        """Rungs in step with the effort wanted at each energy, and partly with the overlap between them."""
        samples, first, second = self._epochs[1].sum(axis=0)
        mean = first / samples
        spread = uniform_filter1d(np.sqrt(np.maximum(0, second / samples - mean**2)), 3, mode="nearest")
        mean = np.sort(mean)
        by_effort = np.diff(mean) * (
            1 if effort is None else np.interp(mean[1:], np.arange(len(effort)), effort)
        )
        by_overlap = -np.diff(betas) * (spread[1:] + spread[:-1] + 0.01)
        share = _FRUSTRATED_OVERLAP_SHARE if self._record.model.glassy else _OVERLAP_SHARE
        steps = (1 - share) * by_effort / max(by_effort.sum(), 1e-9) + share * by_overlap / by_overlap.sum()
        position = np.append(0, np.cumsum(steps))
        return np.interp(np.linspace(0, position[-1], LANES), position, betas)

    def refreshed_plan(self, estimate: Estimate) -> Plan | None:
        return None

    def relaid_plan(self) -> Plan:
        return self._progress.plan

    def has_settled(self, lanes: int) -> bool:
        progress = self._progress
        sweeps = self._record.sweeps(progress.phase_moves) / (LANES * self._layout.ranks)
        return sweeps >= _SETTLING_RELAXATIONS * progress.plan.relaxation > 0


def _variance_ratio(parts: Floats) -> float:
    """For the slowest rungs: twice their correlation time over a part's length, or more if they drift."""
    samples, first, second = parts[parts[:, 0, 0] > 0].transpose(1, 0, 2)
    if len(samples) < 2:
        return 1.0
    between = (first / samples).var(axis=0, ddof=1)
    total = second.sum(axis=0) / samples.sum(axis=0) - (first.sum(axis=0) / samples.sum(axis=0)) ** 2
    return float(uniform_filter1d(between / (total + 0.05), _NEIGHBOURS, mode="nearest").max())
