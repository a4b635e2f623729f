"""The simplest estimate: step from level to level by the broad histogram equation."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._estimate.linear import LeastSquares
from tmmc_mpi._estimate.links import Fit, Samples


def iteration(samples: Samples) -> Fit:
    """Uses the shortest links alone, and a longer one only to pass a level that does not exist."""
    links, size = samples.two_way_links, len(samples.cells)
    length = samples.spectrum.offsets[links.up]
    tree = minimum_spanning_tree(sparse.csr_matrix((length, (links.lower, links.upper)), (size, size)))
    links = links.where(np.asarray((tree + tree.T)[links.lower, links.upper]).ravel() > 0)
    up, down = samples.along(links, samples.means)
    # A tree has as many links as unknowns, so least squares meets every one exactly.
    problem = LeastSquares(links.incidence(size), sparse.eye_array(len(up)))

    def respond(change: Floats) -> Floats:
        up_change, down_change = samples.along(links, change)
        return problem.respond(up_change / up - down_change / down)

    return Fit(problem.solve(np.log(up / down)), respond, problem.covary)
