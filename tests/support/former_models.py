"""Models that format 2's release ran in another form. It wrote the files in fixtures/format-2/former."""

import math

import numba
import numpy as np

import tmmc_mpi as tm

SQUARE, SMALL, CHAIN = tm.Lattice("square", 8), tm.Lattice("square", 3), tm.Lattice("chain", 12)
# The Ising model with E raised by 128, and Li as spin up.
GAS = [(SQUARE.bonds(), [[0, 2], [2, 0]], None)]
SPIN_ONE = [(SMALL.bonds(), -np.outer([-1, 0, 1], [-1, 0, 1]), None)]
ALLOY = [(CHAIN.bonds(), np.eye(2), None), (CHAIN.bonds(2), np.eye(2) / 2, None)]


def model(sites, values, terms, **more):
    return tm.Model(sites, values, [tm.Term(*term) for term in terms], **more)


@numba.vectorize
def change(bit):
    return 1 - 2 * bit


def start(random):
    return random.integers(0, 2, 12)


def energy(bits):
    return bits.sum()


def propose(bits, move, random):
    move[0] = int(random.random() * 12)
    return change(bits[int(move[0])]), 0.0


def apply(bits, move):
    bits[int(move[0])] ^= 1


RANGE = {"temperature_range": "2:3", "sweeps": 1e5}
SETTINGS = {
    "recognized": RANGE
    | {"model": model(64, ["X", "Li"], GAS, observables={"unlike": tm.Term(SQUARE.bonds(), 1 - np.eye(2))})},
    "large-mean": RANGE
    | {
        "model": model(
            9, [-1, 0, 1], SPIN_ONE, observables={"v": tm.Term(SMALL.singles(), [1e6, 1e6 + 1, 1e6])}
        )
    },
    "sublattices": RANGE
    | {
        "model": model(
            12,
            ["Cu", "Zn"],
            ALLOY,
            sublattices=[np.arange(0, 12, 2), np.arange(1, 12, 2)],
            composition=[{"Cu": 4, "Zn": 2}, {"Cu": 3, "Zn": 3}],
        )
    },
    "wrapped-helper": {
        "sweeps": 1e5,
        "model": tm.CustomModel(
            sites=12,
            start=start,
            energy=energy,
            propose=propose,
            apply=apply,
            energy_range=(0, 12),
            step=1,
            ln_total=12 * math.log(2),
        ),
    },
}
