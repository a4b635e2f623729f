"""The slabs, the temperatures and the turn that suit a lattice. Nothing here loads Numba."""

import math
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._settings.job import Job
from tmmc_mpi._walkers.moves.slabs import WORDS, can_cut, slab_counts

_FEWEST_ROWS = 1024  # with fewer, reading the counters would cost more than the sweeps
_FEWEST_WORDS = 14  # of a vector's 16 that are in use
SPACING = 1.4  # between neighbouring temperatures, in standard deviations of the energy
_LEAST_LENGTH = 28.0  # standard deviations that a factor e in temperature counts for: a step of 5% at most
_CRITICAL_HEAT = (
    3.0  # per site; within a third of the peak's from 64 to 1024 squared, and from 32 to 100 cubed
)
# These four are from scans of the cost of an independent sample at T_c, on 192^2 and 40^3.
_SEEDS_IN_LARGEST, _MOST_SEEDS = 2.4, 48
_SWEEPS_PER_WORK = (0.15, 0.5, 8.0)  # the least, where both moves are equally good, and the most
_WORK_OF_BONDS, _WORK_OF_A_VISIT = 3.0, 0.8  # in sweeps
_TALLIES, _SWEEPS_PER_TALLY = 4, (3, 12)
_FEWEST_TALLIES = 3  # in a wide range most temperatures are far from T_c, where sweeps are the better move


class Turn(NamedTuple):
    """A flip of the clusters of some seed sites, and then sweeps. Each part ends with a tally."""

    seeds: int
    tallies: int
    sweeps_per_tally: int

    @property
    def sweeps(self) -> int:
        return self.tallies * self.sweeps_per_tally


FIRST_TURN = Turn(seeds=4, tallies=2, sweeps_per_tally=8)


def turn_of(plan: Plan) -> Turn:
    return Turn(*map(int, plan.arrays["turn"]))


def better_turn(
    turn: Turn, visits: float, order: float, jumps_by_flips: float, jumps_by_sweeps: float
) -> Turn:
    """Shares the work by how far each kind of move carried the order parameter, for the work that it took.

    `visits` are a flood's to each row. The mean `order` parameter is about the largest cluster's share of the
    sites, and there are just enough seeds to hit that cluster most of the time.
    """
    work, (least, even, most) = _WORK_OF_BONDS + _WORK_OF_A_VISIT * visits, _SWEEPS_PER_WORK
    advantage = jumps_by_sweeps / turn.sweeps * work / max(jumps_by_flips, 1e-300)
    sweeps = work * min(max(even * math.sqrt(advantage), least), most)
    sweeps = min(sweeps, 2 * turn.sweeps)  # while replicas still melt, flips seem to be of no use
    per_tally = int(np.clip(round(sweeps / _TALLIES), *_SWEEPS_PER_TALLY))
    seeds = round(_SEEDS_IN_LARGEST / max(order, _SEEDS_IN_LARGEST / _MOST_SEEDS))
    return Turn(seeds, max(_FEWEST_TALLIES, round(sweeps / per_tally)), per_tally)


def slabs_for(model: PairHamiltonian) -> int:
    """The most slabs that leave a vector nearly full, since they leave the fewest replicas to equilibrate."""
    for count in slab_counts(model.sites):
        fits = WORDS // count * count >= _FEWEST_WORDS and model.sites >= count * _FEWEST_ROWS
        if fits and can_cut(model.sites, model.bonds, count):
            return count
    return 1


def wanted_betas(job: Job, model: PairHamiltonian) -> Floats:
    """The coldest and the hottest beta that were asked for."""
    return 1 / (model.boltzmann * np.array(job.temperature_range))


def first_betas(job: Job, model: PairHamiltonian, unit: int) -> Floats:
    """Betas that are close enough to each other for the specific heat of a critical point."""
    ends = wanted_betas(job, model)
    return spaced_betas(ends, ends, math.sqrt(_CRITICAL_HEAT * model.sites) / ends, unit)


def spaced_betas(ends: Floats, betas: Floats, spread: Floats, unit: int) -> Floats:
    """A multiple of `unit` betas, at the middles of stretches with equal integrals of spread d beta.

    The energy's standard deviation is `spread` at the `betas`. The coldest comes first, here and there.
    """
    grid = np.linspace(math.log(ends[0]), math.log(ends[1]), 4097)
    density = np.maximum(np.interp(-grid, -np.log(betas), betas * spread), _LEAST_LENGTH)
    length = np.append(0, np.cumsum(-np.diff(grid) * (density[1:] + density[:-1]) / 2))
    count = unit * max(1, math.ceil(length[-1] / SPACING / unit))
    return np.exp(np.interp((np.arange(count) + 0.5) / count * length[-1], length, grid))
