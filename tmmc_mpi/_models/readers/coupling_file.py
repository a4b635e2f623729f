"""Read a user's Ising problem from rows `i j w`. The accepted forms are in docs/coupling-files.md."""

import re
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.readers.coupling_header import Entries, HeaderError, declared_sites, is_header
from tmmc_mpi._models.readers.number_table import NumberTable, Rows

_ROW = "3 numbers, 'i j w'"
_GENEROUS_ROW_BYTES = 200
_BINARY_VARIABLES = re.compile(r"vartype\s*[=:]\s*binary|^p\s+qubo", re.IGNORECASE | re.MULTILINE)
_WEIGHT_NAMES = {"w", "weight", "coupling", "value", "jij", "j_ij"}


@dataclass(frozen=True, eq=False)
class CouplingFile:
    """Bonds and fields with no sign applied. Equivalent files give identical arrays."""

    sites: int
    bonds: NDArray[np.int32]  # (M, 2), from 0, each with i < j, sorted; none has weight zero
    weights: Floats
    fields: Floats
    first_index: int
    header: str | None = None

    def describe(self) -> str:
        """What was read, so that the user can see a misunderstanding."""
        summary = (
            f"{_counted(self.sites, 'site')} numbered from {self.first_index}, "
            f"{_counted(len(self.bonds), 'bond')}, {_counted(np.count_nonzero(self.fields), 'field')}, "
            + (f"header '{self.header}'" if self.header else "no header")
        )
        is_used = self.fields != 0
        is_used[self.bonds.ravel()] = True
        unused = np.flatnonzero(~is_used) + self.first_index
        if not len(unused):
            return summary
        listed = ", ".join(map(str, unused[:5])) + (", ..." if len(unused) > 5 else "")
        return f"{summary}; {_counted(len(unused), 'unused site number')} ({listed}) kept as free spins"


def read_couplings(path: Path, max_sites: int, max_bonds: int) -> CouplingFile:
    """Read the file, or raise InputError with the line that is wrong, ambiguous or past a limit."""
    _refuse_huge_file(path, max_sites, max_bonds)
    table = NumberTable(path, "coupling file", columns=3)
    blocks = table.blocks()
    top = next(blocks)
    _refuse_other_formats(table)
    limits = _Limits(table, max_sites, max_bonds)

    # Only the rest of the file can tell whether the first row is a header.
    first, line = Rows(top.texts[:1], top.lines[:1]), top.lines[0]
    row = table.numbers(first, min(3, len(first.texts[0].split())), _ROW)[0]
    table.refuse_any(~np.isfinite(row).all(keepdims=True), first.lines, "a number is not finite. Correct it.")
    if len(row) == 2:
        limits.check(line, sites=row[0], bonds=row[1] - row[0])  # up to N of the rows may be fields
    entries = _joined([limits.entries(rows) for rows in chain([top.after(1)], blocks)])
    try:
        has_header = is_header(row, entries, table.text.startswith("%%MatrixMarket"))
        if not has_header:
            entries = _joined([limits.entries(first), entries])
        sites = declared_sites(row, entries) if has_header else entries.sites
    except HeaderError as error:
        raise table.error(line, str(error)) from None

    limits.check(line if has_header else entries.lines[entries.pairs.argmax() // 2], sites=sites)
    table.refuse_any(
        np.maximum(*entries.pairs.T) >= sites + entries.first_index,
        entries.lines,
        f"a site is beyond the {sites} that the header declares, numbered from {entries.first_index}. "
        "Correct the row or the header.",
    )
    return _in_canonical_order(
        table, entries, sites, " ".join(first.texts[0].split()) if has_header else None
    )


@dataclass
class _Limits:
    """Turns blocks into entries, and stops at the first block that passes a limit."""

    table: NumberTable
    max_sites: int
    max_bonds: int
    bonds_seen: int = 0

    def check(self, line: int, sites: float = 0, bonds: float = 0) -> None:
        if sites > self.max_sites:
            raise self.table.error(
                line, f"more than the limit of {self.max_sites:,} sites. Number the sites without gaps."
            )
        if bonds > self.max_bonds:
            raise self.table.error(
                line, f"more than the limit of {self.max_bonds:,} bonds. Use a smaller problem."
            )

    def entries(self, rows: Rows) -> Entries:
        values = self.table.numbers(rows, 3, _ROW)
        pairs, refuse_any = values[:, :2], self.table.refuse_any
        refuse_any(np.any(~np.isfinite(values), axis=1), rows.lines, "a number is not finite. Correct it.")
        refuse_any(
            ((pairs < 0) | (pairs != np.floor(pairs))).any(axis=1),
            rows.lines,
            "sites must be whole numbers from 0 or 1. Write the row as 'i j w'.",
        )
        if len(values):
            self.check(rows.lines[pairs.argmax() // 2], sites=pairs.max())
            bond_lines = rows.lines[pairs[:, 0] != pairs[:, 1]]
            room = self.max_bonds - self.bonds_seen
            self.bonds_seen += len(bond_lines)
            if len(bond_lines) > room:
                self.check(bond_lines[room], bonds=self.bonds_seen)
        return Entries(pairs.astype(np.int32), values[:, 2].copy(), rows.lines.astype(np.int32))


def _joined(parts: list[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def _in_canonical_order(table: NumberTable, entries: Entries, sites: int, header: str | None) -> CouplingFile:
    first_index = entries.first_index
    low, high = np.minimum(*entries.pairs.T) - first_index, np.maximum(*entries.pairs.T) - first_index
    keys = low.astype(np.int64) * sites + high
    order = np.argsort(keys)
    low, high, weights = low[order], high[order], entries.weights[order]
    if len(repeats := np.flatnonzero((low[1:] == low[:-1]) & (high[1:] == high[:-1]))):
        raise _listed_twice(table, entries, np.flatnonzero(keys == keys[order[repeats[0]]]))
    del keys, order  # 160 MB at ten million bonds
    if not weights.any():
        raise InputError(f"The {table.name} has no bond or field other than zero. Add rows 'i j w'.")

    is_field = low == high
    fields = np.zeros(sites)
    fields[low[is_field]] += weights[is_field]
    is_bond = ~is_field & (weights != 0)
    bonds = np.column_stack([low[is_bond], high[is_bond]])
    return CouplingFile(sites, bonds, weights[is_bond], fields, first_index, header)


def _listed_twice(table: NumberTable, entries: Entries, rows: Array) -> InputError:
    i, j = entries.pairs[rows[1]]
    entry = f"field on site {i}" if i == j else f"bond {i}-{j}"
    return table.error(
        entries.lines[rows[1]],
        f"the {entry} is already on line {entries.lines[rows[0]]}. "
        "The two could be meant to add or to count once: keep one row with the total weight.",
    )


def _refuse_huge_file(path: Path, max_sites: int, max_bonds: int) -> None:
    try:
        size = path.stat().st_size
    except OSError:
        return  # reading it will explain
    if size > _GENEROUS_ROW_BYTES * (max_sites + max_bonds) + 2**20:
        raise InputError(
            f"The coupling file {path} has {size:,} bytes, too many for the limit of {max_bonds:,} bonds. "
            "Use a smaller problem."
        )


def _refuse_other_formats(table: NumberTable) -> None:
    """Some files have rows of three numbers that would read well and mean something else."""
    if found := _BINARY_VARIABLES.search(table.text, 0, 2**16):
        raise table.error(
            table.text.count("\n", 0, found.start()) + 1,
            "this is a QUBO, with variables 0 and 1. Convert it to spins -1 and +1.",
        )
    names = [name.lower() for name in table.headings[-1]] if table.headings else []
    if len(names) == 3 and (_WEIGHT_NAMES.intersection(names[:2]) or names == ["j", "i", "j"]):
        raise InputError(
            f"The {table.name} has the columns {', '.join(names)}. Put them in the order i, j, w."
        )


def _counted(count: int | np.integer, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
