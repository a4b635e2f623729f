"""Rank 0's decisions, with no MPI and no kernel: a stand-in hands in the sums of a short Ising chain."""

import math

import numpy as np

from tmmc_mpi._data.plan import FIXED_RULE
from tmmc_mpi._data.rounds import ChainSums, Reports
from tmmc_mpi._data.tally import HITS, MOVES, WEIGHT
from tmmc_mpi._diagnostics.conclusion import conclude
from tmmc_mpi._record import EXPLORE, MEASURE, SETTLE
from tmmc_mpi._report.status import describe_progress, status_report
from tmmc_mpi._run.schedule import Schedule
from tmmc_mpi._run.startup import open_record
from tmmc_mpi._settings.job import make_job
from tmmc_mpi._stages.patience import moves_at_last_gain

SITES = 8
LN_DOS = np.log([2 * math.comb(SITES, walls) for walls in range(0, SITES + 1, 2)])


def exact_sums(record, moves, random):
    spins = 2 * np.indices([2] * SITES).reshape(SITES, -1) - 1
    jumps = spins * (np.roll(spins, 1, 0) + np.roll(spins, -1, 0)) // 2
    levels = (SITES - (spins * np.roll(spins, 1, 0)).sum(axis=0)) // 4
    sums = np.zeros_like(record.stage1.total)
    for level, row in enumerate(sums):
        row[[HITS, WEIGHT]] = moves / len(sums)
        means = [(jumps[:, levels == level] == jump).sum(axis=0).mean() for jump in (-1, 0, 1)]
        row[MOVES : MOVES + 3] = row[WEIGHT] * np.array(means) * (1 + random.normal(size=3) / moves**0.5)
    return sums


def conduct(crossings=4, **settings):
    """The record, and the phase of each round."""
    job = make_job({"lattice": "chain", "size": SITES, "histogram": "flat", "seed": 1} | settings)
    record, layout, strategy, _ = open_record(job, ranks=1)
    schedule, phases, random = Schedule(record, layout, strategy), [], np.random.default_rng(1)
    while order := schedule.next_order():
        phases.append(record.progress.phase)
        reports = Reports(*np.zeros((Reports._fields.index("more") + 1, 1)))
        reports = reports._replace(moves=np.array([order.strides]), crossings=np.array([crossings]))
        schedule.absorb(reports, [ChainSums(0, exact_sums(record, order.strides, random), {})])
        schedule.review(reports)
    return record, phases


def test_the_phases_follow_in_order_and_stage_2_has_exactly_its_length():
    record, phases = conduct(sweeps=1e5)
    assert list(dict.fromkeys(phases)) == [EXPLORE, SETTLE, MEASURE]
    assert record.progress.moves == 1e5 * SITES


def test_stage_2_gets_the_weights_that_flatten_the_histogram():
    plan = conduct(sweeps=1e5)[0].progress.plan
    assert plan.rule == FIXED_RULE
    assert np.ptp(plan.ln_weight + LN_DOS) < 0.1


def test_stage_1_waits_for_its_crossings():
    assert [conduct(crossings, sweeps=1e4)[1].count(EXPLORE) for crossings in (4, 2, 1)] == [1, 2, 4]


def test_a_stage_1_that_never_crosses_gives_up():
    assert conduct(0, sweeps=1e4)[0].progress.stage1_moves == 1e6 * SITES


def test_a_target_error_stops_the_run_only_once_it_can_be_trusted():
    assert conduct(4, target_error=0.1, sweeps=1e6)[0].progress.moves < 1e6 * SITES
    assert conduct(0, target_error=0.1, sweeps=1e6, stage1_sweeps=1e4)[0].progress.moves == 1e6 * SITES


def test_a_run_that_has_its_error_says_what_it_waits_for():
    record, _ = conduct(0, target_error=0.1, sweeps=1e5, stage1_sweeps=1e4)
    assert status_report(record)["waiting_for"] == ["crossings (0 of 16)"]
    assert describe_progress(record).endswith("waiting for crossings (0 of 16)")


def test_a_doubt_that_never_clears_does_not_keep_a_run_going_for_ever():
    record, _ = conduct(0, target_error=0.1, stage1_sweeps=1e4)
    assert record.progress.moves > 100 * record.progress.memory["last_gain"][0]
    conclude(record, "finished")
    assert [notice.code for notice in record.notices] == ["short-blocks"]


def test_patience_runs_from_the_last_time_that_the_error_halved_or_met_its_target():
    memory = {}
    errors = {1: math.nan, 2: 1.0, 4: 0.6, 8: 0.5, 16: 0.3, 32: 0.29, 64: 0.1, 128: 0.01}
    gains = [moves_at_last_gain(memory, moves, error, 0.295) for moves, error in errors.items()]
    assert gains == [1, 2, 2, 8, 8, 32, 32, 32]
    assert moves_at_last_gain(memory, 256, 0.01, 0.001) == 256  # resumed with a new target
