"""Cluster expansions become models with icet's own energies and mchammer's own short-range order."""

import sys

import expansions
import numpy as np
import pytest
from ase.build import bulk, make_supercell
from icet import ClusterExpansion, ClusterSpace
from mchammer.observers import ShortRangeOrderObserver

import tmmc_mpi as tm
from tmmc_mpi._models.terms.hamiltonian import total
from tmmc_mpi._settings.job import make_job

pytestmark = pytest.mark.filterwarnings("ignore:.*self-interacting", "ignore:Set OLD_ERROR_HANDLING")


def hamiltonian(model):
    return model._hamiltonian(make_job({"model": model}))


def pruned():
    cluster_expansion, atoms = expansions.binary()
    cluster_expansion.parameters[[2, 5]] = 0
    cluster_expansion.prune()
    return cluster_expansion, atoms


def merged():
    cell = bulk("Au", a=4.0)
    space = ClusterSpace(cell, [5.0, 4.1], ["Au", "Cu", "Ag"])
    space.merge_orbits({1: [3]})
    return expansions.expansion(space), expansions.filled(cell.repeat(3), Au="Cu9Ag9Au9")


def shuffled_hexagonal():
    """Four elements, in a skewed cell whose sites are in no order and not all inside it."""
    cell = bulk("Ti", "hcp", a=3.0, c=4.8)
    space = ClusterSpace(cell, [4.3, 3.1, 3.1], ["Ti", "Zr", "Hf", "Sc"])
    atoms = make_supercell(cell, [[2, 1, 0], [-1, 2, 0], [1, 0, 2]])[np.random.default_rng(0).permutation(20)]
    atoms.positions[::3] += atoms.cell[0]
    return expansions.expansion(space), expansions.filled(atoms, Ti="Ti4Zr5Hf5Sc6")


def shared_element():
    cell = bulk("NiAl", "cesiumchloride", a=2.9)
    space = ClusterSpace(cell, [3.0, 3.0], [["Ni", "Fe", "Co"], ["Al", "Fe"]])
    return expansions.expansion(space), expansions.filled(cell.repeat(2), Ni="Ni4Fe2Co2", Al="Al5Fe3")


@pytest.mark.parametrize("case", [*expansions.SMALL, pruned, merged, shuffled_hexagonal, shared_element])
def test_energies_are_icets_and_short_range_order_is_mchammers(case):
    cluster_expansion, atoms = case()
    model, space = (
        hamiltonian(tm.from_icet(cluster_expansion, atoms)),
        cluster_expansion.get_cluster_space_copy(),
    )
    observer, generator = ShortRangeOrderObserver(space, atoms, space.cutoffs[0]), np.random.default_rng(5)
    formula = atoms.get_chemical_formula()
    for _ in range(5):
        configuration = model.random_configuration(generator)
        atoms.symbols = model.values_of(configuration)
        assert atoms.get_chemical_formula() == formula
        assert model.energy(configuration) == pytest.approx(
            len(atoms) * cluster_expansion.predict(atoms), 1e-11
        )
        theirs = {name: value for name, value in observer.get_observable(atoms).items() if np.isfinite(value)}
        ours = (total(terms, configuration) / len(atoms) for terms in model.observable_terms)
        assert dict(zip(model.observable_names, ours, strict=True)) == pytest.approx(theirs, abs=1e-12)


def changed(atoms, **arrays):
    for name, (where, value) in arrays.items():
        getattr(atoms, name)[where] = value
    return atoms


def strained(atoms, factor):
    atoms.set_cell(atoms.cell * factor, scale_atoms=True)
    return atoms


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda atoms: changed(atoms, symbols=(0, "Fe")), "has Fe, but the cluster expansion knows only"),
        (
            lambda atoms: changed(atoms, symbols=(1, "Au")),
            "Site 1 .* has Au, but its sublattice allows only H, X",
        ),
        (lambda atoms: changed(atoms, symbols=(slice(None), ["Pd", "H"] * 6)), "only one arrangement"),
        (lambda atoms: changed(atoms, pbc=(2, False)), "not a supercell.*periodic"),
        (
            lambda atoms: changed(atoms, positions=(3, atoms.positions[3] + 0.05)),
            "not on the lattice's sites",
        ),
        (
            lambda atoms: changed(atoms, positions=(0, atoms.positions[2] + atoms.cell[1])),
            "two atoms are on one",
        ),
        (lambda atoms: strained(atoms, 1.01), "not a supercell.*whole multiples"),
        (lambda atoms: strained(atoms, 1.00002), "not a supercell|cannot match"),
        (lambda atoms: atoms[1:], "11 atoms in a cell of 12 sites"),
        (lambda atoms: atoms[:0], "not a supercell"),
        (lambda atoms: atoms.get_chemical_symbols(), "ASE Atoms, not ClusterExpansion and list"),
    ],
)
def test_a_bad_structure_gets_its_own_message(spoil, message):
    cluster_expansion, atoms = expansions.two_sublattices()
    with pytest.raises(tm.InputError, match=message):
        tm.from_icet(cluster_expansion, spoil(atoms))


def test_a_pure_structure_is_refused():
    cluster_expansion, atoms = expansions.binary()
    with pytest.raises(tm.InputError, match="pure Au"):
        tm.from_icet(cluster_expansion, changed(atoms, symbols=(slice(None), "Au12")))


def test_a_file_is_never_opened():
    with pytest.raises(tm.InputError, match=r"ClusterExpansion.read\('fit.ce'\)"):
        tm.from_icet("fit.ce", bulk("Au"))


def test_a_missing_icet_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "icet", None)
    with pytest.raises(tm.InputError, match=r"pip install \"tmmc-mpi\[icet\]\""):
        tm.from_icet(None, None)


def test_a_conversion_that_differs_from_predict_is_refused(monkeypatch):
    predict = ClusterExpansion.predict
    monkeypatch.setattr(ClusterExpansion, "predict", lambda self, atoms: predict(self, atoms) + 1e-7)
    with pytest.raises(tm.InputError, match="could not be converted"):
        tm.from_icet(*expansions.binary())
