"""Comparing runs with exact answers, in standard errors."""

import numpy as np

import tmmc_mpi
from tmmc_mpi import exact
from tmmc_mpi._readers.build import build_model
from tmmc_mpi._settings.job import make_job

# Errors from 32 blocks have the tails of Student's t, and a test looks at up to a few hundred levels.
LARGEST_Z = 5.5


def run(**settings):
    return tmmc_mpi.run(**{"seed": 1, "quiet": True} | settings)


def enumerated(**settings):
    """The exact n(E) of the model that these settings describe."""
    model = build_model(make_job(settings))
    if "states" in settings:
        return exact.enumerate_potts(model.sites, model.bonds, model.states, model.couplings[0])
    return exact.enumerate_ising(model.sites, model.bonds, model.couplings, model.fields)


def z_scores(value, error, truth):
    return (value - truth) / np.maximum(error, 1e-9)


def assert_within_errors(value, error, truth, precision):
    """Agreement counts only if the errors are small enough for a wrong answer to show."""
    assert np.max(error) < precision, "too imprecise to tell"
    assert np.abs(z_scores(value, error, truth)).max() < LARGEST_Z


def assert_agrees(result, truth, precision=0.05):
    assert result.status == "finished"
    np.testing.assert_allclose(result.energy, truth.energy, atol=1e-9)
    assert_within_errors(result.ln_dos, result.ln_dos_error, truth.ln_dos, precision)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def affected(notice, temperatures):
    """Whether the notice casts doubt on the row of each temperature."""
    return (notice.coldest <= temperatures) & ((temperatures < notice.hottest) | np.isinf(notice.hottest))
