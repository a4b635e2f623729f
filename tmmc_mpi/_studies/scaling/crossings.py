"""Ratios that have no dimension, whose curves for all sizes cross at a critical point.

There R = f((T - T_c) L^(1/nu)), so a larger system is the more ordered one below T_c and the less ordered one
above. Where it is never the more ordered one, or only barely, there is no such point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._observables.curve import Curve
from tmmc_mpi._studies.scaling.sizes import Size

_GRID, _ZOOMS = 9, 2  # they narrow a step 64-fold, after which a chord is as good as the curve
_SIGNIFICANCE = 2.5  # standard errors by which two curves must part on each side; they are smooth in T
_DEEPEST = 1.0  # the rise in `depth` up to which the curves' parting is judged; further on it levels off
_MOST_DRIFT = 0.3  # in `depth` over the last three crossings; corrections to scaling give a few percent


class Ratio(NamedTuple):
    name: str
    symbol: str  # in figures
    column: str
    ordered: float  # its value in perfect order; infinite for a length, which is divided by the side

    def of(self, size: Size, curves: dict[str, Curve]) -> Curve:
        value, jackknife = curves[self.column]
        divisor = size.side if math.isinf(self.ordered) else 1.0
        return Curve(np.where(np.isfinite(value), value, np.nan) / divisor, jackknife / divisor)

    def depth(self, value: Floats) -> Floats:
        """A logarithm of the ratio that grows without bound on the way into an ordered phase."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(value) if math.isinf(self.ordered) else -np.log(self.ordered - value)


_OF_OVERLAP = (
    Ratio("xi/L", r"$\xi_\mathrm{SG} / L$", "overlap_correlation_length", math.inf),
    Ratio("Binder", "Binder ratio $g$", "overlap_binder", 1.0),
)
_OF_ORDER = (
    Ratio("xi/L", r"$\xi / L$", "correlation_length", math.inf),
    Ratio("Binder", "Binder cumulant $U$", "binder_cumulant", 2 / 3),
)


def ratios_of(sizes: list[Size]) -> list[Ratio]:
    """The ratios that every size has, the best first. A run with an overlap is taken for a glass."""
    of_overlap, of_order = (
        [ratio for ratio in ratios if all(ratio.column in size.table for size in sizes)]
        for ratios in (_OF_OVERLAP, _OF_ORDER)
    )
    return of_overlap or of_order


class Crossing(NamedTuple):
    """Where the curves of two sizes meet."""

    temperature: float
    shifts: tuple[float, float]  # of the temperature, for one standard error of each size
    value: float
    value_error: float
    significant: bool  # the curves part beyond their errors on both sides
    # On the cold side, the most that they may part per unit of `depth` and of ln L. That is about 1 / nu at a
    # critical point, and falls to zero in a phase that is critical throughout.
    parting: float


def crossing(ratio: Ratio, small: Size, large: Size) -> Crossing | None:
    """The first crossing below the curves' widest gap, since far below T_c they may cross by noise."""

    def both(temperatures: Floats) -> tuple[Curve, Curve]:
        return ratio.of(small, small.curves(temperatures)), ratio.of(large, large.curves(temperatures))

    temperatures, two = large.temperatures, ratio.of(large, large.table)
    one = ratio.of(small, small.curves(temperatures))
    gap, error = two.value - one.value, np.hypot(one.error, two.error)
    widest = int(np.nan_to_num(gap + _SIGNIFICANCE * error, nan=np.inf).argmin())
    falls = np.flatnonzero((gap[:widest] > 0) & (gap[1 : widest + 1] <= 0))
    if not len(falls):
        return None
    cold = slice(falls[-1] + 1)
    if not (ends := _narrowed(both, *temperatures[falls[-1] :][:2])):
        return None
    (low, high), (first, second) = ends, both(np.array(ends))
    slopes = np.array([np.diff(curve.value)[0] for curve in (first, second)]) / (high - low)
    closing, errors = slopes[1] - slopes[0], (first.error[0], second.error[0])
    step = (first.value[0] - second.value[0]) / closing
    value = first.value[0] + step * slopes[0]
    significant = (gap > _SIGNIFICANCE * error)[cold].any() and gap[widest] < -_SIGNIFICANCE * error[widest]
    furthest = ratio.depth(one.value[cold] + gap[cold] + _SIGNIFICANCE * error[cold])
    parting = _parting(ratio.depth(one.value[cold]), furthest, ratio.depth(value), large.side / small.side)
    return Crossing(
        float(low + step),
        (errors[0] / closing, -errors[1] / closing),
        float(value),
        math.hypot(errors[0] * slopes[1], errors[1] * slopes[0]) / abs(closing),
        bool(significant),
        parting,
    )


def _narrowed(
    both: Callable[[Floats], tuple[Curve, Curve]], low: float, high: float
) -> tuple[float, float] | None:
    for _ in range(_ZOOMS):
        grid = np.linspace(low, high, _GRID)
        gap = np.diff([curve.value for curve in both(grid)], axis=0)[0]
        if not len(falls := np.flatnonzero((gap[:-1] > 0) & (gap[1:] <= 0))):
            return None
        low, high = grid[falls[-1] :][:2]
    return low, high


def _parting(small: Floats, large: Floats, at_crossing: Floats, growth: float) -> float:
    """`Crossing.parting`, from the depths below it. The larger size's are the most that its error allows."""
    rise = small - at_crossing
    judged = (rise > 0) & (rise < _DEEPEST) & np.isfinite(large)
    return float(((large[judged] - small[judged]) / rise[judged]).min(initial=math.inf)) / math.log(growth)


def drifts(ratio: Ratio, crossings: list[Crossing]) -> bool:
    """Whether the ratio's value at successive crossings runs away, where it should settle on a constant.

    Crossings that move to higher temperatures and less order do not: the ordered phase grows with the size,
    as when a weak anisotropy takes a layer from Heisenberg's behaviour to Ising's.
    """
    if len(crossings) < 2:
        return False
    first, last = crossings[max(0, len(crossings) - 3)], crossings[-1]
    if last.temperature > first.temperature and last.value < first.value:
        return False
    error = math.hypot(first.value_error, last.value_error)
    beyond_doubt = abs(last.value - first.value) > 3 * error
    return bool(
        beyond_doubt and abs(np.diff(ratio.depth(np.array([first.value, last.value])))[0]) > _MOST_DRIFT
    )
