"""A reason to doubt a result, in a form that programs can act on."""

import math
from typing import NamedTuple

from tmmc_mpi._data.arrays import Array, Floats


class Notice(NamedTuple):
    """The `code` says which rule fired, and the `text` names the cause and the cure.

    It casts doubt on the rows of a table from the `coldest` temperature up to, but without, the `hottest`.
    """

    code: str
    text: str
    coldest: float = 0.0
    hottest: float = math.inf

    @property
    def affects_every_row(self) -> bool:
        return self.coldest == 0 and self.hottest == math.inf

    def affects(self, temperatures: Floats) -> Array:
        return (self.coldest <= temperatures) & ((temperatures < self.hottest) | (self.hottest == math.inf))


# Results below a temperature assume that no state lies under the lowest one found.
UNSEEN_LEVEL = "unseen-level"
