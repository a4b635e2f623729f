"""ln Z(T, X) from the samples under one set of weights, at its layers and at any temperature between them."""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._estimate.macrostate import links
from tmmc_mpi._estimate.macrostate.sums import MIXED, POWERS, RATES, TRANSITIONS, CellSums, cumulants

FEWEST_SAMPLES = 3  # in a cell, for its energy to have a variance
_LEAST_FLUX = 0.01  # accepted moves, below which a link of the transition matrix says nothing
_SAME_BETA = 1e-9


class Isotherm(NamedTuple):
    """All that is known at one temperature, by X and without a field.

    The first axis of the sums is the resample: the whole run, and then a copy for each source of error. The
    squares of the copies' changes add up to the variance, of these and of any smooth function of them.
    """

    values: Floats  # of X
    ln_z: Floats
    energy: Floats  # the mean of the total
    variance: Floats  # of the energy
    averages: Floats  # by resample, X and quantity, as in `sums`
    at_open_edge: Array  # a move leads from this X to one that was not measured
    samples: Floats  # in the layers next to it


class Surface:
    """`ln_z` is by resample, layer and X. Energies are the walkers', without the spectrum's offset."""

    def __init__(self, sums: CellSums, ln_counts: Floats | None, ln_total: float | None) -> None:
        """`ln_counts` is ln Z by index at infinite temperature, if known, and `ln_total` is for all X."""
        self.sums, self.betas, self.indices = sums, sums.betas, sums.indices
        self.cumulants = cumulants(sums.resampled(sums.by_block(POWERS)))
        self.cumulants[0] += sums.centre
        self._averages = cache(self._averages_in)
        samples = np.where(sums.samples >= FEWEST_SAMPLES, sums.samples, 0)
        along = links.links_along_macrostate(sums, sums.resampled(sums.by_block(TRANSITIONS)))
        between = links.links_between_layers(self.betas, samples, self.cumulants)
        network = links.joined(along.where(along.weight > _LEAST_FLUX), between)

        graph = coo_array((network.weight, (network.lower, network.upper)), (samples.size,) * 2)
        label = connected_components(graph, directed=False)[1]
        linked = label == np.bincount(label, samples.T.ravel()).argmax()
        self.measured = linked.reshape(samples.T.shape).T & (samples > 0)
        guess, anchored = -sums.ln_weight, np.zeros_like(self.measured)
        self.normalization = "relative"
        if not self.betas[0] and ln_counts is not None and self.measured[0].any():
            guess[0], anchored[0], self.normalization = ln_counts[self.indices], self.measured[0], "total"
        else:
            anchored.flat[self.measured.argmax()] = True
            guess -= guess[anchored]
        fixed = anchored.T.ravel() | ~linked
        found = links.least_squares(network.where(linked[network.lower]), guess.T.ravel(), fixed)
        self.ln_z = found.reshape(-1, *samples.T.shape).transpose(0, 2, 1)
        holds_all = self.measured[0].all() and np.isin(sums.proposed(), self.indices).all()
        if self.normalization == "relative" and not self.betas[0] and ln_total is not None and holds_all:
            self.ln_z += ln_total - logsumexp(self.ln_z[:, 0], axis=1)[:, None, None]
            self.normalization = "total"

    @cached_property
    def found(self) -> Array:
        """Which values of X are measured in most layers. One that was met late may not be."""
        return 2 * self.measured.sum(axis=0) > self.measured.any(axis=1).sum()

    @cached_property
    def at_open_edge(self) -> Array:
        reach, classes = self.sums.macrostate.reach, self.sums.macrostate.classes
        made = self.sums.total[..., RATES : RATES + classes].any(axis=0)
        targets = self.indices[:, None] + np.arange(-reach, reach + 1)
        return np.asarray((made & ~np.isin(targets, self.indices[self.found])).any(axis=1))

    def layers_around(self, beta: float) -> slice:
        """The layer at this beta, the two on either side of it, or none."""
        if len(same := np.flatnonzero(np.abs(self.betas - beta) <= _SAME_BETA * beta)):
            return slice(same[0], same[0] + 1)
        colder = int(np.searchsorted(self.betas, beta))
        adjacent = 0 < colder < len(self.betas) and np.ptp(self.sums.layers[colder - 1 : colder + 1]) == 1
        return slice(colder - 1, colder + 1) if adjacent else slice(0, 0)

    def supports(self, beta: float) -> bool:
        around = self.layers_around(beta)
        measured = self.measured[around][:, self.found]
        return bool(measured.size and measured.all() and self.sums.wanted[around].all())

    def isotherm(self, beta: float, observed: bool) -> Isotherm:
        """The sums at a supported beta, with the averages only if `observed`."""
        around, found = self.layers_around(beta), self.found
        betas, layers = self.betas[around], range(len(self.betas))[around]
        signs = (-1.0) ** np.arange(1, len(self.cumulants) + 1)[:, None, None]
        ends = [[self.ln_z[:, layer], *(signs * self.cumulants[:, :, layer])] for layer in layers]
        # Each has a polynomial of its own, since differentiating one would magnify the noise.
        ln_z, slope, variance = (
            hermite(betas, [end[order : order + 4] for end in ends], beta)[:, found] for order in range(3)
        )
        averages = np.zeros((*ln_z.shape, 0))
        if observed:
            averages = hermite(betas, [self._averages(layer) for layer in layers], beta)[:, found]
        values = self.sums.macrostate.value(self.indices[found])
        edge, samples = self.at_open_edge[found], self.sums.samples[around].min(axis=0)[found]
        return Isotherm(values, ln_z, -slope, np.maximum(variance, 0), averages, edge, samples)

    def _averages_in(self, layer: int) -> list[Floats]:
        """Each <O>, and its derivatives -<O dE> and <(O - <O>) dE^2>. An unobserved X copies the next."""
        sums = self.sums.resampled(self.sums.averages_by_block(layer))
        if len(observed := np.flatnonzero(sums[0, :, 0])):
            sums = sums[
                :, observed[np.searchsorted(observed, range(sums.shape[1])).clip(max=len(observed) - 1)]
            ]
        means = (sums / np.where(sums[..., :1] > 0, sums[..., :1], np.nan)).reshape(
            *sums.shape[:2], -1, MIXED
        )
        (_, mean, square), (plain, first, second) = (
            np.moveaxis(part, -1, 0) for part in (means[:, :, :1], means[:, :, 1:])
        )
        covariance = first - plain * mean
        return [plain, -covariance, second - plain * square - 2 * mean * covariance]


def hermite(ends: Floats, derivatives: list[list[Floats]], at: float) -> Floats:
    """The polynomial with a given value and first few derivatives at each of two ends, or the value at one.

    With three derivatives, ends one over the energy's spread apart, and the worst case of an energy with two
    values, it misses ln Z by 3e-5.
    """
    if len(ends) == 1:
        return derivatives[0][0]
    total = np.zeros_like(derivatives[0][0])
    for own, other, given in zip(ends, ends[::-1], derivatives, strict=True):
        along, count = (at - own) / (other - own), len(given)
        for order, derivative in enumerate(given):
            series = sum(math.comb(count - 1 + power, power) * along**power for power in range(count - order))
            total += derivative * (
                (at - own) ** order / math.factorial(order) * (1 - along) ** count * series
            )
    return total
