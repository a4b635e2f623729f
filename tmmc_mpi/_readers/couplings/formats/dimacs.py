"""DIMACS graphs: `p edge N M`, then `e i j` or `e i j w`, or the arcs `a i j w` of `p sp`."""

import re
from itertools import chain

from tmmc_mpi._readers.couplings.entries import (
    UNWEIGHTED,
    EntryChecker,
    check_count,
    problem_line,
    table_without,
    whole_numbers,
)
from tmmc_mpi._readers.couplings.remarks import with_remarks
from tmmc_mpi._readers.couplings.terms import ListedTerms, Reading, TextFile, without_loops
from tmmc_mpi._readers.faults import Fault


def read(file: TextFile, reading: Reading) -> ListedTerms | None:
    if (found := problem_line(file.text, "w?cnf")) and len(found[0]) > 1:
        raise Fault("this is a formula of clauses, and not a graph. Write it as a QUBO first.", found[1])
    found = problem_line(file.text, "edges?|col|sp")
    if not found or not re.search(r'(?im)^[ \t"]*[ea][ \t,;"]+\d', file.text):
        return None
    words, line = found
    sites, count = whole_numbers(words, "p edge nodes edges", 2, line)
    reading.check_size(line, sites, count / 2)
    if node := re.search(r'(?im)^[ \t"]*n[ \t,;"]', file.text):
        raise Fault(
            "DIMACS does not say what a node's value adds to the energy. "
            "Write a field as 'e i i h', or delete the lines that begin with n.",
            file.text.count("\n", 0, node.start()) + 1,
        )
    rows = re.sub(r'(?im)^[ \t"]*[ea](?=[ \t,;"])', "", file.text)
    blocks = table_without("cpdvx", rows, 2).blocks()  # d, v and x record how the graph was made
    top = next(blocks)
    width = 2 if len(top.texts[0].split()) == 2 else 3
    entries = EntryChecker(reading, copies=2, takes_loops=True).all_entries(chain([top], blocks), width)
    # Published graphs often list each edge in both directions, and count them either way.
    listed, bonds = entries.counts
    halves = (both // 2 for both in (listed, 2 * listed - bonds) if both % 2 == 0)
    check_count(count, (listed, *halves), "edges", line)
    terms = entries.terms(sites, form="DIMACS", repeats="once", notes=[UNWEIGHTED] * (width == 2))
    return with_remarks(without_loops(terms) if width == 2 else terms, file, reading)
