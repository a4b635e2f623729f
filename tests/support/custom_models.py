"""Small models with their own moves and a known n(E), and the examples' functions."""

import itertools
import math
import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import tmmc_mpi

EXAMPLES = Path(__file__).parents[2] / "examples"


@cache
def example(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def coins(values, reluctance=1.0, stiffness=0.0, says_so=True, **settings):
    """The energy adds up the values of the coins that show heads, and has the fixed ln weight -stiffness E^2.

    Turning heads to tails is proposed less often by the factor `reluctance`, which `ln_ratio` may leave out.
    """
    values = np.array(values, float)

    def energy(heads):
        total = 0.0
        for coin in range(len(heads)):
            total += values[coin] * heads[coin]
        return total

    def propose(heads, move, random):
        coin = int(len(heads) * random.random())
        if heads[coin] and random.random() * reluctance > 1:
            return 0.0, -math.inf
        move[0], sign = coin, -1 if heads[coin] else 1
        change = sign * values[coin]
        ln_weight = -stiffness * change * (2 * energy(heads) + change) if stiffness else 0.0
        return change, ln_weight - sign * math.log(reluctance) * says_so

    def apply(heads, move):
        heads[int(move[0])] = not heads[int(move[0])]

    defaults = {
        "sites": len(values),
        "start": lambda random: random.random(len(values)) < 0.5,
        "energy_range": (np.minimum(values, 0).sum(), np.maximum(values, 0).sum()),
        "step": None if "bin_width" in settings else 1,
        "ln_total": None if stiffness else len(values) * math.log(2),
    }
    return tmmc_mpi.CustomModel(energy=energy, propose=propose, apply=apply, **defaults | settings)


def every_toss(values):
    """The energy and the number of heads of each."""
    heads = np.array(list(itertools.product([0, 1], repeat=len(values))))
    return heads @ np.array(values, float), heads.sum(axis=1)


def density_of(energies, low=-math.inf, high=math.inf):
    energy, count = np.unique(energies[(low <= energies) & (energies <= high)], return_counts=True)
    return SimpleNamespace(energy=energy, ln_dos=np.log(count))


def relative(density):
    return SimpleNamespace(energy=density.energy, ln_dos=density.ln_dos - density.ln_dos[0])
