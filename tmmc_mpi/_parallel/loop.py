"""The loop that every rank runs: rank 0 gives an order, all walk, and the sums come back."""

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

import numpy as np

from .._cluster.signals import StopSignals
from .._job import Job
from .._walkers.choose import make_walker
from .._walkers.walker import Walker
from .setup import Setup
from .worker import Worker
from .world import World

if TYPE_CHECKING:
    from .._record import Record


def run_job(
    job: Job, communicator: Any, started: float, signals: StopSignals, share: bool = False
) -> tuple[str, "Record | None"]:
    """Returns the status, and the record on rank 0, or with `share` on all. `started` is a monotonic time."""
    with World.joined(communicator) as world, ExitStack() as stack:
        signals.rearm()
        # Only rank 0 solves and writes, so only it pays for importing SciPy and h5py.
        conductor: Any = None
        if world.rank == 0:
            from .conductor import Conductor

            conductor = stack.enter_context(closing(Conductor(job, world.size, started)))
        if setup := world.decide(lambda: conductor.open()):
            _run_rounds(world, setup, conductor, signals)
        status = world.decide(lambda: conductor.record.status)
        record = conductor.record if conductor else None
        return status, world.broadcast(record) if share else record


def _run_rounds(world: World, setup: Setup, conductor: Any, signals: StopSignals) -> None:
    job, model, columns, layout, generation, saved = setup
    seed = np.random.SeedSequence(job.seed, spawn_key=(generation, world.rank))
    walker = make_walker(job, model, columns, seed, layout.groups)
    _prepare_in_turn(world, walker)
    with closing(Worker(world, layout, model.spectrum, columns, walker)) as worker:
        worker.restore(saved, conductor.begin(walker) if conductor else {})
        while True:
            save, order = world.decide(lambda: conductor.next_step(signals.received))
            if save:
                states = worker.gather_states()
                world.decide(lambda: conductor.save(states))  # noqa: B023
            if order is None:
                return
            worker.walk(order)
            reports = worker.report(signals.received)
            if conductor:
                conductor.absorb(reports, worker.collect())
            else:
                list(worker.collect())


def _prepare_in_turn(world: World, walker: Walker) -> None:
    """One rank compiles and the rest load from its cache; one per node, if the nodes share no cache."""
    first_on_node = world.is_first_on_node()
    turn = 0 if world.rank == 0 else 1 if first_on_node else 2
    for now in range(3):
        if now == turn:
            walker.prepare()
        world.barrier()
