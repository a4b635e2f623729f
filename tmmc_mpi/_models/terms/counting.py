"""The number of ways to put atoms on sublattices that compete for them."""

import math

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError

_SCALING_STEPS = 500
_MOST_POINTS = 2**23  # of the Fourier sum, which then takes a few seconds and under 1 GB
# The sum cannot tell numbers of atoms apart that differ by its length. With this many standard deviations,
# and this many atoms more, such numbers have a share below 1e-14.
_DEVIATIONS, _MARGIN = 8, 16


def ln_placements(numbers: Array, ways: Array, sizes: Array) -> float:
    """The logarithm of the number of ways to fill sublattices with `sizes` sites.

    There are `numbers[k]` atoms of kind k, and each can take a site of sublattice s in `ways[k, s]` ways.
    The count is prod(sizes!) / prod(numbers!) times the coefficient of prod(y_s^sizes[s]) in
    prod_k (sum_s ways[k, s] y_s)^numbers[k]. That coefficient is the chance that atoms which choose their
    sublattices independently fill them exactly, up to a factor, and the y are chosen to make it large.
    """
    numbers, ways = numbers[numbers > 0], ways[numbers > 0].astype(float)
    ln_orderings = math.fsum(math.lgamma(size + 1) for size in sizes.tolist())
    ln_orderings -= math.fsum(math.lgamma(number + 1) for number in numbers.tolist())
    if len(sizes) == 1:
        return ln_orderings + float(numbers @ np.log(ways[:, 0]))
    y = np.ones(len(sizes))
    for _ in range(_SCALING_STEPS):  # Sinkhorn's scaling, which fills each sublattice on average
        y = sizes / (numbers / (ways @ y) @ ways)
    chance = _chance_of_filling(numbers, ways * y / (ways @ y)[:, None], sizes)
    return ln_orderings + float(numbers @ np.log(ways @ y) - sizes @ np.log(y)) + math.log(chance)


def _chance_of_filling(numbers: Array, chances: Floats, sizes: Array) -> float:
    """The chance is a discrete Fourier sum over all sublattices but the last, which takes what is left."""
    spread = np.sqrt(numbers @ (chances * (1 - chances)))[:-1]
    lengths = np.minimum(_DEVIATIONS * spread + _MARGIN, numbers.sum() + 1).astype(int).tolist()
    if math.prod(lengths) > _MOST_POINTS:
        raise InputError(
            f"{len(sizes)} sublattices of this size that swap atoms have too many arrangements to count. "
            "Join the sublattices that allow the same elements, or take a smaller cell."
        )
    angles = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in lengths), indexing="ij", sparse=True)
    transform = np.exp(-1j * sum(angle * size for angle, size in zip(angles, sizes, strict=False)))
    for number, row in zip(numbers.tolist(), chances, strict=True):
        one_atom = row[-1] + sum(np.exp(1j * angle) * each for angle, each in zip(angles, row, strict=False))
        transform *= one_atom**number
    return float(transform.mean().real)
