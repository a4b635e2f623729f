"""Where a tuned histogram spends the effort."""

import numpy as np
import pytest

from tmmc_mpi._estimate.weights import _influence


def mean_error(variance, low, high):
    """Of a random walk that is conditioned to be zero at two edges, from its covariance."""
    steps = np.tri(len(variance) + 1, len(variance), -1)
    steps -= steps[low]
    covariance = steps * variance @ steps.T
    if low < high:
        covariance -= np.outer(covariance[high], covariance[high]) / covariance[high, high]
    return np.sqrt(np.delete(np.diag(covariance), [low, high])).sum()


@pytest.mark.parametrize(("low", "high"), [(0, 12), (0, 7), (0, 0), (9, 9), (4, 12)])
def test_a_segments_influence_is_the_slope_of_the_mean_error(low, high):
    variance = np.random.default_rng(1).uniform(0.2, 5, 12)
    slopes = [
        (mean_error(variance + step, low, high) - mean_error(variance - step, low, high)) / 1e-5
        for step in 1e-5 * np.eye(12)
    ]
    np.testing.assert_allclose(_influence(variance, low, high), slopes, rtol=1e-5)
