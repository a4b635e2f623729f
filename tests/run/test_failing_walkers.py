"""A walker that refuses to go on, on one rank only, as one does when a user's function misbehaves."""

from program import ENDLESS, only_error, patched, python, tmmc

import tmmc_mpi

FAILING_WALKER = """
import itertools, tmmc_mpi
from tmmc_mpi._mpi.launcher import launched_rank
from tmmc_mpi._walkers.scalar.walker import ScalarWalker

def spoil(method, rank, after):
    sound, calls = getattr(ScalarWalker, method), itertools.count()

    def spoilt(*arguments, **named):
        value = sound(*arguments, **named)
        if launched_rank() == rank and next(calls) == after:
            raise tmmc_mpi.InputError(f"{method} misbehaved")
        return value

    setattr(ScalarWalker, method, spoilt)
"""

EVERY_METHOD = """
from mpi4py import MPI
for method, rank, after in [
    ("__init__", 2, 0), ("prepare", 0, 0), ("prepare", 1, 0), ("restore", 1, 0), ("follow", 2, 1),
    ("advance", 0, 5), ("advance", 1, 5), ("exchange", 1, 3), ("report", 2, 2),
]:
    spoil(method, rank, after)
    try:
        tmmc_mpi.run(size="8x8", sweeps=1e12, windows=2, seed=1, quiet=True)
    except tmmc_mpi.InputError as error:
        assert MPI.COMM_WORLD.allgather(str(error)) == [f"{method} misbehaved"] * 3
        print(end="." * (launched_rank() == 0))
"""


def test_python_raises_it_on_every_rank(tmp_path, mpich_mpirun):
    program = python(FAILING_WALKER + EVERY_METHOD)
    assert tmmc(program=program, ranks=3, launcher=mpich_mpirun, cwd=tmp_path).stdout == "." * 9


def test_the_command_says_it_once_and_leaves_the_last_checkpoint(tmp_path, mpich_mpirun):
    program = patched(FAILING_WALKER + "spoil('advance', 1, 20)")
    flags = (*ENDLESS, "--windows", 2, "--checkpoint-every", "0.0001s")
    done = tmmc(*flags, program=program, ranks=2, launcher=mpich_mpirun, status=2, cwd=tmp_path)
    assert only_error(done.stderr) == "Error: advance misbehaved"
    assert [path.name for path in tmp_path.iterdir()] == ["tmmc.h5"]
    assert tmmc_mpi.load(tmp_path / "tmmc.h5").progress()["rounds"] > 0
