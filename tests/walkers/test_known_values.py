"""Published values for infinite lattices, from runs of about a minute with the tempering walker."""

import numpy as np
import pytest
from term_models import as_model, baxter_wu
from truth import run

pytestmark = pytest.mark.slow

# For the Ising class in a periodic square or cube: the Binder cumulant at T_c, and the powers of 1/L with
# which a size's temperature of that cumulant approaches T_c. Each is 1/nu, plus omega or 2 - eta.
PLANE, SPACE = (0.61069, [1 + 1.75]), (0.46548, [1.5874 + 0.83, 1.5874 + 1.9637])
MOVES = 4e9


def assert_extrapolates_to(truth, sizes, exponents, found, precision):
    values, errors = np.transpose(found)
    shares = np.linalg.pinv(np.power.outer(sizes, -np.array([0, *exponents])) / errors[:, None])[0]
    limit, error = shares @ (values / errors), np.linalg.norm(shares)
    print(f"T_c = {limit:.5f} +- {error:.5f}, against {truth:.5f}, from {values} +- {errors}")
    assert error < precision * truth
    assert abs(limit - truth) < 3.5 * error


def where_cumulant_is(cumulant, span, **choices):
    curve = run(**choices, temperature_range=span).thermodynamics(np.linspace(*span, 201))
    place = np.abs(curve.binder_cumulant - cumulant).argmin()
    slope = np.gradient(curve.binder_cumulant, curve.temperature)[place]
    temperature = curve.temperature[place] + (cumulant - curve.binder_cumulant[place]) / slope
    return temperature, curve.binder_cumulant_error[place] / abs(slope)


def test_the_blume_capel_transition():
    sizes = (12, 16, 24)
    found = [
        where_cumulant_is(PLANE[0], (1.64, 1.75), model="blume-capel", size=size, sweeps=MOVES / 2 / size**2)
        for size in sizes
    ]
    assert_extrapolates_to(1.6938, sizes, PLANE[1], found, precision=1e-3)


def test_the_bcc_ising_transition():
    sizes = (4, 5, 6, 8, 12)
    found = [
        where_cumulant_is(
            SPACE[0],
            (6.35 - 2 / size**1.6, 6.35 + 2 / size**1.6),
            lattice="bcc",
            size=size,
            sweeps=MOVES / size**3,
        )
        for size in sizes
    ]
    assert_extrapolates_to(1 / 0.15737, sizes, SPACE[1], found, precision=1e-3)


def test_the_baxter_wu_transition():
    sizes = (15, 21, 30)
    results = (
        run(model=as_model(*baxter_wu(size)), temperature_range="2.2:2.4", sweeps=MOVES / size**2)
        for size in sizes
    )
    found = [(peak.temperature, peak.temperature_error) for peak in (result.peak() for result in results)]
    assert_extrapolates_to(2.26919, sizes, [3 / 2], found, precision=1e-3)


def heisenberg_crossing(side):
    """The temperature at which the Binder cumulants of a side and its double are equal."""
    span = np.linspace(1.42, 1.46, 81)
    small, large = (
        run(model="heisenberg", size=(each,) * 3, temperature_range="1.42:1.46", sweeps=2e6).thermodynamics(
            span
        )
        for each in (side, 2 * side)
    )
    gap, error = (
        small.binder_cumulant - large.binder_cumulant,
        np.hypot(small.binder_cumulant_error, large.binder_cumulant_error),
    )
    crossing = np.interp(0, gap, span)
    return crossing, np.interp(crossing, span, error / np.gradient(gap, span))


def test_the_heisenberg_cumulants_cross_at_the_known_temperature():
    sides = (5, 6, 8)
    found = [heisenberg_crossing(side) for side in sides]
    assert_extrapolates_to(1 / 0.693, sides, [1 / 0.711 + 0.78], found, precision=1e-3)


def test_the_kagome_antiferromagnets_residual_entropy():
    result = run(lattice="kagome", size=12, coupling=-1, temperature_range="0.25:", sweeps=MOVES / 432)
    cold = result.thermodynamics([0.25])
    print(f"S = {cold.entropy[0]:.6f} +- {cold.entropy_error[0]:.6f}")
    assert cold.entropy_error[0] < 1e-4
    assert abs(cold.entropy[0] - 0.501833) < 3.5 * cold.entropy_error[0]
