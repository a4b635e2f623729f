"""Default bins follow the scales of a problem."""

import numpy as np
import pytest

from tmmc_mpi import InputError
from tmmc_mpi._models.bins import bin_width, refuse_narrow_bins
from tmmc_mpi._readers.build import build_model
from tmmc_mpi._settings.job import make_job

SITES = 24


def width(terms, **settings):
    return bin_width(make_job(settings), terms, SITES, 2 * np.abs(terms).sum(), 6 * np.abs(terms).max())


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_penalties_do_not_hide_the_costs(seed, unit):
    random = np.random.default_rng(seed)
    costs, penalties = unit * random.normal(size=2 * SITES), unit * 100 * random.integers(1, 4, SITES)
    assert 0.05 * unit <= width(costs) <= 0.25 * unit
    assert 0.05 * unit <= width(np.append(costs, penalties)) <= 0.25 * unit
    assert 0.05 * unit <= width(penalties + costs[:SITES]) <= 0.25 * unit


def test_the_single_walker_gets_bins_that_its_matrix_can_afford():
    terms = np.append(np.full(SITES, 100.0), np.random.default_rng(0).normal(size=SITES))
    assert width(terms, walker="single") == width(terms, algorithm="wang-landau") == 10
    assert width(terms, bin_width=0.3) == 0.3


def test_a_matrix_between_narrow_bins_is_refused_with_a_width_that_will_do():
    def check(width):
        spectrum = build_model(
            make_job({"model": "spin-glass", "size": "4x4x4", "bin_width": width})
        ).spectrum
        refuse_narrow_bins(spectrum, spectrum.classes)

    with pytest.raises(InputError, match=r"Use --bin-width 0\.05 or more"):
        check(0.03)
    check(0.05)
