"""dimod's COO text: rows `i j bias` under `# vartype=SPIN` or `BINARY`."""

from dataclasses import replace

from tmmc_mpi._readers.couplings.cells import Cells, is_number
from tmmc_mpi._readers.couplings.formats import rows
from tmmc_mpi._readers.couplings.remarks import vartype
from tmmc_mpi._readers.couplings.terms import ListedTerms, Reading, TextFile


def read(file: TextFile, reading: Reading) -> ListedTerms | None:
    if not vartype(file.text):
        return None
    if not all(len(cells) == 3 and is_number(cells[0]) for _, cells in Cells(file.text).top):
        return None  # another kind of table, which has borrowed the remark
    terms = rows.read(file, reading)
    return replace(terms, form="dimod COO", fixes_sign=True, repeats="add")
