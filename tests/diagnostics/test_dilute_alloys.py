"""Alloys with so few arrangements that a run meets them all: they end, are right, and get no warning."""

import math

import numpy as np
import pytest
from truth import LARGEST_Z, run

import tmmc_mpi as tm

GRID, BOLTZMANN = tm.Lattice("fcc", size=3), 8.617333262e-5


def solutes(count, binding, **settings):
    """Each bond to a solute costs 0.013 eV, and one between two solutes `binding` more than two such."""
    table = [[0, 0.013], [0.013, 0.026 + binding]]
    composition = {"Al": GRID.sites - count, "Cu": count}
    model = tm.Model(GRID, ["Al", "Cu"], [tm.Term(GRID.bonds(), table)], composition=composition, units="eV")
    return run(model=model, **settings)


@pytest.mark.parametrize("binding", [0.026, 0.0123457])
@pytest.mark.parametrize("asked", ["300:1000", None])
@pytest.mark.slow
def test_one_solute_has_one_energy_and_the_entropy_of_its_places(asked, binding):
    result = solutes(1, binding, temperature_range=asked, target_error=0.02)
    table = result.thermodynamics([300, 1000])
    assert (result.status, result.warnings, result.check()["trusted"]) == ("finished", [], True)
    np.testing.assert_allclose(table.energy * GRID.sites, 12 * 0.013, rtol=1e-5)
    np.testing.assert_allclose(table.specific_heat, 0, atol=1e-6)
    np.testing.assert_allclose(table.entropy * GRID.sites, math.log(GRID.sites), rtol=1e-4)
    assert "finished" in repr(result) and len(result.thermodynamics().temperature)


@pytest.mark.parametrize("binding", [0.0523457, -0.0523457])
def test_two_solutes_are_bound_as_often_as_counting_says(binding):
    result = solutes(2, binding, temperature_range="300:1000", sweeps=1e5)
    table = result.thermodynamics([300, 1000])
    weight = 12 * np.exp(-binding / (BOLTZMANN * table.temperature))
    truth = (24 * 0.013 + binding * weight / (weight + GRID.sites - 13)) / GRID.sites
    assert result.warnings == []
    assert (np.abs(table.energy - truth) < LARGEST_Z * table.energy_error).all()
    assert table.energy_error.max() < 0.01 * abs(binding) / GRID.sites
