"""Least squares that knows how the counts N(sigma, dE) of one level vary together.

A link carries one flux, n(E) <N(dE)>_E, in both directions, so ln <N(dE)>_E = ln flux - S(E). With the
fluxes as further unknowns, the errors of different levels are separate and the weights are block diagonal.
"""

import numpy as np
from scipy import sparse

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.tally import WEIGHT
from tmmc_mpi._estimate.fits import weighted
from tmmc_mpi._estimate.linear import LeastSquares
from tmmc_mpi._estimate.links import Fit, Samples
from tmmc_mpi._estimate.symmetry import product_places

# Sum rules make the covariance singular. This share of its diagonal keeps the inverse sound.
_RIDGE = 1e-3
# With fewer observations than this, a level's covariance gives way to that of independent Poisson counts.
_THIN_OBSERVATIONS = 30.0
# The logarithm's second-order error breaks the sum rules. This many moves count as one sample for it.
_CORRELATED_MOVES = 100.0


def generalized(samples: Samples) -> Fit:
    links, cells, classes = samples.two_way_links, len(samples.cells), samples.columns.classes
    # Each level's S is followed by the fluxes of its links upwards, which keeps the equations banded.
    s_place = np.arange(cells) + np.searchsorted(links.lower, np.arange(cells))
    flux_place = np.arange(len(links.lower)) + links.lower + 1
    cell, move = np.concatenate([links.lower, links.upper]), np.concatenate([links.up, links.down])
    design = sparse.csr_array(
        (
            np.repeat([1.0, -1.0], len(cell)),
            (np.tile(cell * classes + move, 2), np.concatenate([flux_place, flux_place, s_place[cell]])),
        ),
        shape=(cells * classes, cells + len(flux_place)),
    )
    observed = np.zeros((cells, classes), bool)
    observed[cell, move] = True
    means = np.where(observed, samples.means, 1.0)
    try:
        blocks = np.linalg.inv(_covariance(samples, observed, means))
        weights = sparse.bsr_array((blocks, np.arange(cells), np.arange(cells + 1))).tocsr()
        problem = LeastSquares(design, weights)
    except np.linalg.LinAlgError:
        return weighted(samples)

    def covary(vector: Floats) -> Floats:
        padded = np.zeros(design.shape[1])
        padded[s_place] = vector
        return problem.covary(padded)[s_place]

    return Fit(
        problem.solve(np.log(means).ravel())[s_place],
        lambda change: problem.respond((change / means).ravel())[s_place],
        covary,
    )


def _covariance(samples: Samples, observed: Array, means: Floats) -> Floats:
    """The covariance of ln <N>, by cell and two classes.

    Classes without an observation are kept apart from the rest.
    """
    columns, sums = samples.columns, samples.sums
    observations = sums[:, columns.observations]
    averages = sums[:, columns.products :] / np.where(observations > 0, observations, 1)[:, None]
    first, second = averages[:, : columns.classes], averages[:, columns.classes :]
    scale = observed / means
    relative = second[:, product_places(columns.classes)] - first[:, :, None] * first[:, None, :]
    relative *= scale[:, :, None] * scale[:, None, :]

    diagonal = np.einsum("cii->ci", relative)
    counts = samples.counts[:, None]
    # The observations may have missed a rare move, but a count is whole, so it varies this much.
    np.maximum(diagonal, 1 / means - 1, out=diagonal)
    thinness = _THIN_OBSERVATIONS / (1 + counts * (observations / sums[:, WEIGHT])[:, None])
    diagonal += (_RIDGE + thinness) * np.maximum(
        diagonal, 1 / means
    ) + diagonal**2 * _CORRELATED_MOVES / counts
    return relative / counts[:, :, None]
