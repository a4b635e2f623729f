"""OR-Library's bqp files: a count of problems, then for each `n entries` and one triangle of a symmetric Q.

Each problem is to maximize x'Qx (J. E. Beasley, OR-Library, "Unconstrained binary quadratic programming").
"""

from dataclasses import replace
from itertools import chain

import numpy as np

from tmmc_mpi._readers.couplings.cells import TextCells, is_number
from tmmc_mpi._readers.couplings.entries import EntryChecker, check_count, whole_numbers
from tmmc_mpi._readers.couplings.terms import ListedTerms, Reading, TextFile
from tmmc_mpi._readers.faults import Fault
from tmmc_mpi._readers.number_table import NumberTable, Rows


def read(file: TextFile, reading: Reading) -> ListedTerms | None:
    if file.problem is None and not _has_its_shape(file.text):
        return None
    blocks = list(NumberTable(file.text, 1).blocks())
    rows = Rows(
        list(chain.from_iterable(block.texts for block in blocks)), np.concatenate([b.lines for b in blocks])
    )
    (count,) = whole_numbers(rows.texts[0].split(), "the number of problems", 1, rows.lines[0])
    starts = [number for number, text in enumerate(rows.texts) if len(text.split()) == 2]
    if file.problem is None and len(starts) != count:
        return None  # a count of sites, and fields `i h`
    check_count(count, (len(starts),), "problems", rows.lines[0])
    if not 1 <= (file.problem or 0) <= count:
        raise Fault(
            f"it holds {count} problem(s) in OR-Library's form. Choose one by adding :1 to :{count} to the "
            "file's name. It is then read as that library defines it, with E = -x'Qx for a symmetric Q."
        )
    start, end = [*starts, len(rows.texts)][(file.problem or 0) - 1 :][:2]
    sites, promised = whole_numbers(rows.texts[start].split(), "variables non-zeros", 2, rows.lines[start])
    reading.check_size(rows.lines[start], sites, promised - sites)
    check_count(promised, (end - start - 1,), "rows", rows.lines[start])
    own = Rows(rows.texts[start + 1 : end], rows.lines[start + 1 : end])
    entries = EntryChecker(reading, copies=2).all_entries([own], 3)
    terms = entries.terms(
        sites, 1, form="OR-Library QUBO", variables="binary", fixes_sign=True, repeats="once"
    )
    notes = ["its maximand x'Qx negated", "rows off the diagonal counted twice"]
    return replace(terms, weights=-terms.weights * (2 - entries.is_field), notes=notes)


def _has_its_shape(text: str) -> bool:
    """One whole number, then two, and then as many rows of three as the second of those says."""
    top = [line.cells for line in TextCells(text).top if is_number(line.cells[0])]
    if [len(cells) for cells in top[:3]] != [1, 2, 3] or not all(map(str.isdecimal, top[0] + top[1])):
        return False
    widths = [len(cells) for cells in top[2:][: int(top[1][1]) + 1]]
    return set(widths[: int(top[1][1])]) == {3} and widths[int(top[1][1]) :] != [3]
