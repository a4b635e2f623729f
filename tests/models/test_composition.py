"""Fixed compositions, and the short-range order that they measure."""

import math

import numpy as np
import pytest

import tmmc_mpi as tm
from tmmc_mpi._models.terms.hamiltonian import total
from tmmc_mpi._settings.job import make_job

GRID = tm.Lattice("bcc", size=3)
HALVES = [np.arange(0, 54, 2), np.arange(1, 54, 2)]


def alloy(values=("Zn", "Cu"), shells=(1, 2), **keywords):
    terms = [tm.Term(GRID.bonds(shell), 0.01 * shell * np.eye(len(values))) for shell in shells]
    model = tm.Model(GRID.sites, values, terms, units="eV", **keywords)
    return model._hamiltonian(make_job({"model": model}))


def test_the_b2_structure_has_the_textbook_short_range_order():
    model = alloy(shells=(1, 2, 1), composition={"Cu": 27, "Zn": 27})
    assert model.observable_names == ["sro_Cu_Zn_1", "sro_Cu_Zn_2"]
    assert [total(terms, np.arange(54) % 2) / 54 for terms in model.observable_terms] == pytest.approx(
        [-1, 1]
    )


def test_values_that_make_no_names_are_numbered():
    assert alloy([-1, 1], [1], composition={-1: 4, 1: 50}).observable_names == ["sro_0_1_1"]


def test_the_total_is_the_number_of_arrangements():
    model = alloy(composition=[{"Cu": 3, "Zn": 24}, {"Cu": 20, "Zn": 7}], sublattices=HALVES)
    assert model.spectrum.ln_total == pytest.approx(math.log(math.comb(27, 3) * math.comb(27, 7)))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"composition": {"Cu": 27, "Zn": 26}}, "adds up to 53, but must add up to its 54 sites"),
        ({"composition": {"Cu": 27, "Au": 27}}, "'Au', which is not one of the values"),
        ({"composition": {"Cu": 0.5, "Zn": 0.5}}, "counts sites"),
        ({"composition": {"Cu": -1, "Zn": 55}}, "cannot be negative"),
        ({"composition": {"Cu": 54}}, "only one arrangement"),
        ({"sublattices": HALVES}, "needs composition="),
        ({"sublattices": HALVES, "composition": {"Cu": 27, "Zn": 27}}, "a list with one such dict for each"),
        ({"sublattices": HALVES[:1], "composition": [{"Cu": 7, "Zn": 20}]}, "Site 1 is listed 0 times"),
    ],
)
def test_a_bad_composition_gets_its_own_message(keywords, message):
    with pytest.raises(tm.InputError, match=message):
        alloy(**keywords)
