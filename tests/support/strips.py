"""Exact thermodynamics of any model on a narrow strip, by summing out one site after another.

It shares no code with the package. A term is `(clusters, table, weights)`: a row of k sites for each cluster,
a table with k axes in the order of `values`, and a factor for each cluster (or None). The cost grows as
len(values) to the power of the strip's width, so number the sites across the strip first.
"""

from types import SimpleNamespace

import numpy as np

SPINS = (-1, 1)
_MOST_BOUNDARY_STATES = 2**21


def ising_terms(bonds, couplings, fields):
    """E = -sum J s s - sum h s, for the values `SPINS`."""
    singles = np.arange(len(fields))[:, None]
    return [(bonds, -np.outer(SPINS, SPINS), couplings), (singles, -np.array(SPINS), fields)]


def thermodynamics(sites, values, terms, temperatures, observables=None, signs=1, magnetization=True):
    """Per site and by temperature, under the names of the package's columns.

    `observables` maps names to lists of terms. The magnetization is |sum of signs x values| / sites, and is
    left out unless the values are whole numbers.
    """
    beta = 1 / np.asarray(temperatures, float)
    sums = {"energy": terms} | (observables or {})
    whole = magnetization and np.asarray(values).dtype.kind == "i"
    moments = np.broadcast_to(signs, sites)[:, None] * np.asarray(values) if whole else None
    ln_z, mean, variance, chance = _sum_out(sites, len(values), list(sums.values()), beta, moments)
    found = {
        "temperature": np.asarray(temperatures, float),
        "energy": mean[0] / sites,
        "specific_heat": beta**2 * variance[0] / sites,
        "entropy": (ln_z + beta * mean[0]) / sites,
        "free_energy": -ln_z * np.asarray(temperatures) / sites,
    }
    for number, name in list(enumerate(sums))[1:]:
        found[name], found[f"{name}_fluctuation"] = mean[number] / sites, variance[number] / sites
    if whole:
        size = np.abs(moments.min(axis=1).sum() + np.arange(len(chance))) / sites
        first, second, fourth = (size**power @ chance for power in (1, 2, 4))
        found["magnetization"] = first
        found["susceptibility"] = beta * sites * ((size[:, None] - first) ** 2 * chance).sum(axis=0)
        found["binder_cumulant"] = 1 - fourth / np.maximum(3 * second**2, 1e-300)
    return SimpleNamespace(**found)


def _sum_out(sites, states, sums, beta, moments):
    """ln Z, the mean and variance of each sum (the first is the energy), and the distribution of M.

    All four are kept by temperature and by the values of the boundary: the sites that are still to be summed
    but share a cluster with one that has been. Being conditional, they cannot overflow at any temperature.
    """
    starting_at = _clusters_by_first_site(sites, sums)
    boundary = []
    ln_z, chance = np.zeros(len(beta)), np.ones((1, len(beta)))
    mean = variance = np.zeros((len(sums), len(beta)))
    for site, clusters in enumerate(starting_at):
        wider = sorted({site, *boundary, *(member for _, members, _ in clusters for member in members)})
        assert states ** len(wider) <= _MOST_BOUNDARY_STATES, "the strip is too wide"
        shape = [states if member in boundary else 1 for member in wider]
        ln_z = ln_z.reshape(len(beta), *shape)
        mean, variance, chance = (part.reshape(-1, len(beta), *shape) for part in (mean, variance, chance))

        value_of = dict(zip(wider, np.indices([states] * len(wider), sparse=True), strict=True))
        added = np.zeros((len(sums), *[states] * len(wider)))
        for number, members, table in clusters:
            added[number] += table[tuple(value_of[member] for member in members)]
        ln_z, mean = ln_z - np.multiply.outer(beta, added[0]), mean + added[:, None]

        # The site is the first of the boundary.
        peak = ln_z.max(axis=1, keepdims=True)
        weight = np.exp(ln_z - peak)
        total = weight.sum(axis=1, keepdims=True)
        ln_z, share = peak + np.log(total), weight / total
        pooled = (share * mean).sum(axis=2, keepdims=True)
        mean, variance = pooled, (share * (variance + (mean - pooled) ** 2)).sum(axis=2)
        chance = _shifted(share * chance, np.zeros(states, int) if moments is None else moments[site])
        boundary = wider[1:]
    return ln_z.ravel(), *(part.reshape(-1, len(beta)) for part in (mean, variance, chance))


def _shifted(chance, moments):
    """The distribution of M once a site's moment is added; axis 2 is that site's value."""
    result = np.zeros((len(chance) + np.ptp(moments), chance.shape[1], *chance.shape[3:]))
    for value, step in enumerate(moments - moments.min()):
        result[step : step + len(chance)] += chance[:, :, value]
    return result


def _clusters_by_first_site(sites, sums):
    starting_at = [[] for _ in range(sites)]
    for number, terms in enumerate(sums):
        for clusters, table, weights in terms:
            factors = np.ones(len(clusters)) if weights is None else weights
            for members, factor in zip(np.asarray(clusters).tolist(), factors, strict=True):
                starting_at[min(members)].append((number, members, factor * np.asarray(table, float)))
    return starting_at
