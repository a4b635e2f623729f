"""The .qs of Zimpl and QOBLIB: `N M`, then one triangle of the symmetric Q of x'Qx + ObjectiveOffset."""

import re
from dataclasses import replace
from itertools import chain

from tmmc_mpi._readers.couplings.entries import EntryChecker, check_count, table_without, whole_numbers
from tmmc_mpi._readers.couplings.remarks import stated_offset
from tmmc_mpi._readers.couplings.terms import ListedTerms, Reading, TextFile
from tmmc_mpi._readers.number_table import Rows, numbers

_MARK = re.compile(r'(?im)^[ \t"]*[#c][ \t,;"]*(?:ObjectiveOffset|Vars[ \t,;"]+Non-zeros)')


def read(file: TextFile, reading: Reading) -> ListedTerms | None:
    if ".qs" not in file.suffixes and not _MARK.search(file.text, 0, 2**16):
        return None
    # Zimpl's options put `p` before the sizes, and `c` before comments.
    blocks = table_without("c", re.sub(r'(?m)^"?p\b', "", file.text, count=1), 3).blocks()
    top = next(blocks)
    words, line = top.texts[0].split(), top.lines[0]
    # Its first version had the offset on this line, and did not halve the terms off the diagonal.
    is_early = bool(re.search(r'Non-zeros[ \t,;"]+Offset', file.text[: 2**16]))
    sites, count = whole_numbers(words[:2] if is_early else words, "variables non-zeros", 2, line)
    reading.check_size(line, sites, count - sites)
    entries = EntryChecker(reading).all_entries(chain([top.after(1)], blocks), 3)
    check_count(count, entries.counts[:1], "rows", line)
    terms = entries.terms(sites, form="Zimpl QUBO", variables="binary", fixes_sign=True)
    if is_early:
        offset = numbers(Rows(top.texts[:1], top.lines[:1]), 3, "'variables non-zeros offset'")[0, 2]
        return replace(terms, offset=offset)
    return replace(
        terms,
        weights=terms.weights * (2 - entries.is_field),
        offset=stated_offset(file.text) or 0.0,
        notes=["rows off the diagonal counted twice"],
    )
