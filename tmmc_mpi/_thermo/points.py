"""Weighted points, which is all that a canonical sum needs to know of the states."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats


class Points(NamedTuple):
    energy: Floats
    ln_count: Floats
    order: Floats  # |m|, m^2 and m^4, then each of the tally's other averages and its square

    def with_more(self, energy: Floats, ln_count: Floats) -> "Points":
        """The new points take the averages of the nearest old ones."""
        ascending = np.argsort(self.energy)
        nearest = ascending[np.searchsorted(self.energy[ascending], energy).clip(max=len(ascending) - 1)]
        return Points(
            np.append(self.energy, energy),
            np.append(self.ln_count, ln_count),
            np.hstack([self.order, self.order[:, nearest]]),
        )
