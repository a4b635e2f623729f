"""How many particles of a Lennard-Jones fluid does a box hold at a given chemical potential?

The macrostate is the number of particles N, and the grand canonical weight enters through `ln_ratio`, so the
run's ln n is ln Pi(N) up to a constant. The conditions are those of NIST's reference simulation at T = 1.5.
Run as `python lennard_jones.py [LARGEST N]`.
"""

import math
import sys

import matplotlib.pyplot as plt
import numba
import numpy as np

import tmmc_mpi as tm

TEMPERATURE, LN_ACTIVITY, SIDE, CUTOFF = 1.5, -1.568214, 8.0, 3.0
VOLUME = SIDE**3
TAIL = 8 * math.pi / 3 * (CUTOFF**-9 / 3 - CUTOFF**-3) / VOLUME  # times N^2, the energy beyond the cut-off
LONGEST_STEP = 0.25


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


def propose(box, move, random):
    """A move is the change of N, a particle, and its new place. Insertions are as likely as removals."""
    n, kind = count(box), random.random()
    if kind < 0.35:
        x, y, z = SIDE * random.random(), SIDE * random.random(), SIDE * random.random()
        move[0], move[1], move[2], move[3], move[4] = 1, n, x, y, z
        gain = potential(box, n, x, y, z, -1) + TAIL * (2 * n + 1)
        return 1, LN_ACTIVITY + math.log(VOLUME / (n + 1)) - gain / TEMPERATURE
    if n == 0:
        return 0, -math.inf
    chosen = int(n * random.random())
    before = potential(box, n, box[0, chosen], box[1, chosen], box[2, chosen], chosen)
    if kind < 0.7:  # the last particle takes its column
        move[0], move[1], move[2], move[3], move[4] = -1, chosen, box[0, n - 1], box[1, n - 1], box[2, n - 1]
        return -1, math.log(n / VOLUME) - LN_ACTIVITY + (before + TAIL * (2 * n - 1)) / TEMPERATURE
    move[0], move[1] = 0, chosen
    for axis in range(3):
        move[2 + axis] = (box[axis, chosen] + random.uniform(-LONGEST_STEP, LONGEST_STEP)) % SIDE
    return 0, (before - potential(box, n, move[2], move[3], move[4], chosen)) / TEMPERATURE


def apply(box, move):
    box[0, -1] += move[0]
    for axis in range(3):
        box[axis, int(move[1])] = move[2 + axis]


def fluid(most):
    return tm.CustomModel(
        name="Lennard-Jones fluid",
        sites=most,
        start=lambda random: np.zeros((3, most + 1)),
        energy=count,
        propose=propose,
        apply=apply,
        energy_range=(0, most),
        step=1,
    )


if __name__ == "__main__":
    result = tm.run(model=fluid(int(sys.argv[1]) if len(sys.argv) > 1 else 370), sweeps=2e5)
    ln_probability = result.ln_dos - np.logaddexp.reduce(result.ln_dos)
    print(f"The box holds {result.energy @ np.exp(ln_probability):.1f} particles on average.")

    figure, axes = plt.subplots(layout="constrained")
    axes.errorbar(result.energy, ln_probability, result.ln_dos_error)
    axes.set(xlabel="number of particles $N$", ylabel=r"$\ln \Pi(N)$")
    figure.savefig("lennard_jones.png")
