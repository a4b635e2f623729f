"""Exact thermal means of small Ising samples, by summing over all states and all pairs of states."""

import numpy as np

import tmmc_mpi


def couplings_of(sample, count, disorder="bimodal"):
    from tmmc_mpi._models.built_in import DISORDERS

    return DISORDERS[disorder][1](count, sample)


def exact_means(bonds, couplings, temperature, fields=0.0, positions=None, side=None):
    """Of E = -sum J s s - sum h s. `distribution` is P(q), ascending in q."""
    sites = len(positions) if positions is not None else bonds.max() + 1
    spins = 1.0 - 2 * (np.arange(2**sites)[:, None] >> np.arange(sites) & 1)
    links = spins[:, bonds[:, 0]] * spins[:, bonds[:, 1]]
    energy = -links @ couplings - spins @ (fields * np.ones(sites))
    weight = np.exp(-(energy - energy.min()) / temperature)
    p, m = weight / weight.sum(), np.abs(spins.mean(axis=1))
    # Two replicas differ by the state whose probability is p convolved with itself, over XOR.
    difference = _hadamard(_hadamard(p) ** 2) / len(p)
    q = spins.mean(axis=1)
    found = {
        "energy": p @ energy / sites,
        "specific_heat": p @ (energy - p @ energy) ** 2 / temperature**2 / sites,
        "free_energy": (energy.min() - temperature * np.log(weight.sum())) / sites,
        "magnetization": p @ m,
        "susceptibility": sites * (p @ m**2 - (p @ m) ** 2) / temperature,
        "m2": p @ m**2,
        "m4": p @ m**4,
        "overlap_squared": difference @ q**2,
        "q4": difference @ q**4,
        "link_overlap": np.mean((p @ links[:, couplings != 0]) ** 2),
        "distribution": np.bincount((spins > 0).sum(axis=1), difference),
        "lowest_energy": energy.min() / sites,
    }
    if side:
        modes = np.abs(spins @ np.exp(2j * np.pi * positions / side) / sites) ** 2
        found["mode"] = difference @ modes.mean(axis=1)
    return found


def _hadamard(values):
    for axis in range(len(values).bit_length() - 1):
        pairs = values.reshape(-1, 2, 2**axis)
        values = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1).ravel()
    return values


def with_ratios(means, side=None):
    found = means | {
        "binder_cumulant": 1 - means["m4"] / (3 * means["m2"] ** 2),
        "overlap_binder": (3 - means["q4"] / means["overlap_squared"] ** 2) / 2,
    }
    if side:
        ratio = means["overlap_squared"] / means["mode"]
        found["overlap_correlation_length"] = np.sqrt(np.maximum(ratio - 1, 0)) / (2 * np.sin(np.pi / side))
    return found


def exact_glass(
    samples, side, temperature, disorder="bimodal", field=0.0, lattice="square", boundary="periodic"
):
    """The means of each sample, stacked."""
    grid = tmmc_mpi.Lattice(lattice, side, boundary=boundary)
    bonds = grid.bonds()
    each = [
        exact_means(
            bonds, couplings_of(sample, len(bonds), disorder), temperature, field, grid.positions, side
        )
        for sample in samples
    ]
    return stacked(each)


def stacked(each):
    return {name: np.array([means[name] for means in each]) for name in each[0]}


def averaged(means):
    return {name: values.mean(axis=0) for name, values in means.items()}
