"""Seeded random problems on narrow strips, and how a run of one compares with its exact thermodynamics."""

from typing import NamedTuple

import numpy as np
import strips
from truth import affected

import tmmc_mpi
from tmmc_mpi._geometry.graphs import satisfying_spins

QUANTITIES = ("energy", "specific_heat", "entropy", "magnetization")
_ROUNDING = 1e-9


class Problem(NamedTuple):
    name: str
    settings: dict  # of the run
    temperatures: np.ndarray
    exact: object

    @property
    def cut_short(self):
        return self.settings["sweeps"] < SWEEPS.get(self.settings["walker"], 1e5)


def strip(random, diagonals):
    """The sites and bonds of a square or triangular strip, which may be closed across its width."""
    width, length = random.integers(3, 7), random.integers(4, 10) * random.choice([1, 1, 1, 2])
    site = np.arange(width * length).reshape(length, width)
    beside, kept = np.roll(site, -1, axis=1), slice(None if random.random() < 0.5 else -1)
    pairs = [(site[:-1], site[1:]), (site[:, kept], beside[:, kept])]
    pairs += [(site[:-1, kept], beside[1:, kept])] * diagonals
    return site.size, np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])


def _signs(random, count):
    return random.choice([-1.0, 1.0], count)


def _some(random, count, share):
    return random.random(count) < share


def _penalties(random, bonds, sites):
    """Pairs of sites that are locked together, and weak real couplings between the pairs."""
    locked = (bonds[:, 1] == bonds[:, 0] + 1) & (bonds[:, 0] % 2 == 0)
    return np.where(locked, 100 * _signs(random, len(bonds)), random.normal(size=len(bonds))), 0


def _costs_in_fields(random, bonds, sites):
    """As in a QUBO whose constraints allow many states: the costs are small changes of large fields."""
    return np.full(len(bonds), -25.0), -50 + 0.3 * random.normal(size=sites)


# Each gives the couplings and the fields.
EXACT_LEVELS = {
    "frustrated": lambda r, b, n: (_signs(r, len(b)), 0),
    "antiferromagnet": lambda r, b, n: (-np.ones(len(b)), r.integers(0, 3)),
    "diluted": lambda r, b, n: (_signs(r, len(b)) * _some(r, len(b), 0.75), 0),
    "disconnected": lambda r, b, n: (_signs(r, len(b)) * _some(r, len(b), 0.4), _some(r, n, 0.2)),
    "random fields": lambda r, b, n: (np.ones(len(b)), _signs(r, n) * r.integers(1, 3)),
    "ferromagnet in a field": lambda r, b, n: (np.ones(len(b)), _some(r, n, r.choice([0.1, 1]))),
    "mixed integers": lambda r, b, n: (_signs(r, len(b)) * r.choice([1, 1, 7], len(b)), 0),
}
REAL_ENERGIES = {
    "gaussian": lambda r, b, n: (r.normal(size=len(b)), r.normal(size=n) * r.integers(2)),
    "real ferromagnet": lambda r, b, n: (r.uniform(0.1, 1.5, len(b)), r.uniform(0, 0.2)),
    "weak links": lambda r, b, n: (r.exponential(size=len(b)) ** 2 / 2 * _some(r, len(b), 0.9), 0),
    "nearly degenerate": lambda r, b, n: (_signs(r, len(b)), 0.03 * r.normal(size=n)),
    "penalties": _penalties,
    "costs in fields": _costs_in_fields,
}
KINDS = [*EXACT_LEVELS, *REAL_ENERGIES, "lattice glass", "three values"]
# Of a long run, by walker.
SWEEPS = {"nfold": 4e4, "single": 2e5, "vector": 5e5, "ladder": 5e6, "tempering": 5e5}


def problem(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    sites, bonds = strip(random, diagonals=kind == "antiferromagnet" or random.random() < 0.3)
    temperatures = np.geomspace(0.15, 6, 8) * random.uniform(0.8, 1.25)
    if kind == "three values":
        table, weights = random.integers(-1, 2, (3, 3)), _signs(random, len(bonds))
        values, terms, walkers = [-1, 0, 1], [(bonds, table + np.diag([0, 0, 3]), weights)], ["auto"]
        settings = {"model": tmmc_mpi.Model(sites, values, [tmmc_mpi.Term(*terms[0])])}
        exact = strips.thermodynamics(sites, values, terms, temperatures)
    elif kind == "lattice glass":
        settings = {"model": "spin-glass", "size": (int(random.integers(4, 11)), 4), "disorder_seed": seed}
        walkers, exact = ["ladder", "ladder", "vector"], None
    else:
        couplings, fields = (EXACT_LEVELS | REAL_ENERGIES)[kind](random, bonds, sites)
        couplings[-1] = couplings[-1] or 1  # so that the last site is named
        fields = np.broadcast_to(fields, sites).astype(float)
        entries = dict(zip(map(tuple, bonds.tolist()), couplings, strict=True))
        settings = {"couplings": entries | {(i, i): fields[i] for i in range(sites)}, "sign": "minus"}
        walkers, exact = ["tempering", "tempering", "single"], None
        if kind in EXACT_LEVELS:
            strength = np.abs(fields) + np.bincount(bonds.ravel(), np.abs(couplings).repeat(2))
            walkers = ["nfold", "single", "tempering", "vector" if strength.max() <= 6 else "nfold"]
        if np.abs(couplings).max() > 20:
            temperatures *= np.geomspace(1, 20, len(temperatures))
    walker = str(random.choice(walkers))
    settings |= {"walker": walker, "sweeps": SWEEPS.get(walker, 1e5) / random.choice([1, 1, 4, 16])}
    if walker == "tempering" and random.random() < 0.4:
        settings["temperature_range"] = (temperatures[random.integers(1, 5)], random.choice([8, np.inf]) * 20)
    return Problem(f"{kind}, seed {seed}, {walker}", settings | {"seed": seed}, temperatures, exact)


def exact_for(result, temperatures):
    model = result._record.model
    terms = strips.ising_terms(model.bonds, model.couplings, model.fields)
    signs = model.order_signs[0]
    if model.order_parameter == "staggered magnetization":
        signs = satisfying_spins(model.sites, model.bonds, np.zeros(len(model.bonds), bool))[0]
    return strips.thermodynamics(model.sites, strips.SPINS, terms, temperatures, signs=signs)


class Score(NamedTuple):
    withheld: np.ndarray  # by temperature
    flagged: np.ndarray
    z: dict  # by quantity and temperature; NaN where there is no value, or it is right to rounding


def score(result, temperatures, exact=None, energy_unit=1.0):
    """A row is flagged if any notice affects it, but for those about how the model was read."""
    exact, table = exact or exact_for(result, temperatures), result.thermodynamics(temperatures)
    flagged = np.zeros(len(temperatures), bool)
    for notice in result._notices:
        flagged |= affected(notice, temperatures) & (notice.code != "model")
    z = {}
    for name in QUANTITIES:
        if name in table and hasattr(exact, name):
            unit = energy_unit if name == "energy" else 1.0
            deviation, error = (table[name] - getattr(exact, name)) / unit, table[f"{name}_error"] / unit
            trivial = np.maximum(np.abs(deviation), error) < _ROUNDING
            z[name] = np.where(trivial, np.nan, deviation / np.maximum(error, _ROUNDING))
    withheld = np.isnan(table.energy)
    return Score(withheld, flagged & ~withheld, z)


def unflagged_z(scores, name):
    z = np.concatenate([each.z[name][~each.flagged] for each in scores if name in each.z])
    return z[np.isfinite(z)]
