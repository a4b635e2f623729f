"""How many states a level below the lowest one found could hold.

No run can prove that there is none. But K independent descents would have met it, had it held more than a few
1/K of the lowest level's states. Its valley also has excited states in that level, which lead down to it and
are more numerous, by about the factor by which n(E) grows over such a step. So it would be smaller by that
factor too.
"""

import math
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._diagnostics.rules.blocks import TRUSTED_ARRIVALS
from tmmc_mpi._thermo.levels import Levels

_MISSED = 3.0  # expected visits to a level that may still have had none, 1 time in 20
# After so many visits to the lowest level, even one lower state with a narrow basin would have been met.
_VISITS_TO_EACH_STATE, _FEWEST_VISITS = 5, 50
_LN_GROWTH = 1.5  # a missed level is taken to lie as far below as n(E) needs to grow by so much above
# Between these numbers of descents, the search goes from being a chance find to a fair sample of the valleys.
_FIRST_TRUSTED, _FULLY_TRUSTED = TRUSTED_ARRIVALS, 8 * TRUSTED_ARRIVALS


class MissedLevel(NamedTuple):
    depth: float  # in energy, below the lowest level found
    ln_count: float


def ln_missed_share(arrivals: int) -> float:
    """The most that can have been missed beside a level that was reached so often, over its own count."""
    return math.log(_MISSED / arrivals)


def largest_missed_level(levels: Levels, arrivals: int, ln_size: float, exists: bool) -> MissedLevel | None:
    """The level, or None if the lowest was reached so often that even one lower state would have been.

    `ln_size` is the lowest level's count over the fewest states that any level can have. With `exists`, a
    lower level is known to be there.
    """
    if not exists and arrivals >= _FEWEST_VISITS and math.log(arrivals / _VISITS_TO_EACH_STATE) >= ln_size:
        return None
    depth, ln_growth = _growth_above(levels.energy, levels.ln_dos)
    trust = np.interp(math.log(arrivals), np.log([_FIRST_TRUSTED, _FULLY_TRUSTED]), [0, 1])
    ln_share = ln_missed_share(arrivals) - (0 if exists else trust * ln_growth)
    return MissedLevel(depth, levels.ln_dos[0] + max(ln_share, -ln_size))


def _growth_above(energy: Floats, ln_dos: Floats) -> tuple[float, float]:
    """How far above the lowest level the states have multiplied, and the ln of the factor by then."""
    ln_growth = np.logaddexp.accumulate(ln_dos) - ln_dos[0]
    grown = min(int(np.searchsorted(ln_growth, _LN_GROWTH)), len(energy) - 1)
    return float(energy[grown] - energy[0]), float(ln_growth[grown])
