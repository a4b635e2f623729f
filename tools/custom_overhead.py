"""What a move of a CustomModel costs beyond the user's own functions. Run it on an idle core."""

import math
import time
from typing import Any

import numba
import numpy as np

import tmmc_mpi

_SPINS = 256
_MOVES = 10**8


@numba.njit
def energy(spins: Any) -> float:
    return spins.sum()


@numba.njit
def propose(spins: Any, move: Any, random: Any) -> tuple[float, float]:
    site = int(_SPINS * random.random())
    move[0] = site
    return 1.0 - 2.0 * spins[site], 0.0


@numba.njit
def propose_with_weight(spins: Any, move: Any, random: Any) -> tuple[float, float]:
    change = propose(spins, move, random)[0]
    return change, -0.3 * change


@numba.njit
def apply(spins: Any, move: Any) -> None:
    spins[int(move[0])] ^= 1


def bare_seconds(proposal: Any) -> float:
    """The user's functions in a loop of their own, in which every other move is made."""

    @numba.njit
    def loop(spins: Any, move: Any, random: Any, moves: int) -> float:
        total = 0.0
        for made in range(moves):
            total += sum(proposal(spins, move, random))
            if made % 2:
                apply(spins, move)
        return total

    arguments = np.zeros(_SPINS, np.int8), np.zeros(16), np.random.Generator(np.random.SFC64(1))
    loop(*arguments, 1)
    started = time.process_time()
    loop(*arguments, _MOVES)
    return time.process_time() - started


def run_seconds(proposal: Any) -> float:
    """The difference between a long run and a short one, with their solving and reducing."""
    model = tmmc_mpi.CustomModel(
        sites=_SPINS,
        start=lambda random: random.integers(0, 2, _SPINS, np.int8),
        energy=energy,
        propose=proposal,
        apply=apply,
        energy_range=(0, _SPINS),
        step=1,
    )
    seconds, moves = [], []
    for length in (1e4, _MOVES / 10, 1.1 * _MOVES):  # the first one compiles
        started = time.process_time()
        result = tmmc_mpi.run(model=model, sweeps=math.ceil(length / _SPINS), seed=1, quiet=True)
        seconds.append(time.process_time() - started)
        moves.append(result._record.progress.all_moves)
    return (seconds[2] - seconds[1]) / (moves[2] - moves[1]) * _MOVES


if __name__ == "__main__":
    for name, proposal in (("ln_ratio of 0", propose), ("a fixed weight", propose_with_weight)):
        bare, whole = (1e9 * seconds(proposal) / _MOVES for seconds in (bare_seconds, run_seconds))
        print(f"{name}: {whole:.1f} ns a move, {bare:.1f} in the user's functions, {whole - bare:.1f} on top")
