"""Phases that coexist: two peaks of P(X) with a valley between them, at the field where they weigh the same.

Stable phases lie on the convex hull of the free energy F(X), which is the common-tangent construction.
Droplets and slabs cost an interface, so their shoulders lie above it, and are never taken for phases. Equal
weight places the transition with an error that is exponentially small in the size (Borgs and Kotecky, Phys.
Rev. Lett. 68, 1734 (1992)).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.estimate import standard_error
from tmmc_mpi._data.table import Table
from tmmc_mpi._estimate.macrostate.surface import Isotherm
from tmmc_mpi._thermo.macrostate.fields import curve_of, reaches_open_edge, table_of
from tmmc_mpi._thermo.macrostate.isotherms import Isotherms

_LEAST_BARRIER = 0.5  # in ln P; with less, a tenth of either phase lies beyond the valley
_SIGNIFICANCE = 4.0  # standard errors that a barrier must exceed
_MOST_STEPS, _TOLERANCE = 100, 1e-11  # of Newton's method, in ln weight


class TieLine(NamedTuple):
    """Two phases in equilibrium. Each number is by resample."""

    tilt: Floats  # the field over kT
    low: Floats  # the mean X of one phase
    high: Floats
    barrier: Floats  # ln(peak / valley), with the mean of the two peaks' ln P
    covered: bool  # neither phase is cut off by the range of X


class _Gap(NamedTuple):
    """The places of two peaks among the values of X."""

    left: int
    right: int


def phase_table(isotherms: Isotherms, temperatures: Floats) -> Table:
    model, rows, resamples = isotherms.model, [], 1
    for temperature in temperatures:
        isotherm = isotherms.isotherm(temperature)
        resamples = len(isotherm.ln_z)
        rows += [(temperature, line) for line in tie_lines(isotherm) if line.covered]
    at = np.array([temperature for temperature, _ in rows], float)
    tilt, low, high, barrier = np.reshape([line[:4] for _, line in rows], (-1, 4, resamples)).transpose(
        1, 2, 0
    )
    found = {"field": tilt * model.boltzmann * at, "low": low / model.sites, "high": high / model.sites}
    return table_of(
        {name: curve_of(each) for name, each in (found | {"barrier": barrier}).items()}, temperature=at
    )


def tie_lines(isotherm: Isotherm) -> list[TieLine]:
    """In the order of X, and so of the field."""
    hull = upper_hull(isotherm.values, isotherm.ln_z[0])
    gaps = [gap for gap in map(_Gap._make, pairwise(hull)) if _has_valley(isotherm, gap)]
    while True:
        valleys = [gap.left + int(_levelled(isotherm, gap)[0].argmin()) for gap in gaps]
        ends = [0, *valleys, len(isotherm.values) - 1]
        lines = [_tie_line(isotherm, gap, ends[number], ends[number + 2]) for number, gap in enumerate(gaps)]
        # Near a triple point, a narrow peak may be the highest while its phase is never the heaviest.
        if not len(outweighed := np.flatnonzero(np.diff([line.tilt[0] for line in lines]) <= 0)):
            return lines
        first = outweighed[0]
        gaps[first : first + 2] = [_Gap(gaps[first].left, gaps[first + 1].right)]


def upper_hull(x: Floats, y: Floats) -> list[int]:
    """The places of the points on the least concave function above all, by Andrew's monotone chain."""
    hull: list[int] = []
    xs, ys = x.tolist(), y.tolist()
    for new in range(len(xs)):
        while len(hull) > 1:
            before, last = hull[-2:]
            if (ys[last] - ys[before]) * (xs[new] - xs[last]) > (ys[new] - ys[last]) * (
                xs[last] - xs[before]
            ):
                break
            hull.pop()
        hull.append(new)
    return hull


def _levelled(isotherm: Isotherm, gap: _Gap) -> Floats:
    """ln P from one peak to the other, in the field that puts both at 0."""
    x, ln_z = isotherm.values[gap.left : gap.right + 1], isotherm.ln_z[:, gap.left : gap.right + 1]
    return ln_z - ln_z[:, :1] - (ln_z[:, -1:] - ln_z[:, :1]) * (x - x[0]) / (x[-1] - x[0])


def _has_valley(isotherm: Isotherm, gap: _Gap) -> bool:
    """It must be two values wide, since particles that bind in pairs make every odd count a dip."""
    if gap.right - gap.left < 3:
        return False
    ln_p = _levelled(isotherm, gap)
    pair = int(np.maximum(ln_p[0, 1:], ln_p[0, :-1]).argmin())
    depth = curve_of(-ln_p[:, [pair + int(ln_p[0, pair + 1] > ln_p[0, pair])]])
    return bool(depth.value[0] > max(_LEAST_BARRIER, _SIGNIFICANCE * np.nan_to_num(depth.error[0])))


def _end_of_phase(ln_p: Floats) -> int:
    """The first real valley from a peak at the start. Beyond it may lie a metastable third phase."""
    lowest = np.minimum.accumulate(np.maximum(ln_p[0, 1:], ln_p[0, :-1]))
    noise = np.nan_to_num(standard_error(ln_p[1:] - ln_p[0])).max()
    risen = np.flatnonzero(ln_p[0, 1:] - lowest > 2 * _LEAST_BARRIER + _SIGNIFICANCE * noise)
    return int(ln_p[0, : risen[0] + 1 if len(risen) else None].argmin())


def _tie_line(isotherm: Isotherm, gap: _Gap, first: int, last: int) -> TieLine:
    """The two phases reach outwards to the places `first` and `last`."""
    x, ln_z, between = isotherm.values, isotherm.ln_z, slice(gap.left, gap.right + 1)
    tilt = (ln_z[:, gap.left] - ln_z[:, gap.right]) / (x[gap.right] - x[gap.left])
    levelled = _levelled(isotherm, gap)
    phases = [
        slice(first, gap.left + _end_of_phase(levelled) + 1),
        slice(gap.right - _end_of_phase(levelled[:, ::-1]), last + 1),
    ]
    # The bottom of a valley belongs half to either side.
    shared = np.isin(np.arange(len(x)), [end for phase in phases for end in (phase.start, phase.stop - 1)])
    shared[[0, -1]] = False
    for _ in range(_MOST_STEPS):
        ln_p = ln_z + tilt[:, None] * x
        parts = [ln_p[:, phase] - np.log(2) * shared[phase] for phase in phases]
        weights = [logsumexp(part, axis=1) for part in parts]
        low, high = (
            np.exp(part - weight[:, None]) @ x[phase]
            for part, weight, phase in zip(parts, weights, phases, strict=True)
        )
        if np.abs(excess := weights[1] - weights[0]).max() < _TOLERANCE * (1 + np.abs(weights[0]).max()):
            break
        tilt = tilt - excess / (high - low)
    peaks = [phase.start + int(ln_p[0, phase].argmax()) for phase in phases]
    valley = gap.left + int(ln_p[0, between].argmin())
    barrier = ln_p[:, peaks].mean(axis=1) - ln_p[:, valley]
    in_phases = np.where(np.isin(np.arange(len(x)), np.r_[phases[0], phases[1]]), ln_p[0], -np.inf)
    return TieLine(tilt, low, high, barrier, not reaches_open_edge(isotherm, in_phases))
