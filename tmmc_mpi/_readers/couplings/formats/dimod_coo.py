"""dimod's COO text: rows `i j bias` under `# vartype=SPIN` or `BINARY`."""

from dataclasses import replace

import numpy as np

from tmmc_mpi._readers.couplings.cells import TextCells, is_number
from tmmc_mpi._readers.couplings.formats import rows
from tmmc_mpi._readers.couplings.remarks import vartype
from tmmc_mpi._readers.couplings.terms import ListedTerms, Reading, TextFile


def read(file: TextFile, reading: Reading) -> ListedTerms | None:
    if not vartype(file.text):
        return None
    if not all(len(cells) == 3 and is_number(cells[0]) for _, cells in TextCells(file.text).top):
        return None  # another kind of table, which has borrowed the remark
    if reading.unused_sites == "keep":
        terms = rows.read(file, reading)
    else:
        # To dimod the numbers are names, so one that is skipped is no site.
        terms = rows.read(file, replace(reading, unused_sites="drop"))
        used, places = np.unique(terms.pairs, return_inverse=True)
        if len(used) < len(terms.names):
            terms = replace(terms, pairs=places.reshape(-1, 2), names=(used + terms.names[0]).tolist())
    return replace(terms, form="dimod COO", fixes_sign=True, repeats="add")
