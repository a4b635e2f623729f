"""The solver of the multiple-histogram equations."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from truth import run

from tmmc_mpi import exact
from tmmc_mpi._estimate import multiple_histogram
from tmmc_mpi._estimate.multiple_histogram import MultipleHistogram


def test_histograms_without_noise_give_the_exact_density_from_a_poor_start():
    energy, ln_dos = exact.ising_square(8, 8)
    ln_weight, samples = -np.outer(np.linspace(0.6, -0.6, 13), energy), np.linspace(1e3, 1e5, 13)
    fit = MultipleHistogram(samples @ softmax(ln_dos + ln_weight, axis=1), samples, ln_weight, np.zeros(13))
    assert fit.converged
    np.testing.assert_allclose(fit.ln_dos - logsumexp(fit.ln_dos), ln_dos - logsumexp(ln_dos), atol=1e-9)


@pytest.mark.parametrize(
    "settings", [{"algorithm": "metropolis", "temperatures": "1.8,2.5,5"}, {"temperature_range": "1.5:5"}]
)
def test_a_solution_that_was_cut_short_is_told(settings, monkeypatch):
    result = run(size=8, sweeps=2e5, **settings)
    assert "not-converged" not in [notice.code for notice in result.reestimate("histogram")._notices]
    monkeypatch.setattr(multiple_histogram, "_MOST_NEWTON_STEPS", 1)
    assert "not-converged" in [notice.code for notice in result.reestimate("histogram")._notices]
