"""Read a text table of E and ln n(E), from which a run can start."""

from pathlib import Path

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._readers.compression import unpacked
from tmmc_mpi._readers.faults import Fault, blaming, refuse_any
from tmmc_mpi._readers.number_table import NumberTable, Rows, numbers
from tmmc_mpi._settings.text import as_text, read_bytes

_WHAT = "table of ln n(E)"


def read_dos_table(path: Path) -> tuple[Floats, Floats]:
    """Energies, ascending, and ln n. Rows with ln n = -inf are levels that do not exist, and are left out."""
    with blaming(f"{_WHAT} {path}"):
        return _levels(NumberTable(as_text(unpacked(read_bytes(path, _WHAT)), path, _WHAT), columns=2))


def _levels(table: NumberTable) -> tuple[Floats, Floats]:
    blocks = list(table.blocks())
    cells = [text.split() for rows in blocks for text in rows.texts]
    lines = np.concatenate([rows.lines for rows in blocks])
    width = max(2, len(cells[0]))
    # An empty cell would shift the next column into its place.
    refuse_any(
        np.array([len(row) != width for row in cells]),
        lines,
        f"expected {width} columns, with E and ln n first. Fill every cell, and make all rows equally long.",
    )
    first, second = _columns(table, width)
    wanted = Rows([f"{row[first]} {row[second]}" for row in cells], lines)
    energy, ln_dos = numbers(wanted, 2, "E and ln n").T

    exists = ln_dos != -np.inf
    is_finite = np.isfinite(energy) & np.isfinite(ln_dos)
    refuse_any(exists & ~is_finite, lines, "E and ln n must be finite. Correct the row or delete it.")
    order = np.flatnonzero(exists)[np.argsort(energy[exists], kind="stable")]
    energy, ln_dos, lines = energy[order], ln_dos[order], lines[order]
    refuse_any(np.diff(energy) == 0, lines[1:], "this energy is listed twice. Keep one row per level.")
    if len(energy) < 2:
        raise Fault("there are fewer than two levels. Give one row 'E ln_n' per level.")
    return energy, ln_dos


def _columns(table: NumberTable, width: int) -> list[int]:
    """The first two, unless the names that `export` writes are found over others."""
    names = [name.lower() for name in table.headings[-1]] if table.headings else []
    if "energy" not in names or "ln_dos" not in names:
        return [0, 1]
    if len(names) != width:
        raise Fault(
            f"the heading names {len(names)} columns, but the rows have {width}. "
            "Give every column a name and every cell a number."
        )
    return [names.index("energy"), names.index("ln_dos")]
