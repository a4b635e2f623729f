"""At what densities and pressure do the vapour and the liquid of a Lennard-Jones fluid coexist?

The macrostate is the number of particles N, so a run gives ln Pi(N) at any chemical potential. One run is
above the critical temperature and one below, and each is checked against NIST's reference simulations.
Run as `python lennard_jones.py [LARGEST N]`, or under mpirun. It takes a few minutes.
"""

import math
import sys

import matplotlib.pyplot as plt
import numba
import numpy as np

import tmmc_mpi as tm

SIDE, CUTOFF = 8.0, 3.0
VOLUME = SIDE**3
TAIL = 8 * math.pi / 3 * (CUTOFF**-9 / 3 - CUTOFF**-3) / VOLUME  # times N^2, the energy beyond the cut-off
LONGEST_STEP = 0.25

# From the NIST Standard Reference Simulation Website: ln Pi(N) by N at T = 1.5 and mu / T = -1.568214, each
# good to 0.05 or better, and the saturation pressure at T = 1.2.
NIST_LN_PI = {0: -274.676, 10: -242.640, 100: -127.754, 200: -50.455, 300: -3.823, 370: -30.871}
NIST_MU, NIST_PRESSURE = 1.5 * -1.568214, 0.07721


def count(box):
    """A box has a column of x, y and z for each particle, and ends with their number."""
    return int(box[0, -1])


@numba.njit(fastmath=True, error_model="numpy")  # which lets the loop run in SIMD registers
def potential(box, particles, x, y, z, skipped):
    total = 0.0
    for other in range(particles):
        dx, dy, dz = abs(box[0, other] - x), abs(box[1, other] - y), abs(box[2, other] - z)
        square = min(dx, SIDE - dx) ** 2 + min(dy, SIDE - dy) ** 2 + min(dz, SIDE - dz) ** 2
        sixth = 1 / max(square, 1e-6) ** 3
        total += 4 * sixth * (sixth - 1) if (square < CUTOFF**2) & (other != skipped) else 0.0
    return total


def energy(box):
    n, total = count(box), 0.0
    for one in range(n):
        total += potential(box, one, box[0, one], box[1, one], box[2, one], -1)
    return total + TAIL * n**2


def propose(box, move, random):
    """A move is the change of N, a particle, and its new place. Insertions are as likely as removals."""
    n, kind = count(box), random.random()
    if kind < 0.35:
        x, y, z = SIDE * random.random(), SIDE * random.random(), SIDE * random.random()
        move[0], move[1], move[2], move[3], move[4] = 1, n, x, y, z
        return potential(box, n, x, y, z, -1) + TAIL * (2 * n + 1), math.log(VOLUME / (n + 1)), 1
    if n == 0:
        return 0.0, -math.inf, 0
    chosen = int(n * random.random())
    before = potential(box, n, box[0, chosen], box[1, chosen], box[2, chosen], chosen)
    if kind < 0.7:  # the last particle takes its column
        move[0], move[1], move[2], move[3], move[4] = -1, chosen, box[0, n - 1], box[1, n - 1], box[2, n - 1]
        return -before - TAIL * (2 * n - 1), math.log(n / VOLUME), -1
    move[0], move[1] = 0, chosen
    for axis in range(3):
        move[2 + axis] = (box[axis, chosen] + random.uniform(-LONGEST_STEP, LONGEST_STEP)) % SIDE
    return potential(box, n, move[2], move[3], move[4], chosen) - before, 0.0, 0


def apply(box, move):
    box[0, -1] += move[0]
    for axis in range(3):
        box[axis, int(move[1])] = move[2 + axis]


def fluid(most):
    return tm.CustomModel(
        name="Lennard-Jones fluid",
        sites=round(VOLUME),  # so that values per site are values per volume
        start=lambda random: np.zeros((3, most + 1)),
        energy=energy,
        propose=propose,
        apply=apply,
        energy_range=(-8 * most, most),
        bin_width=1.0,
        macrostate=count,
        macrostate_range=(0, most),
    )


def saturation_pressure(result, phases):
    """The pressure and its error in a phase diagram's first row. The vapour has p V = T ln(0.5 / Pi(0))."""
    temperature, mu, vapour = phases.temperature[0], phases.field[0], phases.low[0]
    profile = result.profile(temperature, chemical_potential=mu)
    pressure = temperature * (math.log(0.5) - profile.ln_probability[0]) / VOLUME
    # p = mu rho - f, where f rests on the counts up to the vapour's, and mu on those between the phases.
    f_error = np.interp(vapour, profile.macrostate, profile.free_energy_error)
    return pressure, math.hypot(vapour * phases.field_error[0], f_error)


def against_nist(result):
    """By N: ln Pi(N) - ln Pi(0) at T = 1.5, its error, and NIST's."""
    profile = result.profile(1.5, chemical_potential=NIST_MU)
    ours, errors = (
        profile.ln_probability - profile.ln_probability[0],
        profile.free_energy_error * VOLUME / 1.5,
    )
    return {
        n: (ours[n], errors[n], value - NIST_LN_PI[0]) for n, value in NIST_LN_PI.items() if 0 < n < len(ours)
    }


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 370
    model, sweeps = fluid(most), 2.2 * most**2 + 5000  # N diffuses across its range
    above, below = (tm.run(model=model, temperature_range=(t, t), sweeps=sweeps) for t in (1.5, 1.2))
    for n, (ours, error, theirs) in against_nist(above).items():
        print(f"ln Pi({n}) / Pi(0) at T = 1.5: {ours:.3f} +- {error:.3f}; NIST has {theirs:.3f}")
        assert abs(ours - theirs) < 5 * math.hypot(error, 0.05)

    figure, (left, right) = plt.subplots(ncols=2, figsize=(9, 4), layout="constrained")
    profile = above.profile(1.5, chemical_potential=NIST_MU)
    left.plot(profile.macrostate, profile.ln_probability)
    left.set(xlabel=r"density $N / V$", ylabel=r"$\ln \Pi(N)$", title="T = 1.5")
    right.set(xlabel=r"density $N / V$", title="T = 1.2, at coexistence")

    phases = below.phase_diagram([1.2])
    if len(phases.temperature):  # a small N never makes a liquid
        pressure, error = saturation_pressure(below, phases)
        print(f"At T = 1.2, densities of {phases.low[0]:.4f} and {phases.high[0]:.4f} coexist")
        print(f"at a pressure of {pressure:.5f} +- {error:.5f}; NIST has {NIST_PRESSURE}")
        assert abs(pressure - NIST_PRESSURE) < 5 * error
        profile = below.profile(1.2, chemical_potential=phases.field[0])
        right.plot(profile.macrostate, profile.ln_probability)
        right.set(ylim=(-15, -2))
    figure.savefig("lennard_jones.png")
