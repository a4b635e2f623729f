"""Runs that are right end by themselves and are trusted, and few rows are flagged in vain."""

import numpy as np
import pytest
from launchers import slow
from problems import problem, score
from truth import run


def glass(sample, **settings):
    return run(model="spin-glass", size="6x6x6", disorder_seed=sample, **settings)


@pytest.mark.parametrize("sample", [2, *slow(10, 31, 34, 36)])
def test_a_cold_glass_ends_soon_after_it_has_its_error(sample):
    result = glass(sample, temperature_range="0.9:2", target_error=0.1)
    assert result.status == "finished" and result.check()["trusted"]
    assert result.sweeps_done < 1e7


@pytest.mark.slow
def test_most_of_a_hundred_glasses_are_trusted():
    results = (glass(sample, temperature_range="1.1:2", target_error=0.05) for sample in range(1, 101))
    outcomes = [(result.status, result.check()["trusted"]) for result in results]
    print(f"\n{sum(trusted for _, trusted in outcomes)} of 100 are trusted")
    assert outcomes.count(("finished", True)) >= 85 and {status for status, _ in outcomes} == {"finished"}


def flags_of(seeds):
    """For each row of the runs of full length: whether it is flagged, and its largest error in its own."""
    flagged, worst = [], []
    for each in (each for each in map(problem, seeds) if not each.cut_short):
        found = score(run(**each.settings), each.temperatures, each.exact)
        flagged += found.flagged[~found.withheld].tolist()
        worst += np.nan_to_num(np.abs(list(found.z.values()))).max(axis=0)[~found.withheld].tolist()
    return np.array(flagged), np.array(worst)


@pytest.mark.slow
def test_few_rows_of_full_length_runs_are_flagged_and_the_others_are_right():
    flagged, worst = flags_of(range(94_000, 94_400))
    print(
        f"\n{flagged.sum()} of {len(flagged)} rows are flagged, and {(worst[flagged] > 3).sum()} of those "
        f"are off by more than 3 errors; the largest of the others is {worst[~flagged].max():.1f}"
    )
    assert flagged.mean() < 0.15 and worst[~flagged].max() < 6
