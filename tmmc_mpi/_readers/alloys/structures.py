"""ASE structures on a cluster expansion's lattice: the supercell, and ordered phases to start from."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tmmc_mpi._data.errors import InputError

_SAME_PLACE = 1e-3  # in angstrom


def as_periodic(atoms: Any, primitive: Any) -> Any:
    """A copy that icet accepts. An open side has no length that matters, so it may take the lattice's own."""
    closed = atoms.copy()
    closed.pbc, closed.constraints = True, []
    for side in np.flatnonzero(~atoms.pbc):
        if not atoms.cell[side].any() or not _is_multiple(atoms.cell[side], primitive.cell.array):
            trials = np.repeat(closed.cell.array[None], 3, axis=0)
            trials[:, side] = primitive.cell.array
            spans = np.linalg.det(trials @ trials.transpose(0, 2, 1) + np.diag(~trials[0].any(axis=1)))
            closed.cell[side] = primitive.cell[spans.argmax()]
    return closed


def _is_multiple(vectors: Any, cell: Any) -> bool:
    multiples = np.linalg.solve(cell.T, vectors.T).T
    return bool(np.abs((multiples - np.rint(multiples)) @ cell).max() <= _SAME_PLACE)


def sublattices_of(space: Any, atoms: Any) -> list[Any]:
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
    if not len(atoms) or atoms.cell.rank < 3:
        return "it needs sites, and a cell with three edges"
    if not _is_multiple(atoms.cell.array, primitive.cell.array):
        return "its cell vectors are not whole multiples of the primitive ones"
    if len(atoms) != (sites := len(primitive) * round(atoms.cell.volume / primitive.cell.volume)):
        return f"it has {len(atoms)} atoms in a cell of {sites} sites"
    try:
        space.get_sublattices(atoms)
    except (RuntimeError, ValueError):
        return "some atoms are not on the lattice's sites"
    places = np.rint(atoms.get_scaled_positions() * 1e4 + 0.123) % 1e4  # away from any simple fraction
    return "two atoms are on one site" if len(np.unique(places, axis=0)) < len(atoms) else None


def start_symbols(starts: Any, atoms: Any, primitive: Any) -> list[Any] | None:
    """Each ASE structure as the symbols that it puts on the sites of `atoms`. Lists of symbols are kept."""
    from ase import Atoms

    if starts is None:
        return None
    if isinstance(starts, Atoms):
        starts = [starts]
    if not isinstance(starts, Iterable) or isinstance(starts, str):
        raise InputError("starts= takes a list of ASE structures.")
    return [
        _tiled(as_periodic(start, primitive), atoms, f"starts[{number}]")
        if isinstance(start, Atoms)
        else start
        for number, start in enumerate(starts)
    ]


def _tiled(start: Any, atoms: Any, name: str) -> list[str]:
    """Sites are matched by position, so a structure's unit cell will do, with its atoms in any order."""
    from scipy.spatial import KDTree

    if not len(start) or start.cell.rank < 3 or not _is_multiple(atoms.cell.array, start.cell.array):
        raise InputError(
            f"{name} does not tile the supercell. Give it unrelaxed, on the cluster expansion's lattice, and "
            "choose a supercell that is a whole number of its cells."
        )
    # The second remainder turns the 1.0 that rounding can leave into 0.
    own, wanted = (start.cell.scaled_positions(each.positions) % 1 % 1 for each in (start, atoms))
    nearest = KDTree(own, boxsize=1).query(wanted)[1]
    if not _is_multiple(atoms.positions - start.positions[nearest], start.cell.array):
        raise InputError(
            f"{name} does not have an atom on every site of the lattice. Give it unrelaxed, with the origin "
            "of the supercell, and write a vacancy as X."
        )
    return [start.symbols[site] for site in nearest.tolist()]
