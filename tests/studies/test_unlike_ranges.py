"""Merges of runs over unlike ranges of temperature, and of runs that measured unlike things."""

import numpy as np
import pytest
from truth import affected, assert_within_errors, rms, run

import tmmc_mpi as tm

RANGES = [(1.0, 1.2), (1.4, 2.1), (2.0, 2.4), (2.6, 3.2), (4.0, 6.0), (8.0, np.inf)]


def ranged(ends, seed, size="8x16", **settings):
    return run(
        **{"size": size, "walker": "tempering", "sweeps": 2e5} | settings, temperature_range=ends, seed=seed
    )


def z_scores(result, temperatures, sides=(8, 16)):
    table, truth = (
        result.thermodynamics(temperatures),
        tm.exact.ising_square_thermodynamics(*sides, temperatures),
    )
    return np.array(
        [(table[name] - truth[name]) / table[f"{name}_error"] for name in ("energy", "specific_heat")]
    )


def z_of_merges(count):
    """At the ends and the middle of each range of each merge, with NaN for a row that was lost."""
    random, scores = np.random.default_rng(0), []
    for number in range(count):
        chosen = [RANGES[place] for place in random.choice(len(RANGES), random.integers(2, 4), replace=False)]
        walkers = random.choice(["tempering", "ladder"], len(chosen))
        parts = [
            ranged(ends, 10 * number + place, walker=str(walker), sweeps=2e6 if walker == "ladder" else 2e5)
            for place, (ends, walker) in enumerate(zip(chosen, walkers, strict=True))
        ]
        merged = tm.merge(*parts)
        assert merged.status == "finished"
        assert len(merged._record.stage2.blocks) == sum(len(part._record.stage2.blocks) for part in parts)
        temperatures = np.concatenate([np.linspace(low, min(high, 2 * low), 3) for low, high in chosen])
        scores += list(z_scores(merged, temperatures).ravel())
    return np.array(scores)


def test_no_row_is_lost():
    assert np.abs(z_of_merges(5)).max() < 5


@pytest.mark.slow
def test_eighty_merges_have_honest_errors():
    z = z_of_merges(80)
    print(f"{np.isnan(z).sum()} of {len(z)} rows lost, rms z {rms(z):.3f}, largest {abs(z).max():.2f}")
    assert 0.8 < rms(z) < 1.25


def test_a_gap_between_the_histograms_is_not_vouched_for(tmp_path):
    cold, hot = ranged((1.2, 1.5), 1, 24), ranged((5, np.inf), 2, 24)
    tm.merge(cold, hot).save(tmp_path / "both.h5")
    both = tm.load(tmp_path / "both.h5")
    inside = [1.2, 1.5, 5, 20]
    assert np.abs(z_scores(both, inside, (24, 24))).max() < 5
    assert np.isnan(both.thermodynamics([2.0, 2.27, 3.0]).energy).all()
    table = both.thermodynamics(inside)
    entropy = tm.exact.ising_square_thermodynamics(24, 24, inside)["entropy"]
    assert_within_errors(table.entropy, table.entropy_error, entropy, 0.2)
    whole = tm.merge(both, ranged((1.5, 5), 3, 24))
    assert np.abs(z_scores(whole, [2.0, 2.27, 3.0], (24, 24))).max() < 5


def test_a_long_run_does_not_vouch_for_a_short_one_elsewhere():
    short, long = ranged((2.2, 2.4), 1, 24, sweeps=2e4), ranged((5, 6), 2, 24)
    assert short.warnings and not long.warnings
    notices = tm.merge(short, long)._notices
    assert any(affected(notice, np.array(2.3)) for notice in notices)


def test_each_measurement_comes_from_the_runs_that_made_it():
    plain, measured = ranged((2, 3), 1, 8, sweeps=1e6), ranged((2, 3), 2, 8, measure="correlation-length")
    own, merged = (each.thermodynamics([2.5]) for each in (measured, tm.merge(plain, measured)))
    assert_within_errors(merged.correlation_length, own.correlation_length_error, own.correlation_length, 0.1)
    assert merged.energy_error < 0.7 * own.energy_error
    stripes, uniform = (ranged((2, 3), seed, 8, ordering_vector=q) for seed, q in ((3, "0.5,0"), (4, "0,0")))
    with pytest.raises(tm.InputError, match="--ordering-vector"):
        tm.merge(stripes, uniform)
