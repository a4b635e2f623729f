"""The approximations and the random numbers that every lane engine rests on."""

import numba
import numpy as np
import pytest

from tmmc_mpi._kernels.primitives import random_state
from tmmc_mpi._kernels.reals import power_of_two
from tmmc_mpi._kernels.vectors import load, store
from tmmc_mpi._walkers.lanes.engine import Dice, lane_bits


def test_rates_are_exact_to_three_parts_in_ten_million():
    @numba.njit
    def powers(exponents, out):
        for place in range(len(exponents) // 32):
            store(out, place, power_of_two(load(exponents, place, 32), 31))

    exponents = np.linspace(-60, 0, 2**20, dtype=np.float32)
    found = np.empty_like(exponents)
    powers(exponents, found)
    assert np.abs(found / 2 ** (31 + exponents.astype(float)) - 1).max() < 3e-7


def test_lanes_draw_uniform_numbers_that_know_nothing_of_each_other():
    @numba.njit
    def draw(dice, out):
        for place in range(len(out)):
            store(out, place, lane_bits(dice))

    keys, bits = (
        np.random.default_rng(0).integers(2**32, size=32, dtype=np.uint32),
        np.empty((2**17, 32), np.uint32),
    )
    draw(Dice(random_state(np.random.SeedSequence(1)), keys), bits)
    for share in (0.5, 0.02):
        events = bits < share * 2**32
        assert events.mean() == pytest.approx(share, abs=4 * np.sqrt(share / events.size))
        z = np.corrcoef(events.T)[np.triu_indices(32, 1)] * np.sqrt(len(bits))
        assert 0.85 < z.std() < 1.15 and np.abs(z).max() < 5
