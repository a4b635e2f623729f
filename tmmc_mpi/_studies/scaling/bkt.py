"""The Berezinskii-Kosterlitz-Thouless transition, from the jump of the helicity modulus.

At T_BKT the stiffness K, which is the helicity modulus per area over kT, falls from 2 / pi to zero (Nelson
and Kosterlitz, Phys. Rev. Lett. 39, 1201 (1977)). A finite system has, at that temperature and no other,

    pi K / 2 = 1 + 1 / (2 ln L + C)

(Weber and Minnhagen, Phys. Rev. B 37, 5986 (1988)). The next order adds ln(C / 2 + ln L) to the denominator
(Hsieh, Kao and Sandvik, J. Stat. Mech. P09001 (2013)). T and C are fitted, so each run enters at one
temperature, and the correlation between its temperatures does not matter.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.vectors.isotropic import HeisenbergHamiltonian
from tmmc_mpi._observables.curve import Curve
from tmmc_mpi._report.analysis import Analysis
from tmmc_mpi._studies.scaling.findings import BySize, Findings, Quantity
from tmmc_mpi._studies.scaling.fits import SizeFit, averaged, first_sizes
from tmmc_mpi._studies.scaling.sizes import Size, SizeSeries

UNIVERSAL_STIFFNESS = 2 / math.pi
# The temperatures that are searched, as shares of the one where the largest size has the universal stiffness.
# T_BKT lies below that by about 10% at L = 8, and by less on larger lattices.
_WINDOW, _POINTS = (0.75, 1.0), 101
_WINDINGS = np.arange(-3, 4)  # of the spins' angle around the box; a fourth has no weight on a box under 20:1


def stiffness(size: Size, temperatures: Floats, boltzmann: float) -> Curve:
    """K, the helicity modulus per area over kT."""
    assert size.box is not None
    scale = size.sites / math.sqrt(np.linalg.det(size.box @ size.box.T)) / (boltzmann * temperatures)
    return Curve(*(scale * part for part in size.curves(temperatures)["helicity"]))


def bkt_transition(series: SizeSeries) -> Findings:
    sizes = series.sizes
    _check(series)
    temperatures = _window(series)
    curves = [stiffness(size, temperatures, series.boltzmann) for size in sizes]
    known = np.isfinite([curve.value for curve in curves]).all(axis=0)
    values, errors = (
        np.array([getattr(each, part)[known] for each in curves]) for part in ("value", "error")
    )
    fits = list(_fits(sizes, temperatures[known], values, errors)) if known.sum() > 2 else []
    limit = averaged(fit for fit, _ in fits)
    # A fit that ends on an edge of the temperatures has found nothing, and the best one must not.
    if not limit or any(at_edge for fit, at_edge in fits if fit is limit.best):
        raise InputError(
            "The helicity modulus does not jump as at a BKT transition within these temperatures. If there "
            f"is one, run every size over {temperatures[0]:.3g}:{1.05 * temperatures[-1]:.3g}."
        )
    at_limit = (
        [np.interp(limit.value, temperatures[known], row) for row in rows] for rows in (values, errors)
    )
    by_size = BySize(np.array([size.side for size in sizes]), *map(np.array, at_limit))
    jump = Quantity("stiffness at T_BKT, which tends to 2/pi", UNIVERSAL_STIFFNESS, 0.0, by_size=by_size)
    findings = Findings("bkt", series, "jump of the helicity modulus", limit.value, limit.error)
    findings.symbol, findings.limit, findings.quantities = "T_BKT", limit, {"stiffness": jump}
    return findings


def _check(series: SizeSeries) -> None:
    if series.dimension != 2 or not series.periodic:
        raise InputError(
            "A BKT transition needs a periodic lattice that grows in two dimensions; leave out --bkt."
        )
    if not all("helicity" in size.table and size.box is not None for size in series.sizes):
        raise InputError("--bkt fits the helicity modulus; run every size with --measure helicity.")
    model = first._record.model if isinstance(first := series.results[0], Analysis) else None
    if isinstance(model, HeisenbergHamiltonian) and not model.fields.any():
        raise InputError(
            "Isotropic Heisenberg spins have no BKT transition: their helicity modulus falls to zero with "
            "the size at every temperature. It takes an easy plane."
        )


def _window(series: SizeSeries) -> Floats:
    largest = series.sizes[-1]
    excess = stiffness(largest, largest.temperatures, series.boltzmann).value - UNIVERSAL_STIFFNESS
    if not len(stiff := np.flatnonzero(excess > 0)):
        raise InputError(
            "The largest size is below the universal stiffness, 2 kT / pi, at all its temperatures. If there "
            "is a BKT transition, it is colder; lower --temperature-range."
        )
    hottest = largest.temperatures[min(stiff[-1] + 1, len(excess) - 1)]
    return hottest * np.linspace(*_WINDOW, _POINTS)


def _on_torus(bulk: Floats, box: Floats) -> Floats:
    """The stiffness that is measured, which twists around the box lower: by 2e-4 if it is a square.

    Prokof'ev and Svistunov, Phys. Rev. B 61, 11282 (2000).
    """
    metric, turns = box @ box.T, np.array(list(product(_WINDINGS, repeat=2)))
    area_times_twist = (2 * math.pi) ** 2 * math.sqrt(np.linalg.det(metric)) * np.linalg.inv(metric)
    cost = np.einsum("ni,ij,nj->n", turns, area_times_twist, turns)
    weight = np.exp(-np.outer(bulk, cost) / 2)
    return bulk - bulk**2 * (weight @ cost) / weight.sum(axis=1) / 2


def _fits(
    sizes: list[Size], temperatures: Floats, values: Floats, errors: Floats
) -> Iterator[tuple[SizeFit, bool]]:
    """Each form from each size on, and whether it ended on an edge. Arrays are by size and temperature."""
    sides, box = np.array([size.side for size in sizes]), sizes[0].box
    assert box is not None
    unit, ends = temperatures[-1], temperatures[[0, -1]] / temperatures[-1]

    def residuals(parameters: Floats, second_order: bool, first: int, error: Floats) -> Floats:
        # The constant is fitted as its value at the smallest size, which keeps every logarithm defined.
        temperature, smallest, *lattice = parameters
        ln_size = smallest + np.log(sides[first:] / sides[first])
        bulk = UNIVERSAL_STIFFNESS * (1 + 1 / (2 * ln_size + second_order * np.log(ln_size)))
        expected = _on_torus(bulk, box) + sum(lattice) * (sides[first] / sides[first:]) ** 2
        measured = [np.interp(temperature * unit, temperatures, row) for row in values[first:]]
        return (measured - expected) / error[first:]

    for second_order, lattice in product((False, True), repeat=2):
        form = "Weber and Minnhagen's form" + " to second order" * second_order + " with L^-2" * lattice
        for first in first_sizes(len(sides), count := 2 + lattice):
            start = np.array([ends[0] + 0.7 * np.ptp(ends), 3.0, 0.0][:count])
            bounds = [ends[0], 0.6, -np.inf][:count], [ends[1], np.inf, np.inf][:count]
            for _ in range(2):  # the errors are those at the temperature found
                error = np.array([np.interp(start[0] * unit, temperatures, row) for row in errors])
                found = least_squares(residuals, start, bounds=bounds, args=(second_order, first, error))
                start = found.x
            spread = unit * np.linalg.norm(np.linalg.pinv(found.jac)[0])
            freedom = len(sides) - first - count
            fit = SizeFit(
                form, float(start[0] * unit), float(spread), 2 * found.cost, freedom, float(sides[first])
            )
            yield fit, bool(np.abs(ends - start[0]).min() < 1e-5)
