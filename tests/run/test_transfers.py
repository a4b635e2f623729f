"""What passes between ranks: without sleep, and without piling up on rank 0."""

from program import python, tmmc

TRANSFERS = """
import tracemalloc, numpy as np
from tmmc_mpi._mpi import messages as module
from tmmc_mpi._mpi.world import World
world = World.join()
SIZE = 2**22

def without_waiting(transfer):
    waits, module._wait = module._wait, None
    transfer()
    module._wait = waits

large = np.ones(SIZE // 8)
without_waiting(lambda: (world.gather(large), world.add_up(large), world.swap((large,), world.rank ^ 1)))
assert (large == world.size).all()

def state(rank):
    return {"spins": np.full(SIZE, rank, np.int8)}

module._MOST_BYTES, seen = SIZE // 3, []
tracemalloc.start()
own = world.deal(map(state, range(world.size)))
assert (own["spins"][::999] == world.rank).all()
world.stream(own, lambda states: seen.extend(int(each["spins"][-1]) for each in states))
assert seen == (list(range(world.size)) if world.rank == 0 else [])
assert tracemalloc.get_traced_memory()[1] < 5 * SIZE < world.size * SIZE
world.stream(own, lambda states: (next(states), next(states)))
assert world.broadcast(world.rank) == 0
"""


def test_large_messages_neither_sleep_nor_pile_up(tmp_path, mpich_mpirun):
    program = python(TRANSFERS)
    settings = {"MPIR_CVAR_CH4_CMA_ENABLE": "0"}
    options = {"ranks": 8, "launcher": mpich_mpirun, "settings": settings, "cwd": tmp_path}
    tmmc(program=[program[0], "-m", "mpi4py", *program[1:]], **options)
