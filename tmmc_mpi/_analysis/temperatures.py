"""Which temperatures a run supports, and which of them are worth looking at."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tmmc_mpi._analysis.states import States
from tmmc_mpi._analysis.thermodynamics import batches, distribution, is_supported
from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._record import Record

_SCAN = 60
_COLDEST, _HOTTEST = 1e-4, 100.0  # in units of the largest change of energy in a move
_BISECTIONS = 12
_ROWS = 150  # at least, in a default table
_SHARES_OF_ENERGY = (0.005, 0.75)  # of the way from the ground state to infinite temperature
_PEAK_WIDTHS = 10  # either side of a narrow peak, in finer steps


class Scan(NamedTuple):
    temperature: Floats
    energy: Floats
    supported: Array


def _scan_at(states: States, temperatures: Floats) -> Scan:
    energy, supported = [], []
    for batch in batches(states, temperatures):
        probability, _ = distribution(states, 1 / batch)
        energy.append(probability @ states.energy)
        supported.append(is_supported(states, 1 / batch, probability))
    return Scan(temperatures, np.concatenate(energy), np.concatenate(supported))


def scan(states: States) -> Scan:
    """Temperatures that also step evenly through the energies, so that a narrow peak falls between none."""
    wide = states.largest_move * np.geomspace(_COLDEST, _HOTTEST, _SCAN)
    if states.sampled:
        wide = np.union1d(
            wide,
            np.geomspace(states.sampled[0], min(states.sampled[1], max(wide[-1], states.sampled[0])), _SCAN),
        )
    found = _scan_at(states, wide)
    for _ in range(2):
        steps = np.linspace(found.energy[0], found.energy[-1], _SCAN)[1:-1]
        ln_grid = np.log(np.concatenate([wide, np.interp(steps, found.energy, found.temperature)]))
        found = _scan_at(states, np.exp(np.unique(ln_grid.round(10))))
    return found


def supported_range(states: States) -> tuple[float, float] | None:
    """The lowest and the highest supported temperature, which may be 0 and infinity."""
    temperature, _, supported = scan(states)
    if not supported.any():
        return None
    first, last = np.flatnonzero(supported)[[0, -1]]
    return (
        0.0 if supported[0] else _edge(states, temperature[first], temperature[first - 1]),
        math.inf if supported[-1] else _edge(states, temperature[last], temperature[last + 1]),
    )


def _edge(states: States, inside: float, outside: float) -> float:
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        supported = _scan_at(states, np.array([middle])).supported[0]
        inside, outside = (middle, outside) if supported else (inside, middle)
    return float(inside)


def describe_support(record: Record, states: States) -> str:
    """The supported range, and how to widen it."""
    cures = []
    if states.at_open_edge.any():
        if record.job.temperature_range and record.estimate.covered:
            cures.append("a wider --temperature-range")
        elif record.job.canonical:
            cures.append("more --temperatures or --sweeps")
        else:
            cures.append("a wider --energy-range" if record.job.energy_range else "more --sweeps")
    if states.spread.any():
        cures.append("a smaller --bin-width")
    cure = f"run with {', or '.join(cures)}."
    if not (limits := supported_range(states)):
        return f"This run supports no temperature; {cure}"
    low, high = limits
    # Rounded inwards, so that the ends as printed are supported.
    ends = [f"from {_rounded(low, math.ceil):g}"] if low else []
    ends += [f"up to {_rounded(high, math.floor):g}"] if math.isfinite(high) else []
    return f"This run supports temperatures {' '.join(ends) or 'in patches'}; for others, {cure}"


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return direction(value / unit) * unit


def default_temperatures(states: States, peak: float | None) -> Floats:
    """Round numbers over which the energy changes, closer together around a narrow specific-heat `peak`."""
    if not (limits := supported_range(states)):
        return np.zeros(0)
    temperature, energy, supported = scan(states)
    energy, temperature = energy[supported], temperature[supported]
    low, high = np.interp(energy[0] + np.ptp(energy) * np.array(_SHARES_OF_ENERGY), energy, temperature)
    if peak:
        low, high = min(low, peak / 2), max(high, 1.5 * peak)
    coarse = _round_down((high - low) / 5 or high)
    low = limits[0] or math.floor(low / coarse) * coarse
    high = limits[1] if math.isfinite(limits[1]) else math.ceil(high / coarse) * coarse
    if high <= low:
        return temperature[:1]
    step = _round_down((high - low) / _ROWS)
    grid = _multiples(step, low, high)
    if peak and (width := _peak_width(states, peak)) < 4 * step:
        reach = _PEAK_WIDTHS * width
        fine = _multiples(_round_down(width / 4), max(low, peak - reach), min(high, peak + reach))
        grid = np.union1d(grid, fine)
    return grid


def _peak_width(states: States, temperature: float) -> float:
    """The change of temperature that moves the mean energy by one standard deviation."""
    probability = distribution(states, np.array([1 / temperature]))[0][0]
    return temperature**2 / math.sqrt(probability @ (states.energy - probability @ states.energy) ** 2)


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max((digit for digit in (2, 5) if digit * power <= value), default=1)


def _multiples(step: float, low: float, high: float) -> Floats:
    counts = range(max(1, math.ceil(low / step - 1e-9)), math.floor(high / step + 1e-9) + 1)
    return np.array([float(f"{count * step:.12g}") for count in counts])
