"""Stage 1 for Ising models with fields, unequal couplings or many neighbours.

Algorithm 0 gives each kind of move a rate of its own. With many kinds, the rates can agree with the walker's
own samples and still belong to another field or coupling: the histogram is flat, and ln n is wrong by tens.
So here all rates come from one weight for each level. Annealing gives the first, and each round improves it.
"""

import math
from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.estimate import Estimate
from tmmc_mpi._data.plan import FIXED_RULE, Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._data.tally import HITS, WEIGHT
from tmmc_mpi._estimate.weights import extend_ln_dos, with_sighted_levels
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.pairs.ising import IsingHamiltonian
from tmmc_mpi._stages.flat.strategy import FlatStrategy
from tmmc_mpi._stages.flat.windows import place_windows

_SHORT_REACH = 6
_COLDEST = 12.0  # beta times the rms change of energy in a flip of a random state
_STEP = 2.0  # of beta, times the spread of the energy
_FEWEST_STEPS = 6  # from infinite temperature to the coldest
_STEP_SWEEPS = 100
_GROWTH = 0.25  # of a round with flat weights, against all that came before


def needs_annealing(model: Hamiltonian) -> bool:
    spectrum = model.spectrum
    if not (isinstance(model, IsingHamiltonian) and spectrum.along_a_line and spectrum.counts_every_move):
        return False
    return bool(spectrum.reach > _SHORT_REACH or model.fields.any() or np.ptp(np.abs(model.couplings)))


class AnnealedStrategy(FlatStrategy):
    """While it anneals, the plan's `betas` are the present one and the turning points still to come.

    Its plans have a `gain`, which tells a walker that they are not yet stage 2's. An older file that was
    stopped under algorithm 0 goes on with that.
    """

    @property
    def _coldest(self) -> float:
        """The largest beta of the annealing, per level."""
        model = self._record.model
        assert isinstance(model, IsingHamiltonian)
        mean_square = (2 * np.square(model.couplings).sum() + np.square(model.fields).sum()) / model.sites
        return _COLDEST * self._spectrum.step / (2 * math.sqrt(mean_square))

    def first_plan(self) -> Plan:
        spectrum, coldest = self._spectrum, self._coldest
        last = -coldest if spectrum.top > spectrum.hot_level and not spectrum.half else 0.0
        # The walkers start in the ground state, where that is known.
        return self._canonical([coldest, last] if spectrum.lowest_known else [0.0, coldest, last])

    def _canonical(self, betas: list[float]) -> Plan:
        whole = place_windows(self._spectrum, 1, self._progress.seen).repeat(self._layout.windows, axis=0)
        ln_weight = -betas[0] * np.arange(self._spectrum.cells, dtype=np.float64)
        return Plan(whole, gain=1.0, ln_weight=ln_weight, betas=np.array(betas))

    def round_moves(self, shortest: float) -> float:
        plan, sums = self._progress.plan, self._record.stage1.total.size
        if plan.rule != FIXED_RULE:
            return super().round_moves(shortest)
        if len(plan.betas):
            return max(shortest, self._layout.ranks * _STEP_SWEEPS * self._record.model.sites)
        # It must outlast the solve that follows it.
        return max(shortest, 2 * sums * self._layout.ranks, _GROWTH * self._progress.stage1_moves)

    def explore(self, reports: Reports) -> Plan:
        progress, plan, tally = self._progress, self._progress.plan, self._record.stage1
        if plan.rule != FIXED_RULE:
            return super().explore(reports)
        if len(plan.betas) > 1:
            return self._next_temperature(*plan.betas)
        estimate = self._fit(tally.total)
        if not len(estimate.cells):
            return plan
        flat = replace(self.plan_for(*self._flattened(estimate, tally.total)), gain=1.0)
        if len(plan.betas):
            # A walker that froze out of equilibrium has left samples that outweigh any to come.
            tally.total[:], progress.counters[:] = 0, 0
            tally.blocks.clear()
        return flat

    def _next_temperature(self, beta: float, goal: float, *later: float) -> Plan:
        progress, hits = self._progress, self._record.stage1.total[:, HITS]
        fresh = hits - (progress.histogram_at_reset if len(progress.histogram_at_reset) else 0)
        progress.histogram_at_reset = hits.copy()
        if not progress.seen.any():  # the walkers are still on their way to the range
            return progress.plan
        spread = math.sqrt(np.cov(np.arange(len(hits)), aweights=fresh, ddof=0)) if fresh.any() else 0.0
        step = 1 / max(spread / _STEP, _FEWEST_STEPS / self._coldest)
        if abs(goal - beta) <= step:
            return self._canonical([goal, *later])
        return self._canonical([beta + math.copysign(step, goal - beta), goal, *later])

    def _flattened(self, estimate: Estimate, total: Floats) -> tuple[Array, Floats]:
        spectrum, plan, job = self._spectrum, self._progress.plan, self._record.job
        levels, cells = np.arange(spectrum.levels), estimate.cells
        tallied = cells[cells < len(total)]
        tallied = tallied[total[tallied, HITS] > 0]
        ln_dos = estimate.ln_dos
        if self._record.walker.rejection_free and not job.histogram and not self._tunes() and len(tallied):
            # A level where flips are rare is cheap to stay in, and its few states are the hardest to reach.
            lifetime = total[tallied, WEIGHT] / total[tallied, HITS]
            ln_dos = ln_dos - np.interp(cells, tallied, np.log(lifetime)) / 2
        if len(plan.betas) or not len(plan.ln_weight):
            guess = extend_ln_dos(spectrum, cells, ln_dos)
        else:  # levels that the estimate lacks keep the shape that the present weights give them
            guess = -self._weight_without_windows()
            guess += np.interp(levels, cells, ln_dos - guess[cells])
        return levels, with_sighted_levels(
            spectrum, guess, cells, total[:, : self._record.columns.moves.stop]
        )

    def has_explored(self) -> bool:
        return not len(self._progress.plan.betas) and super().has_explored()

    def relaid_plan(self) -> Plan:
        plan = self._progress.plan
        return (
            self._canonical(list(plan.betas))
            if len(plan.betas)
            else replace(super().relaid_plan(), gain=plan.gain)
        )
