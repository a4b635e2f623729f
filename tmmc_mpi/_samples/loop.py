"""The loop of a study: rank 0 offers batches of samples, each rank runs its own, and rows come back."""

import math
import operator
import time
from contextlib import ExitStack, closing
from typing import Any

from tmmc_mpi._mpi import sharing
from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._mpi.watch import Watch
from tmmc_mpi._mpi.world import World
from tmmc_mpi._samples.runner import BatchRunner
from tmmc_mpi._samples.source import SampleSource
from tmmc_mpi._settings.job import Job
from tmmc_mpi._study import Study


def run_study(
    job: Job, communicator: Any, started: float, signals: StopSignals, share: bool = False
) -> tuple[str, Study | None]:
    """Returns the status, and the study on rank 0, or with `share` on all. `started` is a monotonic time."""
    with World.joined(communicator) as world, ExitStack() as stack:
        signals.rearm()
        watch = stack.enter_context(Watch(world, signals, due=started + (job.walltime or math.inf)))
        with world.together():
            source = SampleSource(job)
        root: Any = None
        if world.rank == 0:
            from tmmc_mpi._samples.overseer import Overseer

            root = stack.enter_context(closing(Overseer(job, world.size, started, watch)))
        if setup := world.decide(lambda: root.open(source)):
            alone = world.split(world.rank)
            stack.callback(alone.free)
            agreed, design, margin = setup
            runner = BatchRunner(agreed, design, margin, source, alone.communicator, signals, watch)
            _run_rounds(world, runner, root, signals, watch)
        status, study = world.decide(lambda: root.study.status), root.study if root else None
        return status, sharing.share(world, study) if share else study


def _run_rounds(world: World, runner: BatchRunner, root: Any, signals: StopSignals, watch: Watch) -> None:
    while True:
        save, seconds = world.decide(lambda: root.next_round(signals.received))
        if save:
            world.stream(runner.batch_under_way, lambda batches: root.save(batches))
        if seconds is None:
            return world.agree(root.failure if root else None)
        until = time.monotonic() + seconds
        offered = world.deal(root.offers() if root else ())
        report = runner.work(offered, until)
        world.agree(None)  # ranks sleep here, and not in a transfer, until the last has arrived
        reports = world.fold([report], operator.add)
        if root:
            root.absorb(reports)
        watch.confirm()
