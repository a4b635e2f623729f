"""Small models with a macrostate, and their exact profiles. Nothing here shares code with the package."""

import numpy as np
import strips
from scipy.special import logsumexp

import tmmc_mpi as tm

VALUES = (-1, 0, 1)


def strip_terms(width=3, length=8):
    """Three states with real energies and a term of three sites, on a strip with open ends."""
    generator, sites = np.random.default_rng(5), np.arange(width * length).reshape(length, width)
    across = np.column_stack([sites.ravel(), np.roll(sites, 1, axis=1).ravel()])
    along = np.column_stack([sites[:-1].ravel(), sites[1:].ravel()])
    bonds, pair = np.vstack([across, along]), -np.outer(VALUES, VALUES) + generator.normal(0, 0.3, (3, 3))
    return [
        (bonds, pair, generator.uniform(0.5, 1.2, len(bonds))),
        (sites[:, :3], generator.normal(0, 0.3, (3, 3, 3)), None),
        (sites.reshape(-1, 1), np.array([1.1, 0, 1.3]), None),
    ]


def strip_model(terms, sites=24, **more):
    return tm.Model(sites, VALUES, [tm.Term(*term) for term in terms], **more)


def exact_in_field(terms, macrostate, temperatures, field, sites=24):
    """`macrostate` is one term, whose sum is X."""
    clusters, table, _ = macrostate
    in_field = [*terms, (clusters, -field * np.asarray(table), None)]
    return strips.thermodynamics(sites, VALUES, in_field, temperatures, {"macrostate": [macrostate]})


def enumerated_profile(energies, counts, thermal_energy):
    """The distinct values of X, and at each the total free energy and mean energy."""
    found = np.unique(counts)
    ln_z = np.array([logsumexp(-energies[counts == x] / thermal_energy) for x in found])
    chance = np.exp(-energies / thermal_energy - ln_z[np.searchsorted(found, counts)])
    return found, -thermal_energy * ln_z, np.bincount(np.searchsorted(found, counts), chance * energies)


def all_spins(sites):
    return 1 - 2 * ((np.arange(2**sites)[:, None] >> np.arange(sites)) & 1).astype(np.int8)
