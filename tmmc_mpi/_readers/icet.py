"""An icet cluster expansion on a supercell, as a Model."""

import functools
import os
from collections import Counter
from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.model import Model
from tmmc_mpi._models.terms.hamiltonian import random_arrangement, total, without_repeats
from tmmc_mpi._models.terms.short_range_order import short_range_order
from tmmc_mpi._models.terms.term import MOST_ENTRIES, Term

_CHECKED_ARRANGEMENTS = 3
_MISMATCH = 1e-10  # of the sum of the parameters' sizes
_DIGITS = 14  # of a point function, so that every computer's library gives the same model


def from_icet(cluster_expansion: Any, atoms: Any) -> Model:
    """An alloy with the sites, sublattices and composition of `atoms`, an ASE supercell.

    `cluster_expansion` is icet's, and must predict the energy in eV per site. Temperatures are in kelvin.
    The short-range order is measured in every shell within the expansion's cut-off for pairs.
    """
    _check_arguments(cluster_expansion, atoms)
    space, symbols = cluster_expansion.get_cluster_space_copy(), atoms.get_chemical_symbols()
    sublattices, elements = _sublattices(space, atoms), sorted(set(symbols))
    model = Model(
        len(atoms),
        _at_least_two(elements),
        _terms(space, cluster_expansion.parameters, atoms, sublattices, elements),
        composition=[Counter(symbols[site] for site in part.indices) for part in sublattices],
        sublattices=[part.indices for part in sublattices],
        units="eV",
    )
    assert model._composition
    order = short_range_order(_shells(space, atoms), model._composition, elements)
    model._observables = {name: without_repeats(terms) for name, terms in order.items()}
    model._name = f"{atoms.get_chemical_formula()} cluster expansion"
    _check_against_predict(model, cluster_expansion, atoms)
    return model


def _check_arguments(cluster_expansion: Any, atoms: Any) -> None:
    try:
        from ase import Atoms
        from icet import ClusterExpansion
    except ImportError as error:
        raise InputError(
            f'from_icet needs icet and ASE ({error}). Install them with: pip install "tmmc-mpi[icet]"'
        ) from None
    if isinstance(cluster_expansion, str | os.PathLike):
        raise InputError(
            "from_icet does not open files, since a .ce file can run code. If you trust this one, pass "
            f"icet.ClusterExpansion.read({str(cluster_expansion)!r})."
        )
    if not isinstance(cluster_expansion, ClusterExpansion) or not isinstance(atoms, Atoms):
        raise InputError(
            "from_icet takes an icet ClusterExpansion and then ASE Atoms, not "
            f"{type(cluster_expansion).__name__} and {type(atoms).__name__}."
        )
    if not np.isfinite(cluster_expansion.parameters).all():
        raise InputError("Some parameters of this cluster expansion are not finite numbers; fit it again.")


def _at_least_two(elements: list[str]) -> list[str]:
    if len(elements) < 2:
        raise InputError(
            f"The structure is pure {elements[0]}, and its composition is the alloy's. "
            "Put the other elements on some sites first, as in atoms.symbols[:8] = 'Cu'."
        )
    return elements


def _sublattices(space: Any, atoms: Any) -> list[Any]:
    """As in icet, the sites that allow the same elements make one."""
    symbols, known = atoms.get_chemical_symbols(), sorted(set().union(*space.chemical_symbols))
    if unknown := sorted(set(symbols) - set(known)):
        raise InputError(
            f"The structure has {', '.join(unknown)}, but the cluster expansion knows only "
            f"{', '.join(known)}. Change atoms.symbols."
        )
    if fault := _why_no_supercell(space, atoms):
        raise InputError(
            f"The structure is not a supercell of the cluster expansion's lattice: {fault}. Build it with "
            "cluster_expansion.primitive_structure.repeat(...), unrelaxed, and write a vacancy as X."
        )
    sublattices = [part for part in space.get_sublattices(atoms) if len(part.indices)]
    for part in sublattices:
        for site in part.indices:
            if symbols[site] not in part.chemical_symbols:
                raise InputError(
                    f"Site {site} of the structure has {symbols[site]}, but its sublattice allows only "
                    f"{', '.join(part.chemical_symbols)}. Change atoms.symbols."
                )
    return sublattices


def _why_no_supercell(space: Any, atoms: Any) -> str | None:
    primitive = space.primitive_structure
    if not len(atoms) or not atoms.pbc.all() or atoms.cell.rank < 3:
        return "it needs sites, and a cell that is periodic in all three directions"
    multiples = np.linalg.solve(primitive.cell.T, atoms.cell.T).T
    if np.abs((multiples - np.rint(multiples)) @ primitive.cell).max() > 1e-3:
        return "its cell vectors are not whole multiples of the primitive ones"
    if len(atoms) != (sites := len(primitive) * round(abs(np.linalg.det(np.rint(multiples))))):
        return f"it has {len(atoms)} atoms in a cell of {sites} sites"
    try:
        space.get_sublattices(atoms)
    except (RuntimeError, ValueError):
        return "some atoms are not on the lattice's sites"
    places = np.rint(atoms.get_scaled_positions() * 1e4 + 0.123) % 1e4  # away from any simple fraction
    return "two atoms are on one site" if len(np.unique(places, axis=0)) < len(atoms) else None


def _orbits(space: Any, atoms: Any) -> list[Any]:
    try:
        listed = space.orbit_list.get_supercell_orbit_list(atoms, space.fractional_position_tolerance)
    except (RuntimeError, ValueError) as error:
        raise InputError(
            "icet cannot match the structure to the cluster expansion's lattice; build it with "
            f"cluster_expansion.primitive_structure.repeat(...). icet says: {str(error).splitlines()[0]}"
        ) from None
    return list(listed.orbits)


def _clusters(orbit: Any) -> Array:
    return np.array([[site.index for site in each.lattice_sites] for each in orbit.clusters], np.int32)


def _terms(
    space: Any, parameters: Floats, atoms: Any, sublattices: list[Any], elements: list[str]
) -> list[Term]:
    """icet's cluster vector holds means over orbits, and its product with the parameters is per site."""
    sites = len(atoms)
    functions: dict[int, Floats] = {}
    for part in sublattices:
        functions |= dict.fromkeys(part.indices, _point_functions(space, part, atoms, elements))
    remaining = iter(sites * np.asarray(parameters, float))
    terms = [Term([[0]], np.full(len(elements), next(remaining)))]
    for orbit in _orbits(space, atoms):
        used = [(each, value) for each in orbit.cluster_vector_elements if (value := next(remaining))]
        if not used:
            continue
        if len(elements) ** orbit.order > MOST_ENTRIES:
            raise InputError(
                f"Clusters of {orbit.order} sites with {len(elements)} elements need too large a table; "
                "prune them from the expansion."
            )
        clusters, table = _clusters(orbit), np.zeros((len(elements),) * orbit.order)
        for element, parameter in used:
            for permutation in element["site_permutations"]:
                numbers = np.array(element["multicomponent_vector"])[permutation]
                factors = [functions[site][number] for site, number in zip(clusters[0], numbers, strict=True)]
                table += parameter / element["multiplicity"] * functools.reduce(np.multiply.outer, factors)
        terms.append(Term(clusters, table))
    return terms


def _point_functions(space: Any, sublattice: Any, atoms: Any, elements: list[str]) -> Floats:
    """By function and element. One that is absent here copies another, so that it widens no bound."""
    from ase.data import atomic_numbers

    allowed = sorted(sublattice.chemical_symbols, key=atomic_numbers.get)
    present = sorted(set(atoms.symbols[list(sublattice.indices)]))
    species = [allowed.index(element if element in present else present[0]) for element in elements]
    return np.round(
        [
            [space.evaluate_cluster_function(len(allowed), number, each) for each in species]
            for number in range(len(allowed) - 1)
        ],
        _DIGITS,
    )


def _shells(space: Any, atoms: Any) -> list[Array]:
    """From a space of their own, since the expansion's orbits may have been pruned or merged."""
    from icet import ClusterSpace

    pairs = ClusterSpace(
        space.primitive_structure,
        space.cutoffs[:1],
        space.chemical_symbols,
        symprec=space.symprec,
        position_tolerance=space.position_tolerance,
    )
    return [_clusters(orbit) for orbit in _orbits(pairs, atoms) if orbit.order == 2]


def _check_against_predict(model: Model, cluster_expansion: Any, atoms: Any) -> None:
    assert model._composition
    generator, trial = np.random.default_rng(0), atoms.copy()
    for _ in range(_CHECKED_ARRANGEMENTS):
        configuration = random_arrangement(*model._composition, generator)
        trial.set_chemical_symbols([model._values[value] for value in configuration])
        ours, theirs = total(model._terms, configuration) / len(atoms), cluster_expansion.predict(trial)
        if not abs(ours - theirs) <= _MISMATCH * np.abs(cluster_expansion.parameters).sum():
            raise InputError(
                f"This cluster expansion could not be converted: it predicts {theirs:.12g} per site for an "
                f"arrangement to which its clusters give {ours:.12g}. from_icet is known to work with "
                "icet 4.0; or write the terms out, with tmmc_mpi.Model."
            )
