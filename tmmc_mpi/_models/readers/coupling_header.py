"""Decide what the numbers on a coupling file's first row mean, by holding them against the rest."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats

_ORDINARY_FIELD = 10  # a whole number up to this is believable as a field in any file


class HeaderError(Exception):
    """The first row contradicts the rest of the file, or can be read in two ways."""


class Entries(NamedTuple):
    """Rows `i j w` as the file has them: a bond where i and j differ, else a field."""

    pairs: Array
    weights: Floats
    lines: Array

    @property
    def is_field(self) -> Array:
        return self.pairs[:, 0] == self.pairs[:, 1]

    @property
    def counts(self) -> tuple[int, int]:
        """What a header may count: all rows, or the bonds alone."""
        return len(self.pairs), int(np.count_nonzero(~self.is_field))

    @property
    def first_index(self) -> int:
        return int(self.pairs.min(initial=1))

    @property
    def last_index(self) -> int:
        return int(self.pairs.max(initial=0))

    @property
    def sites(self) -> int:
        return self.last_index - self.first_index + 1


def is_header(row: Floats, rest: Entries, is_matrix_market: bool) -> bool:
    """Whether the first row is a header. Three numbers may be `N N M`, `N M x`, a bond or a field."""
    if len(row) < 3 or is_matrix_market:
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
        raise HeaderError(
            f"this could be a header or a {'field' if first == second else 'bond'}. If it is a header, "
            "delete it. If not, put a header 'N M' (sites, rows) above it."
        )
    return False


def declared_sites(header: Floats, rest: Entries) -> int:
    """The number of sites, once the header is seen to agree with the rows."""
    if (header[:2] % 1).any() or (header[:2] < 0).any():
        raise HeaderError("this is neither a header of whole numbers nor a row 'i j w'. Correct it.")
    sites = int(header[0])
    rows, bonds = rest.counts
    if len(header) == 1:
        if sites not in (rest.sites, rows, bonds):
            raise HeaderError(
                f"the header {sites} counts neither the sites ({rest.sites}) nor the rows ({rows}). "
                "Check that the file is complete, and write the header as 'N M' (sites, rows)."
            )
        return rest.sites
    is_matrix_shape = len(header) == 3 and header[0] == header[1] and header[1] not in rest.counts
    count = header[2] if is_matrix_shape else header[1]
    if count not in rest.counts:
        raise HeaderError(
            f"the header promises {count:.12g} rows, but {rows} follow ({bonds} of them bonds). "
            "Check that the file is complete. If this line is no header, put 'N M' (sites, rows) above it."
        )
    return sites
