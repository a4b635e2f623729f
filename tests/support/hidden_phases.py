"""Seeded random models whose cold phase lies behind a barrier, with their exact thermodynamics.

A square of four sites gains energy only if all four fit a pattern, and every occupied site costs energy. So
the pattern is stable when it fills the lattice, and a small patch of it is not.
"""

import numpy as np
import strips
from problems import Problem, score
from truth import run

import tmmc_mpi as tm

SQUARE = [(0, 0), (1, 0), (0, 1), (1, 1)]
# The values of a square's corners that gain, and the share of the sites that are then occupied.
PATTERNS = {
    "uniform": ([(1, 1, 1, 1)], 1),
    "uneven": ([(1, 1, 1, 1)], 1),
    "two uniform": ([(1, 1, 1, 1), (2, 2, 2, 2)], 1),
    "checkerboard": ([(1, 2, 2, 1), (2, 1, 1, 2)], 1),
    "stripes": ([(1, 0, 1, 0), (0, 1, 0, 1), (1, 1, 0, 0), (0, 0, 1, 1)], 0.5),
}


def terms_of(grid, pattern, cost, repulsion=0.0):
    """As `strips` takes them. The pattern's energy is cost - 1 per site, and that of the repulsion."""
    corners, occupied = PATTERNS[pattern]
    gain = np.zeros((np.max(corners) + 1,) * 4)
    gain[tuple(np.transpose(corners))] = -1
    filled = np.minimum(np.arange(len(gain)), 1.0)
    return [
        (grid.clusters(SQUARE), gain, None),
        (grid.singles(), cost / occupied * filled, None),
        (grid.bonds(), repulsion * np.outer(filled, filled), None),
    ]


def model_of(sites, terms, **more):
    return tm.Model(sites, list(range(len(terms[0][1]))), [tm.Term(*term) for term in terms], **more)


def exact_of(sites, terms, temperatures):
    return strips.thermodynamics(sites, range(len(terms[0][1])), terms, temperatures, magnetization=False)


def hidden_problem(seed):
    random, pattern = np.random.default_rng(seed), list(PATTERNS)[seed % len(PATTERNS)]
    width = 4 if np.max(PATTERNS[pattern][0]) > 1 else int(random.choice([4, 6]))
    grid = tm.Lattice("square", size=(int(random.choice([6, 8, 12])), width))
    terms = terms_of(grid, pattern, random.uniform(0.8, 0.95), random.uniform(-0.01, 0.02))
    if pattern == "uneven":
        terms[1] = (*terms[1][:2], random.normal(1, 0.1, grid.sites))
    scale = 10 ** random.uniform(-22, 8) if random.random() < 0.3 else 1.0
    temperatures = np.geomspace(0.2, 1.5, 8) * random.uniform(0.8, 1.2)
    exact = exact_of(grid.sites, terms, temperatures)
    terms = [(clusters, scale * table, weights) for clusters, table, weights in terms]
    settings = {"model": model_of(grid if random.random() < 0.5 else grid.sites, terms), "seed": seed}
    if random.random() < 0.8:
        settings["temperature_range"] = (scale * temperatures[0], scale * random.choice([2, np.inf]))
    settings |= {"sweeps": 1e6} if random.random() < 0.3 or len(settings) < 3 else {"target_error": 0.04}
    return Problem(f"{pattern}, seed {seed}", settings, temperatures, exact), scale


def hidden_score(seed):
    """Of one such model, in the units in which its gain is 1."""
    problem, scale = hidden_problem(seed)
    problem.exact.energy *= scale
    found = score(run(**problem.settings), scale * problem.temperatures, problem.exact, scale)
    return problem.name, found
