"""The loop that every rank runs: rank 0 gives an order, all walk, and the sums come back."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from tmmc_mpi._data.rounds import ChainSums, Reports
from tmmc_mpi._mpi import sharing
from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._mpi.watch import Watch
from tmmc_mpi._mpi.world import World
from tmmc_mpi._record import Record, SavedWalkers, State
from tmmc_mpi._run.setup import Setup
from tmmc_mpi._run.worker import Worker
from tmmc_mpi._settings.job import Job
from tmmc_mpi._walkers.interface import Walker
from tmmc_mpi._walkers.measuring import make_walker
from tmmc_mpi._walkers.table import WALKERS


def run_job(
    job: Job, communicator: Any, started: float, signals: StopSignals, share: bool = False
) -> tuple[str, Record | None]:
    """Returns the status, and the record on rank 0, or with `share` on all. `started` is a monotonic time."""
    with World.joined(communicator) as world, ExitStack() as stack:
        signals.rearm()
        watch = stack.enter_context(Watch(world, signals, due=started + (job.walltime or math.inf)))
        # Only rank 0 solves and writes, so only it pays for importing SciPy and h5py.
        root: Any = None
        if world.rank == 0:
            from tmmc_mpi._run.root import Root

            root = stack.enter_context(closing(Root(job, world.size, started, watch)))
        with world.together():  # a user's model may fail to load on another node
            setup = world.decide(lambda: root.open())
        state = _run_rounds(world, setup, root, signals, watch) if setup else {}
        status = world.decide(lambda: root.record.status)
        record = root.record if root else None
        if share:
            record = sharing.share(world, record)
        if record and not job.output:
            record = replace(record, walkers=SavedWalkers(state))  # each rank keeps only its own
        return status, record


def _run_rounds(world: World, setup: Setup, root: Any, signals: StopSignals, watch: Watch) -> State:
    job, model, name, columns, layout, generation = setup
    seed = np.random.SeedSequence(job.seed, spawn_key=(generation, world.rank))
    with world.together():
        walker = make_walker(WALKERS[name](job, model), columns, seed, layout.groups)
    _prepare_in_turn(world, walker)
    with world.together():
        walker.restore(world.deal(root.states if root else ()))
    with closing(Worker(world, layout, model.spectrum, columns, walker)) as worker:
        if root:
            root.begin()
        while True:
            save, order = world.decide(lambda: root.next_step(signals.received))
            if save:
                world.stream(walker.state, lambda states: root.save(states))
            if order is None:
                return walker.state
            worker.walk(order)
            reports = worker.report(signals.received)
            with world.together():
                _hand_in(worker.collect(), reports, root)
            watch.confirm()


def _hand_in(chains: Iterator[ChainSums], reports: Reports, root: Any) -> None:
    try:
        if root:
            root.absorb(reports, chains)
    finally:
        deque(chains, maxlen=0)  # the other ranks are still sending, even if rank 0 has failed


def _prepare_in_turn(world: World, walker: Walker) -> None:
    """One rank compiles and the rest load from its cache; one per node, if the nodes share no cache."""
    first_on_node = world.is_first_on_node()
    turn = 0 if world.rank == 0 else 1 if first_on_node else 2
    for now in range(3):
        with world.together():
            if now == turn:
                walker.prepare()
