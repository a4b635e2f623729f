"""What a model's coefficients show of its scales. Only their ratios count, so any unit of energy will do."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._models.terms.bounds import ROUNDING

_MOST_LOOKED_AT = 10_000  # coefficients, evenly picked, from which a unit is guessed
_MOST_MULTIPLES = 1000  # of the large terms' unit in one term; more would make too many bands
_MOST_PARTS = 12  # into which a large term is divided in the search for that unit
_LARGEST_REST = 1 / 8  # of the unit; by chance, ten numbers all lie so near its multiples once in a million
_SEPARATION = 30  # the ratio of two scales between which a model with one scale would have differences
_LARGEST_DENOMINATOR = 1000  # a term that is a simpler fraction of a bin puts levels on the edges of bins
_MOST_FRACTIONS = 64  # the commonest sizes that are tried for it


class TwoScales(NamedTuple):
    """Coefficients as `unit * multiples + rests`."""

    unit: float
    multiples: Floats
    rests: Floats

    @property
    def typical_rest(self) -> float:
        return float(np.median(np.abs(self.rests[self.rests != 0])))


def two_scales(values: Floats) -> TwoScales | None:
    """The split whose rests are smallest beside its unit, if they are all small and some are not zero."""
    sample = np.abs(values[:: 1 + len(values) // _MOST_LOOKED_AT])
    largest = float(np.abs(values).max())
    large = np.append(sample[sample > largest / _MOST_MULTIPLES], largest)
    sizes, counts = np.unique(large, return_counts=True)
    units = {
        float(size) / parts
        for size in (sizes[counts.argmax()], sizes[0], largest)
        for parts in range(1, _MOST_PARTS + 1)
        if size / parts >= largest / _MOST_MULTIPLES
    }
    splits = [
        _split(values, unit, largest) for unit in sorted(units) if _is_clean(_split(sample, unit, largest))
    ]
    splits = [split for split in splits if _is_clean(split) and split.rests.any()]
    return min(splits, key=lambda split: np.abs(split.rests).sum() / split.unit, default=None)


def _split(values: Floats, unit: float, largest: float) -> TwoScales:
    multiples = np.rint(values / unit)
    # Beside a large term a rest's last digits are rounding, which would hide a grid that the rests share.
    digit = 10.0 ** math.ceil(math.log10(8 * np.finfo(float).eps * largest))
    rests = np.where(multiples == 0, values, np.rint((values - unit * multiples) / digit) * digit)
    return TwoScales(unit, multiples, np.where(np.abs(rests) > ROUNDING * largest, rests, 0.0))


def _is_clean(split: TwoScales) -> bool:
    return bool(np.abs(split.rests).max() <= _LARGEST_REST * split.unit)


def has_scale_below(sizes: Floats, resolution: float) -> bool:
    """Whether the differences between these sizes have a scale of their own below the resolution.

    They have if more lie below it than just above, or if those below stand well apart from the next larger.
    """
    differences = np.sort(np.diff(np.unique(np.append(sizes, 0))))
    differences = differences[differences > ROUNDING * sizes.max()]
    below, near = np.searchsorted(differences, [resolution, _SEPARATION * resolution])
    steps = np.diff(np.log(differences[: below + 1]))
    return bool(2 * below > near or (steps > 2 * math.log(_SEPARATION)).any())


def meets_edges(sizes: Floats, width: float) -> bool:
    """Whether sums of terms of these sizes may lie exactly on the edge of a bin of this width."""
    distinct, counts = np.unique(sizes[sizes > 0] / width, return_counts=True)
    common = distinct[np.argsort(-counts, kind="stable")[:_MOST_FRACTIONS]]
    nearest = np.array([float(Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)) for ratio in common])
    return bool((np.abs(common - nearest) <= 10 * ROUNDING * common).any())
