"""Windows and ranks, whatever their numbers."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as some

from tmmc_mpi._readers.build import build_model
from tmmc_mpi._settings.job import make_job
from tmmc_mpi._stages.flat.windows import overlap, place_windows
from tmmc_mpi._stages.layout import Layout

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def model_of(**choices):
    return build_model(make_job(choices))


@seeded
@given(some.integers(2, 40), some.integers(1, 70), some.integers(0, 1000))
def test_windows_cover_the_range_and_overlap(side, count, seed):
    spectrum = model_of(size=side).spectrum
    effort = np.exp(3 * np.random.default_rng(seed).normal(size=spectrum.levels))
    windows = place_windows(spectrum, count, np.ones(spectrum.rows, bool), effort)
    first, last = windows[:, :2].T
    assert (len(windows), first[0], last[-1]) == (count, 0, spectrum.top)
    assert (last[:-1] - first[1:] >= spectrum.reach).all()
    assert overlap(spectrum, windows).max() <= 3


@seeded
@given(some.integers(1, 200), some.integers(1, 200), some.integers(0, 5))
def test_ranks_exchange_in_pairs_within_one_pool(ranks, windows, turn):
    layout = Layout(ranks, min(ranks, windows))
    for rank in range(ranks):
        if (partner := layout.partner(rank, turn)) is not None:
            assert layout.partner(partner, turn) == rank
            assert layout.pool(partner) == layout.pool(rank)
            assert abs(layout.window(partner) - layout.window(rank)) == 1
    assert [layout.pool(layout.leader(pool)) for pool in range(layout.pools)] == list(range(layout.pools))
