"""dimod's COO text: rows `i j bias` under `# vartype=SPIN` or `BINARY`."""

from dataclasses import replace

from tmmc_mpi._models.readers.cells import Cells, is_number
from tmmc_mpi._models.readers.formats import rows
from tmmc_mpi._models.readers.remarks import vartype
from tmmc_mpi._models.readers.terms import Reading, Terms, TextFile


def read(file: TextFile, reading: Reading) -> Terms | None:
    if not vartype(file.text):
        return None
    if not all(len(cells) == 3 and is_number(cells[0]) for _, cells in Cells(file.text).top):
        return None  # another kind of table, which has borrowed the remark
    terms = rows.read(file, reading)
    return replace(terms, form="dimod COO", fixes_sign=True, repeats="add")
