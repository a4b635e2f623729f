"""Models written out as plain tables, and their states counted without any of the package's code."""

import numpy as np
from hypothesis import strategies as some

import tmmc_mpi as tm

SPINS, SPIN_ONE = np.array([-1, 1]), np.array([-1, 0, 1])
TRIANGLES = [[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]]


def product_of(count, values=SPINS):
    return np.prod(np.meshgrid(*[values] * count, indexing="ij"), axis=0)


def as_model(sites, values, terms, **more):
    return tm.Model(sites, values, [tm.Term(*term) for term in terms], **more)


def baxter_wu(size):
    grid = tm.Lattice("triangular", size)
    return grid.sites, SPINS, [(grid.clusters(shape), -product_of(3), None) for shape in TRIANGLES]


def all_states(sites, states):
    """By site and state."""
    return np.indices([states] * sites, np.uint8).reshape(sites, -1)


def energies(terms, configurations):
    total = np.zeros(configurations.shape[1:])
    for clusters, table, weights in terms:
        for members, weight in zip(
            clusters, np.ones(len(clusters)) if weights is None else weights, strict=True
        ):
            total += weight * np.asarray(table)[tuple(configurations[members])]
    return total


def counted(sites, values, terms):
    energy, count = np.unique(energies(terms, all_states(sites, len(values))).round(9), return_counts=True)
    return tm.exact.DensityOfStates(energy, np.log(count))


@some.composite
def random_models(draw, units=(1, 0.25, 0.1, np.pi, None)):
    """Sites may repeat in a cluster. A unit of None gives real energies."""
    generator = np.random.default_rng(draw(some.integers(0, 2**32)))
    states, unit = draw(some.integers(2, 4)), draw(some.sampled_from(units))
    sites = draw(some.integers(3, {2: 9, 3: 6, 4: 5}[states]))
    ring = np.arange(sites)
    terms = []
    for order in draw(some.lists(some.integers(1, 4), min_size=1, max_size=3)):
        shape = (states,) * order
        table = generator.normal(size=shape) if unit is None else unit * generator.integers(-2, 3, shape)
        if draw(some.booleans()):  # it favours equal values, so that there are facts to prove
            table[(np.arange(states),) * order] = table.min() - (unit or 1)
        clusters, weights = (ring[:, None] + np.arange(order)) % sites, None
        if draw(some.booleans()):
            clusters, weights = (
                generator.integers(sites, size=(sites, order)),
                generator.integers(-2, 3, sites),
            )
        terms.append((clusters, table + draw(some.sampled_from([0, 0, 7.3])), weights))
    return sites, np.arange(states), terms
