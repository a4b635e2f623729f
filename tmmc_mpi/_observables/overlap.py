"""The overlap q = sum s_i . s'_i / N of two independent replicas of one sample, and its distribution.

Two-valued sites count as spins of +-1. The link overlap is the mean of (s_i . s_j)(s'_i . s'_j) over the
bonds. For two-valued sites, a larger cluster counts as the product of all its spins in both replicas.
"""

import zlib
from functools import cached_property

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.table import Table
from tmmc_mpi._models.hamiltonian import Hamiltonian, PairHamiltonian
from tmmc_mpi._models.terms.hamiltonian import TermHamiltonian
from tmmc_mpi._observables.curve import Curve, derived
from tmmc_mpi._observables.measurement import SnapshotMeasurement
from tmmc_mpi._observables.overlap_formulas import (
    OVERLAP_FOURTH,
    OVERLAP_MODE,
    overlap_bins,
    overlap_columns,
    smallest_waves,
    spread_over_values,
)
from tmmc_mpi._observables.spins import Spins
from tmmc_mpi._settings.job import Job


class Overlap(SnapshotMeasurement):
    """Its numbers are those in `names`, and then a one in the bin of q and zeros in the others."""

    replicas, share = 2, 1.0

    def __init__(self, job: Job, model: Hamiltonian) -> None:
        super().__init__(job, model)
        refuse_without_overlap(model)
        self._spins, self._links = Spins(model), _links(model)
        self._phases, self.wave_number = smallest_waves(model.crystal)
        self.overlaps, self._bins = overlap_bins(model, _is_symmetric(model))
        self.names = ["overlap_squared", OVERLAP_FOURTH]
        self.names += ["link_overlap"] * bool(self._links) + [OVERLAP_MODE] * bool(len(self._phases))
        self.width = len(self.names) + int(self._bins.max()) + 1

    @property
    def cost(self) -> float:
        ends = sum(links.size for links in self._links)
        return (self.model.sites + ends) * (6.0 if self.model.continuous else 0.3) + 6 * self.width

    @cached_property
    def _waves(self) -> Array:
        return np.concatenate([np.cos(self._phases), np.sin(self._phases)]).astype(np.float32)

    def take(self, *configurations: Array) -> Array:
        local, links = (self._of_vectors if self.model.continuous else self._of_two_values)(*configurations)
        overlap, steps = local.mean(axis=0, dtype=float), len(self.overlaps) - 1
        found = {"overlap_squared": overlap**2, OVERLAP_FOURTH: overlap**4, "link_overlap": links}
        if len(self._phases):
            modes = np.square(self._waves @ local.astype(np.float32, copy=False), dtype=float)
            found[OVERLAP_MODE] = modes.sum(axis=0) / (len(self._phases) * self.model.sites**2)
        numbers = np.zeros((len(overlap), self.width))
        numbers[:, : len(self.names)] = np.transpose([found[name] for name in self.names])
        bins = self._bins[np.rint((overlap.clip(-1, 1) + 1) / 2 * steps).astype(int)]
        numbers[np.arange(len(overlap)), len(self.names) + bins] = 1
        return numbers.T

    def _of_two_values(self, one: Array, other: Array) -> tuple[Array, Floats]:
        """The overlap at each site, and the link overlap."""
        differ, broken = one != other, np.zeros(one.shape[-1])
        for links in self._links:
            odd = differ[links[:, 0]]
            for sites in links.T[1:]:
                odd ^= differ[sites]
            broken += odd.sum(axis=0, dtype=np.int32)
        return 1 - 2 * differ.view(np.int8), 1 - 2 * broken / max(1, sum(map(len, self._links)))

    def _of_vectors(self, *configurations: Array) -> tuple[Array, Floats]:
        """The overlap at each site, and the link overlap."""
        one, other = map(self._spins.of, configurations)
        links = np.zeros(one.shape[-1])
        for bonds in self._links:
            first, second = ((spins[bonds[:, 0]] * spins[bonds[:, 1]]).sum(axis=1) for spins in (one, other))
            links += (first * second).sum(axis=0, dtype=float)
        if _is_symmetric(self.model):
            other = _turned_at_random(other)
        return (one * other).sum(axis=1), links / max(1, sum(map(len, self._links)))

    def curves(self, means: Curve, beta: Floats) -> dict[str, Curve]:
        def columns(numbers: Floats) -> dict[str, Floats]:
            return overlap_columns(dict(zip(self.names, numbers, strict=True)), self.wave_number)

        def curve(name: str) -> Curve:
            return derived(lambda numbers: columns(numbers)[name], moments)

        moments = means.row(slice(len(self.names)))
        return {name: curve(name) for name in columns(moments.value)}

    def distribution(self, means: Curve) -> Curve:
        """The probability by temperature and value of q, from the means of its numbers."""
        histogram = means.row(slice(len(self.names), None))
        value, jackknife = (spread_over_values(np.swapaxes(each, -1, -2), self._bins) for each in histogram)
        return Curve(np.maximum(value, 0), jackknife)  # a fitted line may dip just below zero in a tail

    def table(self, means: Curve) -> Table:
        """The distribution, from the means at one temperature."""
        curve = self.distribution(means)
        probability = curve.value[0] / curve.value[0].sum()
        return Table(overlap=self.overlaps.copy(), probability=probability, probability_error=curve.error[0])


def refuse_without_overlap(model: Hamiltonian) -> None:
    two_valued = isinstance(model, PairHamiltonian | TermHamiltonian) and model.states == 2
    if not (two_valued or model.continuous):
        raise InputError(
            "--measure overlap is for a Model with two values, and for vector spins; leave it out"
        )


def _links(model: Hamiltonian) -> list[Array]:
    """The clusters of several sites that have an energy, in an array for each term."""
    if isinstance(model, PairHamiltonian):
        found = [model.bonds[model.couplings != 0]]
    else:
        terms = [
            term for term in getattr(model, "terms", []) if term.clusters.shape[1] > 1 and term.table.any()
        ]
        found = [term.clusters[term.weights != 0] for term in terms]
    if model.continuous:
        found = [rows[rows[:, 0] != rows[:, 1]] for rows in found if rows.shape[1] == 2]
    return [rows for rows in found if len(rows)]


def _is_symmetric(model: Hamiltonian) -> bool:
    """Whether it is known to keep its energy when all spins are reversed, or if vectors, turned."""
    if isinstance(model, TermHamiltonian):
        fixed = model.composition is not None
        return not fixed and all(np.array_equal(term.table, np.flip(term.table)) for term in model.terms)
    return isinstance(model, PairHamiltonian) and not model.fields.any()


def _turned_at_random(spins: Array) -> Array:
    """Turn or reflect each replica as a whole, which the walk itself does only slowly at low temperatures.

    The spins seed the choice, so that a run repeats.
    """
    generator = np.random.default_rng(zlib.crc32(spins[0].tobytes()))
    turns, rest = np.linalg.qr(generator.standard_normal((spins.shape[2], spins.shape[1], spins.shape[1])))
    turns *= np.sign(np.diagonal(rest, axis1=1, axis2=2))[:, None]  # which makes them uniform
    return np.einsum("abr,sbr->sar", np.moveaxis(turns, 0, -1).astype(np.float32, order="C"), spins)
