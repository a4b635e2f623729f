"""The loop that every rank runs: rank 0 gives an order, all walk, and the sums come back."""

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

import numpy as np

from tmmc_mpi._parallel.setup import Setup
from tmmc_mpi._parallel.signals import StopSignals
from tmmc_mpi._parallel.worker import Worker
from tmmc_mpi._parallel.world import World
from tmmc_mpi._settings.job import Job
from tmmc_mpi._walkers.interface import Walker
from tmmc_mpi._walkers.table import WALKERS

if TYPE_CHECKING:
    from tmmc_mpi._record import Record


def run_job(
    job: Job, communicator: Any, started: float, signals: StopSignals, share: bool = False
) -> tuple[str, "Record | None"]:
    """Returns the status, and the record on rank 0, or with `share` on all. `started` is a monotonic time."""
    with World.joined(communicator) as world, ExitStack() as stack:
        signals.rearm()
        # Only rank 0 solves and writes, so only it pays for importing SciPy and h5py.
        root: Any = None
        if world.rank == 0:
            from tmmc_mpi._parallel.root import Root

            root = stack.enter_context(closing(Root(job, world.size, started)))
        with world.together():  # a user's model may fail to load on another node
            setup = world.decide(lambda: root.open())
        if setup:
            _run_rounds(world, setup, root, signals)
        status = world.decide(lambda: root.record.status)
        record = root.record if root else None
        return status, world.broadcast(record) if share else record


def _run_rounds(world: World, setup: Setup, root: Any, signals: StopSignals) -> None:
    job, model, name, columns, layout, generation, saved = setup
    seed = np.random.SeedSequence(job.seed, spawn_key=(generation, world.rank))
    with world.together():
        walker = WALKERS[name](job, model).make(columns, seed, layout.groups)
    _prepare_in_turn(world, walker)
    with closing(Worker(world, layout, model.spectrum, columns, walker)) as worker:
        worker.restore(saved, root.begin() if root else {})
        while True:
            save, order = world.decide(lambda: root.next_step(signals.received))
            if save:
                states = worker.gather_states()
                world.decide(lambda: root.save(states))  # noqa: B023
            if order is None:
                return
            worker.walk(order)
            reports = worker.report(signals.received)
            if root:
                root.absorb(reports, worker.collect())
            else:
                list(worker.collect())


def _prepare_in_turn(world: World, walker: Walker) -> None:
    """One rank compiles and the rest load from its cache; one per node, if the nodes share no cache."""
    first_on_node = world.is_first_on_node()
    turn = 0 if world.rank == 0 else 1 if first_on_node else 2
    for now in range(3):
        with world.together():
            if now == turn:
                walker.prepare()
