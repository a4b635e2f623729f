"""A square matrix as text, with or without labels above and beside it."""

from collections.abc import Hashable
from itertools import islice

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._models.readers.cells import Cells, Line, as_numbers, is_number
from tmmc_mpi._models.readers.columns import find_heading, names_a_bond
from tmmc_mpi._models.readers.faults import Fault
from tmmc_mpi._models.readers.formats.matrix import could_be_matrix, labelled_matrix_terms, matrix_terms
from tmmc_mpi._models.readers.remarks import with_remarks
from tmmc_mpi._models.readers.terms import Reading, Terms, TextFile

_MOST_TITLES = 20
_WIDEST_ROW = 4  # a longer row of numbers can only be a matrix's
_MOST_NAMED_COLUMNS = 9  # the letters from a to j would name two sites and a weight


def read(file: TextFile, reading: Reading) -> Terms | None:
    table = Cells(file.text)
    width = len(table.top[-1].cells) if table.top else 0
    if width < 2:
        return None

    def is_row(line: Line) -> bool:
        return len(line.cells) == width and is_number(line.cells[1]) and is_number(line.cells[-1])

    lines = list(islice(table, width + _MOST_TITLES))
    start = next((count for count, line in enumerate(lines) if is_row(line)), len(lines))
    above, body = lines[start - 1].cells if start else [], lines[start:]
    if not body or (width <= _MOST_NAMED_COLUMNS and names_a_bond(above)):
        return None
    has_other_rows = any(len(line.cells) > 2 and is_number(line.cells[0]) for line in lines[:start])
    is_block = all(map(is_row, body)) and len(lines) < width + _MOST_TITLES
    terms = _labelled(above, body) if is_block else None
    if not terms and is_block and not has_other_rows and len(body) == width:
        terms = _unlabelled(body)
    if terms:
        return with_remarks(terms, file, reading)
    if width > _WIDEST_ROW and all(map(is_number, body[0].cells[1:])) and not find_heading(table):
        raise Fault(
            f"these rows are neither 'i j w' nor a square matrix of {width} columns. "
            "Check that the file is complete, or name the columns, as in 'i j weight'.",
            next((line for line in body if not is_row(line)), body[0]).number,
        )
    return None


def _labelled(above: list[str], body: list[Line]) -> Terms | None:
    first = body[0].cells
    width = len(first)
    # Labels that are numbers look like one more row.
    is_numbering = len(body) == width + 1 > 4 and first in (_counting(0, width), _counting(1, width))
    if is_numbering or (len(body) == width and not is_number(first[0])):
        above, body = first, body[1:]
    beside = [line.cells[0] for line in body]
    if len(body) == width - 1 and len(above) <= width and sorted(above[1 - width :]) == sorted(beside):
        is_marked = width > 3 or not all(map(is_number, above + beside))
        if is_marked and len(set(beside)) == len(beside):
            return labelled_matrix_terms(_values(body, 1), _labels(beside), _labels(above[1 - width :]))
    if len(body) == width == len(set(above)) == len(above) > 3 and all(map(is_number, beside)):
        return labelled_matrix_terms(_values(body, 0), _labels(above), _labels(above))
    return None


def _unlabelled(body: list[Line]) -> Terms | None:
    if len(body) > 3:
        return matrix_terms(_values(body, 0)) if is_number(body[0].cells[0]) else None
    if not all(is_number(line.cells[0]) for line in body):
        return None
    # Three rows of three are also rows `i j w`, and are left to be read as such if they can be.
    values = _values(body, 0)
    sites = np.sort(values[:, :2])
    are_rows = (sites >= 0).all() and not (sites % 1).any() and len(np.unique(sites, axis=0)) == len(sites)
    return matrix_terms(values) if could_be_matrix(values) and not are_rows else None


def _counting(start: int, count: int) -> list[str]:
    return [str(number) for number in range(start, start + count)]


def _labels(cells: list[str]) -> list[Hashable]:
    return list(map(int, cells)) if all(cell.isdecimal() for cell in cells) else list(cells)


def _values(lines: list[Line], start: int) -> Floats:
    cells = [cell for line in lines for cell in line.cells[start:]]
    places = (line.number for line in lines for _ in line.cells[start:])
    return as_numbers(cells, places).reshape(len(lines), -1)
