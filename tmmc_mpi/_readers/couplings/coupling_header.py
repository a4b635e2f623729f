"""Decide what the numbers on a coupling file's first row mean, by holding them against the rest."""

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._readers.couplings.entries import Entries
from tmmc_mpi._readers.faults import Fault

_ORDINARY_FIELD = 10  # a whole number up to this is believable as a field in any file


def is_header(row: Floats, rest: Entries, line: int) -> bool:
    """Whether the first row is a header. Three numbers may be `N N M`, `N M x`, a bond or a field."""
    if len(row) < 3:
        return True
    first, second, third = row
    if not len(rest.pairs) or min(first, second) < 1:
        return False
    covers_sites = first >= rest.last_index
    counts_rows = second in rest.counts

    if first == second:
        counts_rows |= third in rest.counts
        fields = rest.is_field
        usual_size = max(_ORDINARY_FIELD, 2 * np.abs(rest.weights[fields]).max(initial=0))
        could_be_entry = third <= usual_size and first not in rest.pairs[fields, 0]
        looks_like_header = covers_sites and (counts_rows or third % 1 == 0)
    else:
        could_be_entry = second <= max(first, rest.last_index) + 1
        looks_like_header = covers_sites or counts_rows

    if not could_be_entry:
        return bool(looks_like_header)
    if covers_sites and counts_rows:
        raise Fault(
            f"this could be a header or a {'field' if first == second else 'bond'}. If it is a header, "
            "delete it. If not, put a header 'N M' (sites, rows) above it.",
            line,
        )
    return False


def is_header_of_fields(row: Floats, rest: Entries, has_short_fields: bool) -> bool:
    """Whether two numbers above weighted rows are `N M`, and not a field `i h`."""
    if not has_short_fields:
        return bool(row[0] > 0 and row[1] >= 0 and row[1] % 1 == 0)
    could_count = row[1] % 1 == 0 and row[1] >= min(rest.counts[1], _ORDINARY_FIELD)
    return bool(row[0] >= max(1, rest.last_index) and could_count)


def is_header_of_edges(row: Floats, rest: Entries, line: int) -> bool:
    """Whether two numbers above rows `i j` are `N M`, and not one more edge."""
    sites, count = row
    if not len(rest.pairs) or sites < rest.sites:
        return False
    if sites == count or count > max(sites, rest.last_index) + 1:
        return True
    if count == len(rest.pairs):
        raise Fault(
            "this could be a header or a bond. If it is a header, delete it. "
            "If not, write the row further down.",
            line,
        )
    return False


def declared_sites(header: Floats, rest: Entries, line: int) -> int:
    """The number of sites, once the header is seen to agree with the rows."""
    if (header[:2] % 1).any() or (header[:2] < 0).any():
        raise Fault("this is neither a header of whole numbers nor a row 'i j w'. Correct it.", line)
    sites = int(header[0])
    rows, bonds = rest.counts
    if len(header) == 1:
        if sites not in (rest.sites, rows, bonds):
            raise Fault(
                f"the header {sites} counts neither the sites ({rest.sites}) nor the rows ({rows}). "
                "Check that the file is complete, and write the header as 'N M' (sites, rows).",
                line,
            )
        return rest.sites
    is_matrix_shape = len(header) == 3 and header[0] == header[1] and header[1] not in rest.counts
    count = header[2] if is_matrix_shape else header[1]
    if count not in rest.counts:
        raise Fault(
            f"the header promises {count:.12g} rows, but {rows} follow ({bonds} of them bonds). "
            "Check that the file is complete. If this line is no header, put 'N M' (sites, rows) above it.",
            line,
        )
    return sites
