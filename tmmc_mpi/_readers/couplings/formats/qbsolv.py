"""qbsolv's .qubo: `p qubo topology maxNodes nNodes nCouplers`, then rows `i j w` numbered from 0."""

from dataclasses import replace

from tmmc_mpi._readers.couplings.entries import (
    EntryChecker,
    check_count,
    problem_line,
    table_without,
    whole_numbers,
)
from tmmc_mpi._readers.couplings.remarks import stated, stated_offset
from tmmc_mpi._readers.couplings.terms import ListedTerms, Reading, TextFile


def read(file: TextFile, reading: Reading) -> ListedTerms | None:
    if not (found := problem_line(file.text, "qubo")):
        return None
    words, line = found
    sites, nodes, couplers = whole_numbers(words[1:], "p qubo topology maxNodes nNodes nCouplers", 3, line)
    reading.check_size(line, sites, couplers)
    entries = EntryChecker(reading).all_entries(table_without("cp", file.text, 3).blocks(), 3)
    rows, bonds = entries.counts
    check_count(couplers, (bonds,), "couplers", line)
    check_count(nodes, (rows - bonds,), "node weights", line)
    terms = entries.terms(sites, 0, form="qbsolv", variables="binary", fixes_sign=True)

    # bqp2qubo leaves these two in comments.
    scale, offset = stated(file.text, "scale"), stated_offset(file.text) or 0.0
    if scale in (None, 1):
        return replace(terms, offset=offset)
    return replace(
        terms, weights=scale * terms.weights, offset=scale * offset, notes=[f"scaled by {scale:g}"]
    )
