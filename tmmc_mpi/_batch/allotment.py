"""Sharing ranks and time among the jobs of --vary, by what each needs. Pure arithmetic."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats


class Team(NamedTuple):
    """Ranks that run some jobs, one after another."""

    ranks: int
    jobs: list[int]


def waves(needs: Floats, ranks: int) -> list[list[Team]]:
    """The teams of a wave work side by side, and use every rank. The least needy jobs come first."""
    waiting, found = np.argsort(-needs, kind="stable").tolist(), []
    # A job that would leave the others less than half a rank has a wave to itself.
    while waiting and (ranks == 1 or ranks * needs[waiting[0]] > (ranks - 0.5) * needs[waiting].sum()):
        found.append([Team(ranks, [waiting.pop(0)])])
    if waiting:
        found.append(_teams(needs, waiting, ranks))
    return found[::-1]


def _teams(needs: Floats, neediest_first: list[int], ranks: int) -> list[Team]:
    """Of all numbers of teams, the one whose slowest ends soonest."""

    def dealt(count: int) -> tuple[float, list[Team]]:
        queues, loads, sizes = [[] for _ in range(count)], np.zeros(count), np.ones(count, int)  # type: ignore[var-annotated]
        for job in neediest_first:  # Graham's rule: the longest job goes to the shortest queue
            queues[loads.argmin()].insert(0, job)
            loads[loads.argmin()] += needs[job]
        for _ in range(ranks - count):
            sizes[(loads / sizes).argmax()] += 1
        return float((loads / sizes).max()), list(map(Team, sizes.tolist(), queues))

    most = min(ranks, len(neediest_first))
    counts = np.unique(np.geomspace(2, most, 16).round().astype(int))[::-1]
    return min(map(dealt, counts.tolist()), key=lambda found: found[0])[1]


def share_of_time(needs: Floats) -> float:
    """The first job's share of the time left. Half is shared equally, since each start has its cost."""
    return float(needs[0] / needs.sum() + 1 / len(needs)) / 2
