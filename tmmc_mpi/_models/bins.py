"""Bins for real energies."""

import math

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.spectrum import BinnedSpectrum, Spectrum

_MOST_BINS = 10**9


def round_up(width: float) -> float:
    """The next of 1, 2, 2.5 or 5 times a power of ten."""
    exponent = math.floor(math.log10(width))
    candidates = (float(f"{digits}e{exponent}") for digits in (1, 2, 2.5, 5, 10))
    return next(candidate for candidate in candidates if candidate >= width * (1 - 1e-9))


def width_for_temperature(thermal_energy: float, sites: int) -> float:
    """Bins as wide as the coldest temperature allows. Their error is a smaller share of a larger system."""
    return round_up(thermal_energy * min(1.0, (sites / 1024) ** 0.25 / 2))


def bin_grid(low: float, high: float, width: float, reach: int, ln_total: float) -> Spectrum:
    """Bins centred on multiples of the width, so that E and -E fall in mirror bins."""
    if not 4 <= (high - low) / width <= _MOST_BINS:
        raise InputError(
            f"--bin-width {width:g} does not suit energies from {low:g} to {high:g}; "
            "leave it out, or choose one that gives from ten to a million bins"
        )
    below, above = round(-low / width), round(high / width)
    return BinnedSpectrum(
        origin=-below * width,
        step=width,
        levels=below + above + 1,
        reach=reach,
        moves=1,
        ln_total=ln_total,
        hot_level=below,
        first=0,
        last=below + above,
    )
