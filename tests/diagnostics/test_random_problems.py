"""Random problems on narrow strips, of every kind and under every walker, against their exact answers."""

import numpy as np
import pytest
from problems import KINDS, QUANTITIES, exact_for, problem, score, unflagged_z
from truth import rms, run

LARGEST_Z = 6


def scores_of(seeds):
    scores = {}
    for each in map(problem, seeds):
        scores[each.name] = score(run(**each.settings), each.temperatures, each.exact)
    return scores


def confidently_wrong(scores):
    return [
        (name, quantity)
        for name, found in scores.items()
        for quantity in found.z
        if np.abs(unflagged_z([found], quantity)).max(initial=0) > LARGEST_Z
    ]


def share(scores, what):
    return np.mean([getattr(found, what) for found in scores.values()])


@pytest.mark.slow
def test_one_problem_of_each_kind_is_right_wherever_it_is_not_flagged():
    scores = scores_of(range(len(KINDS)))
    assert confidently_wrong(scores) == []
    assert share(scores, "flagged") + share(scores, "withheld") < 0.5
    assert 0.6 < rms(np.concatenate([unflagged_z(scores.values(), name) for name in QUANTITIES])) < 1.5


def test_the_answer_to_a_slightly_different_problem_is_seen_to_be_wrong():
    asked = problem(0)
    stronger = {pair: 1.05 * weight for pair, weight in asked.settings["couplings"].items()}
    result = run(**asked.settings | {"sweeps": 1e5})
    other = run(**asked.settings | {"couplings": stronger, "sweeps": 1e5})
    assert confidently_wrong(
        {"wrong": score(other, asked.temperatures, exact_for(result, asked.temperatures))}
    )


def test_a_level_that_no_observation_met_does_not_borrow_its_neighbours_error():
    asked = problem(90_031)
    result = run(**asked.settings)
    record = result._record
    assert not record.tally.total[record.estimate.cells[0], record.columns.observations]
    found = score(result, asked.temperatures)
    assert not found.flagged.any()
    assert np.abs(found.z["magnetization"]).max() < 3


def test_the_specific_heat_has_an_error_where_two_levels_are_equally_likely():
    asked = problem(91_347)
    found = score(run(**asked.settings), asked.temperatures)
    assert not found.withheld.any()
    assert np.abs(found.z["specific_heat"]).max() < 3


def test_a_cold_rows_error_allows_for_a_state_at_the_foot_of_the_next_bin():
    asked = problem(94_091)
    result = run(**asked.settings)
    found = score(result, asked.temperatures)
    assert not (found.flagged[0] or found.withheld[0])
    assert abs(found.z["energy"][0]) < 3 and abs(found.z["specific_heat"][0]) < 3
    assert result.thermodynamics(asked.temperatures[:1]).specific_heat_error[0] < 1e-3


@pytest.mark.slow
def test_errors_are_honest_over_hundreds_of_problems():
    seeds = range(93_000, 93_600)
    scores = scores_of(seeds)
    spread = {name: rms(unflagged_z(scores.values(), name)) for name in QUANTITIES}
    largest = max(np.abs(unflagged_z(scores.values(), name)).max() for name in QUANTITIES)
    flagged, withheld = share(scores, "flagged"), share(scores, "withheld")
    print(f"\nrms z {spread}, largest {largest:.1f}; rows flagged {flagged:.1%}, withheld {withheld:.1%}")
    # Half of the runs are cut to a quarter or a sixteenth of their length, and should often be flagged.
    whole = {each.name: scores[each.name] for each in map(problem, seeds) if not each.cut_short}
    print(f"of the runs of full length: {share(whole, 'flagged'):.1%} and {share(whole, 'withheld'):.1%}")
    assert confidently_wrong(scores) == []
    assert all(0.85 < value < 1.2 for value in spread.values())
    assert share(whole, "flagged") + share(whole, "withheld") < 0.2
