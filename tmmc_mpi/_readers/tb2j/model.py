"""The model of a supercell, built from an exchange file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tmmc_mpi._data.arrays import Array
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._geometry.lattice import Lattice
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.model import Model
from tmmc_mpi._models.terms.term import Term
from tmmc_mpi._models.vectors.magnetizations import MOST_SUBLATTICES
from tmmc_mpi._models.vectors.model import VectorModel
from tmmc_mpi._models.vectors.unit_vectors import UnitVectors
from tmmc_mpi._readers.compression import first_bytes, unpacked
from tmmc_mpi._readers.faults import Fault, blaming
from tmmc_mpi._readers.tb2j.cell import MagneticCell, magnetic_cell
from tmmc_mpi._readers.tb2j.checks import check_exchange
from tmmc_mpi._readers.tb2j.exchange_file import ExchangeFile, parse_exchange
from tmmc_mpi._readers.tb2j.remarks import doubts, folding, understood
from tmmc_mpi._settings import values
from tmmc_mpi._settings.job import Job

_MOST_BYTES = 2**30
_MOST_NUMBERS = 50_000_000  # of all bonds, a tensor having nine; setting up then takes a few GB
_COMPENSATED = 0.02  # the largest net moment of an antiferromagnet, over the sum of its moments


def from_tb2j(
    path: str | os.PathLike[str],
    size: int | str | Sequence[int],
    anisotropy: float = 0.0,
    cutoff: float | None = None,
    tensors: bool | None = None,
) -> Model:
    """The classical magnet of TB2J's exchange.out, in meV and kelvin. Printing it shows what was understood.

    Its energy is TB2J's, -sum over i != j of J s_i . s_j + s_i . J_ani . s_j + D . (s_i x s_j), with unit
    vectors. `size` counts cells along the three edges; fewer numbers are for the edges that couplings lead
    along. `anisotropy` K adds -K s_z^2 at every site, and `cutoff` leaves out pairs that are more angstroms
    apart. D and J_ani are taken unless the file says that it is collinear, or `tensors` says otherwise.
    Sites are the atoms that have couplings, in the file's order, and are numbered as in a `Lattice`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("from_tb2j takes the path of an exchange.out.")
    if not isinstance(tensors, bool | np.bool_ | None):
        raise InputError(f"tensors={tensors!r}: give True or False, or None to follow the file.")
    anisotropy = _number("anisotropy", anisotropy or 0.0)
    cutoff = None if cutoff is None else _number("cutoff", cutoff)
    path = Path(path, "exchange.out") if Path(path).is_dir() else Path(path)
    with blaming(f"exchange file {path}"):
        file = parse_exchange(_text_of(path))
        # A collinear calculation has no single-ion anisotropy, so one that is listed was added on purpose.
        if tensors is not None and not tensors:
            file.single_ion = {}
        tensors = not file.collinear if tensors is None else bool(tensors)
        check_exchange(file, tensors)
        cell = magnetic_cell(file, tensors, cutoff)
    return ExchangeModel(path.name, file, cell, _sides(size, cell), anisotropy, tensors)


def is_exchange_file(job: Job) -> bool:
    return isinstance(job.model, Path) and job.model.suffix != ".py"


def model_from_exchange(job: Job) -> Hamiltonian:
    if job.samples or job.disorder_seed is not None or job.parameters:
        raise InputError("An exchange file is one model; it takes --size and --anisotropy, and no samples.")
    if job.size is None and job.model.exists():
        raise InputError(
            "An exchange file needs the number of cells along each edge, such as --size 24x24x1."
        )
    return from_tb2j(job.model, job.size or 1, job.anisotropy or 0.0)._hamiltonian(job)


class ExchangeModel(Model):
    def __init__(
        self,
        source: str,
        file: ExchangeFile,
        cell: MagneticCell,
        sides: Array,
        anisotropy: float,
        tensors: bool,
    ) -> None:
        basis = np.array([file.atoms[name].position for name in cell.names]) @ np.linalg.inv(file.cell)
        boundary = np.where(cell.extended, "periodic", "open").tolist()
        grid = Lattice(size=sides.tolist(), vectors=file.cell, basis=basis, boundary=boundary)
        members = dict(zip(cell.names, np.arange(grid.sites).reshape(-1, len(basis)).T, strict=True))
        on_site = {name: file.single_ion.get(name, 0) + np.diag([0, 0, anisotropy]) for name in cell.names}
        terms = _exchange_terms(grid, cell) + [
            Term(np.column_stack([members[name]] * 2), -matrix)
            for name, matrix in on_site.items()
            if matrix.any()
        ]
        sublattices = members if 1 < len(members) <= MOST_SUBLATTICES else None
        super().__init__(grid, UnitVectors(3), terms, units="meV", sublattices=sublattices)
        assert isinstance(self._source, VectorModel)
        self._vectors = self._source
        order = self._vectors.order
        moments = np.tile([file.atoms[name].moment for name in cell.names], grid.sites // len(basis))
        if (
            order.kind == "antiferromagnet"
            and abs(order.patterns[0] @ moments) > _COMPENSATED * moments.sum()
        ):
            self._vectors.order = order = order._replace(kind="ferrimagnet")
        self._vectors.name = ", ".join(
            [f"{(order.kind or 'magnet').capitalize()} of {source}", "x".join(map(str, sides))]
            + [f"K = {anisotropy:g} meV"] * bool(anisotropy)
        )
        notes, caveats = folding(cell, sides)
        self._notes = [*understood(file, cell, tensors, bool(file.single_ion)), *notes]
        self._caveats = [*caveats, *doubts(file, cell, sides)]

    def __str__(self) -> str:
        warnings = (f"Warning: {caveat}" for caveat in self._caveats)
        return "\n".join([self._vectors.name, *self._notes, *self._vectors.notes, *warnings])

    def _hamiltonian(self, job: Job) -> Hamiltonian:
        model = super()._hamiltonian(job)
        return replace(model, notes=self._notes + model.notes, caveats=self._caveats + model.caveats)


def _exchange_terms(grid: Lattice, cell: MagneticCell) -> list[Term]:
    cells = grid.sites // len(cell.names)
    if cells * np.where(cell.is_scalar, 1, 9).sum() > _MOST_NUMBERS:
        raise InputError(
            f"{cells:,} cells with {len(cell.steps):,} bonds each are past the limit of {_MOST_NUMBERS:,} "
            "couplings, a tensor counting as nine. Use a smaller size, or from_tb2j with cutoff=."
        )
    bonds = np.array(
        [
            grid._translates(pair, np.array([0 * step, step]))
            for pair, step in zip(cell.members, cell.steps, strict=True)
        ]
    )
    scalar = cell.is_scalar
    terms = [Term(bonds[scalar].reshape(-1, 2), np.eye(3), cell.tensors[scalar, 0, 0].repeat(cells))]
    return terms + [Term(*each) for each in zip(bonds[~scalar], cell.tensors[~scalar], strict=True)]


def _number(name: str, given: Any) -> float:
    number = values.parsed(f"{name}={given!r}", values.number, given)
    if not abs(number) < 1e100:
        raise InputError(f"{name}={given!r}: give a finite number.")
    return float(number)


def _sides(size: Any, cell: MagneticCell) -> Array:
    given, sides = values.parsed(f"size={size!r}", values.sides, size), np.ones(3, int)
    if len(given) == 3:
        return np.array(given)
    if len(given) not in (1, cell.extended.sum()):
        raise InputError(
            f"The file's couplings lead along {cell.extended.sum()} edges of its cell, and the size has "
            f"{len(given)} numbers; give three, such as 12x12x12."
        )
    sides[cell.extended] = given
    return sides


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = first_bytes(file, _MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name and the directory.") from None
    if len(data) > _MOST_BYTES:
        raise Fault(f"it has more than {_MOST_BYTES:,} bytes. Run TB2J with a shorter --rcut.")
    data = unpacked(data, _MOST_BYTES)
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
