"""Whether the blocks are many enough and long enough for their scatter to give honest errors."""

import math

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.estimate import FEWEST_BLOCKS
from tmmc_mpi._data.notice import Notice
from tmmc_mpi._thermo.temperatures import rounded

# These limits were set so that random problems with exact answers give no unflagged row beyond six errors
# (tests/diagnostics/test_random_problems.py).
TRUSTED_BLOCKS = 16
TRUSTED_CROSSINGS = 16  # of every window
TRUSTED_ARRIVALS = 8  # at the lowest level of a frustrated model
_LARGEST_VARIANCE_RATIO = 0.15  # of a canonical run's block energies to the energy itself
_LARGEST_SLOWNESS = 0.12  # the same, for replicas that exchange
# A run that has barely enough crossings is suspected sooner than one with so many times those.
_LEAST_CHANCE_IF_SHORT, _LEAST_CHANCE, _AMPLY = 3e-3, 2e-4, 8
_SUSPECT_CHANCE = 0.02  # once the blocks have failed, for the other temperatures that are doubted too
_MARGIN = 1.25  # in temperature, since a row is reweighted from the ensembles on both sides of it


def _too_short(reason: str, awaits: str, hottest: float = math.inf, unit: str = "") -> Notice:
    where = f" below T = {hottest:g}{unit}" if math.isfinite(hottest) else ""
    text = f"The error bars may be too small{where}: the blocks are too short ({reason}). Raise --sweeps."
    return Notice("short-blocks", text, hottest=hottest, awaits=awaits)


def _above(temperatures: Floats, doubted: Array) -> float:
    """A temperature safely above those that are doubted, or infinity if no ensemble is that hot."""
    limit = rounded(_MARGIN * float(temperatures[doubted].max()), math.ceil, digits=2)
    return limit if limit < temperatures.max() else math.inf


def few_blocks(count: int) -> Notice | None:
    """An error from k blocks is itself uncertain by 1 / sqrt(2 (k - 1)) of its size."""
    awaits = f"blocks ({count} of {TRUSTED_BLOCKS})"
    if count < FEWEST_BLOCKS:
        return Notice("no-errors", "There are too few blocks for error bars. Raise --sweeps.", awaits=awaits)
    if count < TRUSTED_BLOCKS:
        return _too_short(f"there are {count} of them, and {TRUSTED_BLOCKS} are needed", awaits)
    return None


def few_crossings(crossings: float, needed: int, noun: str) -> Notice | None:
    """Blocks are independent only if the walkers cross their range of energy or temperature within one."""
    if crossings >= needed:
        return None
    reason = f"the slowest window has had {crossings:.0f} {noun}, and {needed} are needed"
    return _too_short(reason, f"{noun} ({crossings:.0f} of {needed})")


def few_descents(arrivals: int) -> Notice | None:
    """A walker can cross a cold window again and again without leaving one valley."""
    if arrivals >= TRUSTED_ARRIVALS:
        return None
    reason = f"the lowest level needs {TRUSTED_ARRIVALS} independent descents, and has had {arrivals}"
    return _too_short(reason, f"descents to the lowest level ({arrivals} of {TRUSTED_ARRIVALS})")


def slow_canonical_energy(histograms: Floats) -> Notice | None:
    """The variance of the blocks' mean energies, over that of the energy, is 2 tau over a block's length.

    The `histograms` are by block, level and temperature.
    """
    histograms = histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1e-300)
    level = np.arange(histograms.shape[1])
    means = level @ histograms
    variance = (level**2 @ histograms).mean(axis=0) - means.mean(axis=0) ** 2
    if (means.var(axis=0) / (variance + 0.05)).max() <= _LARGEST_VARIANCE_RATIO:
        return None
    return _too_short("the energy stays correlated for much of a block", "longer blocks")


def slow_energy(slowness: Floats, temperatures: Floats, unit: str) -> Notice | None:
    """The `slowness` is 2 tau of the energy over a block's length, at each of the `temperatures`."""
    if (worst := float(np.quantile(slowness, 0.95))) <= _LARGEST_SLOWNESS:
        return None
    return _too_short(
        f"the energy stays correlated for {worst:.0%} of a block, and {_LARGEST_SLOWNESS:.0%} is the most",
        f"blocks {worst / _LARGEST_SLOWNESS:.1f} times as long",
        _above(temperatures, slowness > _LARGEST_SLOWNESS / 2),
        unit,
    )


def alike_blocks(chance: Floats, temperatures: Floats, unit: str, share_of_crossings: float) -> Notice | None:
    """The `chance` is that of independent blocks looking so alike, at each of the `temperatures`.

    `share_of_crossings` is the number of crossings made, over the number needed.
    """
    if chance.min() >= (_LEAST_CHANCE if share_of_crossings > _AMPLY else _LEAST_CHANCE_IF_SHORT):
        return None
    return _too_short(
        "each resembles the one before it, as when the replicas seldom change their phase or valley",
        "blocks that do not resemble each other",
        _above(temperatures, chance < _SUSPECT_CHANCE),
        unit,
    )
