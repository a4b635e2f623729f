"""Interrupted runs of every walker. Under mpirun, `resuming.py FOLDER CHECK` runs one check on them all."""

import sys
from pathlib import Path

import numpy as np
from checkpoints import assert_agrees, differences, phase_of, run_in_steps, run_rounds

import tmmc_mpi
from tmmc_mpi import exact

ISING = {"size": "8x8", "sweeps": 2e4}
JOBS = {
    "nfold": ISING,
    "single": ISING | {"walker": "single"},
    "binned": ISING | {"bin_width": 3.7},
    "glass": ISING | {"model": "spin-glass", "size": "6x6"},
    "xy": {"model": "xy", "size": "4x4", "sweeps": 5e4},
    "potts": {"model": "potts", "states": 3, "size": "4x4", "sweeps": 5e4},
    "vector": ISING | {"walker": "vector", "sweeps": 2e5},
    "ladder": ISING | {"walker": "ladder", "sweeps": 2e6},
    "canonical": ISING | {"algorithm": "metropolis", "temperatures": "2,2.5,4"},
    "wang-landau": ISING | {"algorithm": "wang-landau", "stage1_sweeps": 8e3},
    "tempering": {"size": "8x8", "sweeps": 4e5, "temperature_range": "1.5:"},
    "target-error": {"size": "8x8", "target_error": 0.006},
}
_ONE_WINDOW = ("ladder", "canonical")


def _settings(name, windows):
    return JOBS[name] | {"seed": 1, "windows": 1 if name in _ONE_WINDOW else windows}


def check_stopping(folder, name, world, stage2_step=6):
    """A run that is stopped again and again leaves the same file as one that never is."""
    settings = _settings(name, windows=min(2, world.size))
    whole, pieces = folder / f"{name}-whole.h5", folder / f"{name}-pieces.h5"
    assert tmmc_mpi.run(output=whole, quiet=True, **settings).status == "finished"
    phases = run_in_steps(stage2_step, output=pieces, **settings)
    assert phases >= {"settle", "measure"} and ("explore" in phases or name == "canonical"), name
    assert not differences(whole, pieces), name


def check_stopping_at_every_round(folder, name, world):
    check_stopping(folder, name, world, stage2_step=1)


def check_moving(folder, name, world):
    """A run keeps its samples and stays right while its ranks and windows change in every phase."""
    output = folder / f"{name}.h5"
    layouts = [(1, 1), (4, 2), (3, 3), (2, 1), (4, 4), (4, 1)]
    phases, samples, result, slot = set(), 0.0, None, 0
    while result is None or result.status == "stopped":
        ranks, windows = layouts[slot % len(layouts)]
        group = world.Split(world.rank < ranks)
        if world.rank < ranks:
            settings = _settings(name, windows) | {"comm": group, "output": output}
            if result:
                moved = run_rounds(0, **settings)
                assert np.array_equal(moved.ln_dos, result.ln_dos), name
            rounds = 8 if result and phase_of(result) != "explore" else 1 + slot // 2
            result = run_rounds(rounds + slot, **settings)
        group.Free()
        result, slot = world.bcast(result), slot + 1
        phases.add(phase_of(result))
        now = result._record.stage1.total.sum(axis=0)[1] + result._record.stage2.total.sum(axis=0)[1]
        assert now >= samples, name
        samples = now
    assert result.status == "finished" and slot > 2, (name, slot)
    _assert_right(name, result)


def _assert_right(name, result):
    if name == "potts":
        assert_agrees(result, exact.enumerate_potts(16, result._record.model.bonds, 3))
    elif name in ("xy", "glass"):
        plain = tmmc_mpi.run(comm=_alone(), quiet=True, **JOBS[name], seed=2).thermodynamics([1.5, 2.5])
        ours = result.thermodynamics([1.5, 2.5])
        error = np.hypot(ours["energy_error"], plain["energy_error"])
        assert (np.abs(ours["energy"] - plain["energy"]) < 5 * error).all(), name
    elif name in ("binned", "canonical", "tempering"):
        ours, known = result.thermodynamics([2.5]), exact.ising_square_thermodynamics(8, 8, [2.5])
        assert abs(ours["energy"] - known["energy"]) < 5 * ours["energy_error"], name
    else:
        assert_agrees(result, exact.ising_square(8, 8))


def _alone():
    from mpi4py import MPI

    return MPI.COMM_SELF


if __name__ == "__main__":
    from mpi4py import MPI

    for job_name in sys.argv[3:] or JOBS:
        globals()[sys.argv[2]](Path(sys.argv[1]), job_name, MPI.COMM_WORLD)
