"""Least squares in the transition matrix itself, under normalization and the TTT identities.

Writing T(E -> E') = flux / n(E), with one flux for both directions of a link, meets every TTT identity and
keeps T positive. What a row leaves over, for the moves along no link, is one minus the rest.
"""

import numpy as np
from scipy import sparse

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._estimate.fits import weighted
from tmmc_mpi._estimate.linear import LeastSquares
from tmmc_mpi._estimate.links import Fit, Samples

_MOST_STEPS = 100  # Gauss and Newton's method converges only linearly where the misfit is large
_LARGEST_STEP = 1.0  # in any ln T, since an exponential is near its tangent for about this
_TOLERANCE = 1e-8  # in ln T, far below the error of any run
# Where nothing is left over, this stands in for it in the variance, which holds the row's sum at one.
_LEAST_REMAINDER = 1e-6


def matrix(samples: Samples) -> Fit:
    links, cells = samples.two_way_links, len(samples.cells)
    cell, move = np.concatenate([links.lower, links.upper]), np.concatenate([links.up, links.down])
    entries = np.arange(len(cell))
    # Each level's S is followed by the fluxes of its links upwards, which keeps the equations banded.
    s_place = np.arange(cells) + np.searchsorted(links.lower, np.arange(cells))
    flux_place = np.arange(len(links.lower)) + links.lower + 1
    to_ln_matrix = sparse.csr_array(
        (
            np.repeat([1.0, -1.0], len(cell)),
            (np.tile(entries, 2), np.concatenate([flux_place, flux_place, s_place[cell]])),
        )
    )
    row_sums = sparse.csr_array((np.ones(len(cell)), (cell, entries)))
    with_row_sums = sparse.vstack([sparse.eye_array(len(cell)), row_sums], format="csr")

    moves = samples.spectrum.moves
    measured = samples.means[cell, move] / moves
    remainder = np.maximum(1 - row_sums @ measured, _LEAST_REMAINDER)
    # The variances are those of Poisson counts.
    weights = sparse.diags_array(
        np.concatenate([samples.counts[cell] / measured, samples.counts / remainder])
    )

    unknowns = np.zeros(cells + len(flux_place))
    unknowns[s_place] = ln_dos = weighted(samples).ln_dos
    unknowns[flux_place] = (np.log(measured) + ln_dos[cell]).reshape(2, -1).mean(axis=0)
    for _ in range(_MOST_STEPS):  # of Gauss and Newton
        fitted = np.exp(to_ln_matrix @ unknowns)
        problem = LeastSquares(with_row_sums @ sparse.diags_array(fitted) @ to_ln_matrix, weights)
        step = problem.respond(with_row_sums @ (measured - fitted))
        largest = np.abs(to_ln_matrix @ step).max()
        unknowns += step / max(1, largest / _LARGEST_STEP)
        if largest < _TOLERANCE:
            break

    def respond(change: Floats) -> Floats:
        return problem.respond(with_row_sums @ change[cell, move] / moves)[s_place]

    def covary(vector: Floats) -> Floats:
        padded = np.zeros(len(unknowns))
        padded[s_place] = vector
        return problem.covary(padded)[s_place]

    return Fit(unknowns[s_place], respond, covary)
