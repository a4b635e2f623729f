"""What the moves of samples in lanes must keep, on random graphs."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tmmc_mpi._kernels.compiling import kernel
from tmmc_mpi._samples.lanes.exchanges import swap_clusters
from tmmc_mpi._samples.lanes.graph import IsingSample, shared_graph
from tmmc_mpi._samples.lanes.replicas import LaneReplicas


def random_sample(generator, sites):
    """Some of its bonds join the same two sites."""
    ends = generator.integers(sites, size=3 * sites)
    bonds = np.column_stack([ends, (ends + generator.integers(1, sites, len(ends))) % sites])
    couplings, fields = generator.normal(size=len(bonds)), generator.normal(size=sites)
    return IsingSample(bonds, couplings, fields, np.ones(sites, np.int8), 0.0)


def energies(replicas, samples):
    """By set, temperature and sample."""
    spins = 1.0 - 2 * np.unpackbits(replicas.spins.view(np.uint8), axis=-1, bitorder="little")
    each = [
        -spins[..., bonds[:, 0], lane] * spins[..., bonds[:, 1], lane] @ couplings
        - spins[..., : len(fields), lane] @ fields
        for lane, (bonds, couplings, fields, _, _) in enumerate(samples)
    ]
    return np.stack(each, axis=-1)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 20))
def test_energies_follow_their_replicas_and_clusters_keep_their_sum(seed, count):
    generator = np.random.default_rng(seed)
    samples = [random_sample(generator, generator.integers(8, 12)) for _ in range(count)]
    replicas = LaneReplicas(shared_graph(samples), np.linspace(0, 1, 4), 4, np.random.SeedSequence(seed))
    for _ in range(3):
        replicas.step(2)
    before = energies(replicas, samples)
    np.testing.assert_allclose(replicas.energies.reshape(4, 4, -1)[..., :count], before, atol=1e-4)

    start, neighbour, _ = replicas._around
    kernel(swap_clusters)(replicas.spins, start, neighbour, replicas._cluster, replicas.state["random"], 0)
    after = energies(replicas, samples)
    np.testing.assert_allclose(after[::2] + after[1::2], before[::2] + before[1::2], atol=1e-9)
    assert not np.allclose(after, before)
