"""The helicity modulus, against rings that the transfer matrix solves."""

import numpy as np
import pytest
from launchers import slow
from scipy.special import ive, spherical_in
from truth import assert_within_errors, run

import tmmc_mpi as tm

TEMPERATURES = np.array([0.25, 0.5, 1.0])


def ring(eigenvalues, winding, sites, temperature):
    """A twist multiplies the state of angular momentum m by exp(i m N t), so Y = T N <m^2>."""
    weight = (eigenvalues / eigenvalues.max()) ** sites
    return temperature * sites * (weight @ winding) / weight.sum()


def xy_ring(sites, temperature):
    orders = np.arange(-40, 41)
    return ring(ive(orders, 1 / temperature), orders**2, sites, temperature)


def heisenberg_ring(sites, temperature):
    degrees, orders = np.array([(n, m) for n in range(30) for m in range(-n, n + 1)]).T
    return ring(spherical_in(degrees, 1 / temperature), orders**2, sites, temperature)


def clock_ring(sites, temperature):
    def ln_z(twist):
        angles = 2 * np.pi * np.subtract.outer(range(6), range(6)) / 6
        return np.log(np.trace(np.linalg.matrix_power(np.exp(np.cos(angles + twist) / temperature), sites)))

    return -temperature * (ln_z(1e-4) + ln_z(-1e-4) - 2 * ln_z(0)) / 1e-8 / sites


RINGS = {
    "xy": ({"model": "xy", "temperature_range": "0.25:1"}, xy_ring),
    "xy without a range": ({"model": "xy"}, xy_ring),
    "heisenberg": ({"model": "heisenberg", "temperature_range": "0.25:1"}, heisenberg_ring),
    "single": ({"model": "xy", "walker": "single", "sweeps": 1e7}, xy_ring),
    "clock": ({"model": "clock", "states": 6, "temperature_range": "0.25:1"}, clock_ring),
}


@pytest.mark.parametrize("name", [*list(RINGS)[:3], *slow(*list(RINGS)[3:])])
def test_a_ring_has_its_exact_helicity(name):
    settings, solution = RINGS[name]
    result = run(lattice="chain", size=8, measure="helicity", **{"sweeps": 3e6} | settings)
    table, known = result.thermodynamics(TEMPERATURES), [solution(8, each) for each in TEMPERATURES]
    assert_within_errors(table.helicity, table.helicity_error, known, 0.04)


@pytest.mark.parametrize(("lattice", "stiffness"), [("square", 1), ("triangular", 1.5), ("honeycomb", 0.25)])
def test_a_cold_lattice_has_the_stiffness_of_its_bonds(lattice, stiffness):
    """That is the sum of J d^2 per site, over the dimensions."""
    result = run(
        model="xy", lattice=lattice, size=4, measure="helicity", temperature_range="0.01:0.05", sweeps=1e5
    )
    assert 0.98 < result.thermodynamics(0.01).helicity[0] / stiffness < 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"size": 4}, "spins that can be twisted"),
        ({"model": "potts", "states": 4, "size": 4, "field": 1}, "spins that can be twisted"),
        ({"model": "xy", "size": 4, "boundary": "open"}, "periodic boundary"),
        ({"model": "xy", "size": 2}, "twice as long as any bond"),
    ],
)
def test_what_cannot_be_twisted_is_refused(settings, message):
    with pytest.raises(tm.InputError, match=message):
        run(measure="helicity", **settings)
