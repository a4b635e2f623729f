"""What the transition matrix adds to the histograms of replicas at fixed temperatures.

Detailed balance makes the flux up any step in energy equal the flux down it. So in each ensemble the sum
over all proposals of rate x dE has a mean of zero, and so has that of rate x dE x (the energy half way).
Where a run's sums are not zero, its histogram lies too high or too low, or is too wide or too narrow, by a
known amount. That gives each ensemble's mean and variance afresh, with less noise, and ln n(E) is moved
towards those by the two estimates' variances, as in a Kalman filter. The weights affect only the error.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from tmmc_mpi._data import ensembles as table
from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.ensembles import ln_weights
from tmmc_mpi._data.estimate import standard_error
from tmmc_mpi._data.tally import Columns
from tmmc_mpi._estimate.multiple_histogram import MultipleHistogram
from tmmc_mpi._models.hamiltonian import Hamiltonian

_FEWEST_BLOCKS = 12
_SAMPLES_PER_KURTOSIS = 300  # rare excitations must be well sampled
_COLDEST_IN_BINS = 1.2  # beta times their width; beyond it, three moments do not describe a bin
_LARGEST_DISAGREEMENT = 6.0  # standard errors
_NEIGHBOURS = 11  # ensembles that are pooled to judge the two variances
_VARIANCE_RATIOS = (0.01, 0.95)
_OBSERVATIONS = 2  # the column, after the hits and the weight; three moments follow


class Sampled(NamedTuple):
    model: Hamiltonian
    columns: Columns
    cells: Array
    total: Floats  # by cell: the hits and the weight, and in bins the observations and their moments
    blocks: Floats
    ensembles: Floats
    ensembles_by_block: Floats
    scale: Floats  # by block, the factor on its deviations


class _Predicted(NamedTuple):
    """Each ensemble's energy according to the histograms. z is its distance from the mean, in spreads.

    The two *moments* are the means of z and of z^2 - skewness z - 1, which relax apart from each other.
    """

    mean: Floats  # from the centre
    spread: Floats
    skewness: Floats
    usable: Array
    noise: Floats  # by moment and ensemble: its variance in one sample
    by_ln_dos: Floats  # by moment, ensemble and cell: how it changes with ln n
    by_offset: Floats  # and with a bin's mean energy


def corrected_by_flux(sampled: Sampled, fit: MultipleHistogram, jackknife: Floats) -> tuple[Floats, Floats]:
    """ln n and its jackknife deviations."""
    if len(jackknife) < _FEWEST_BLOCKS:
        return fit.ln_dos, jackknife
    cumulants, offset_jackknife = _within_bins(sampled)
    predicted = _predict(sampled, fit, cumulants)
    surprise, measured, plain = _measure(sampled, predicted)
    surprise_jackknife = measured - np.einsum("bc,pec->bpe", jackknife, predicted.by_ln_dos, optimize=True)
    if sampled.columns.moments:
        surprise_jackknife -= np.einsum("bc,pec->bpe", offset_jackknife, predicted.by_offset, optimize=True)
    usable = predicted.usable & (
        np.abs(surprise) <= _LARGEST_DISAGREEMENT * standard_error(surprise_jackknife)
    ).all(axis=0)
    if not usable.any():
        return fit.ln_dos, jackknife

    ratio = np.clip(
        _pooled_variance(measured[:, :, usable]) / _pooled_variance(plain[:, :, usable]), *_VARIANCE_RATIOS
    )
    # The histograms' own noise includes that of the new measurement, so only the rest is news.
    noise = predicted.noise[:, usable] / sampled.ensembles[usable, table.SAMPLES] * ratio / (1 - ratio)
    slopes = np.concatenate(predicted.by_ln_dos[:, usable])
    covariance = fit.respond(slopes)
    gain = np.linalg.solve(covariance @ slopes.T + np.diag(noise.ravel()), covariance)
    moved = surprise_jackknife[:, :, usable].reshape(len(jackknife), -1) @ gain
    return fit.ln_dos + surprise[:, usable].ravel() @ gain, jackknife + moved


def _within_bins(sampled: Sampled) -> tuple[Floats, Floats]:
    """Three cumulants of the energy about each cell's centre, and the deviations of the first."""
    if not sampled.columns.moments:
        return np.zeros((3, len(sampled.cells))), np.zeros(0)
    observations, width = np.maximum(sampled.total[:, _OBSERVATIONS], 1e-300), sampled.model.spectrum.step
    mean, square, cube = sampled.total[:, _OBSERVATIONS + 1 :].T / observations
    cumulants = [
        mean * width,
        (square - mean**2) * width**2,
        (cube - 3 * mean * square + 2 * mean**3) * width**3,
    ]
    deviations = (
        sampled.blocks[:, :, _OBSERVATIONS + 1] - mean * sampled.blocks[:, :, _OBSERVATIONS]
    ) / observations
    return np.array(cumulants), sampled.scale * deviations * width


def _predict(sampled: Sampled, fit: MultipleHistogram, cumulants: Floats) -> _Predicted:
    spectrum, cells, ensembles = sampled.model.spectrum, sampled.cells, sampled.ensembles
    # A mirror image's share is added to its cell's at the end. Only those that some ensemble reaches count.
    centres = spectrum.origin + spectrum.step * spectrum.image(cells)
    ln_image = ln_weights(ensembles[-4:], centres) + fit.ln_dos - fit.ln_partition[-4:, None]
    paired = np.flatnonzero((spectrum.image(cells) != cells) & (ln_image.max(axis=0) > -40))
    source, sign = np.append(np.arange(len(cells)), paired), np.repeat([1, -1], [len(cells), len(paired)])
    energy = np.append(spectrum.origin + spectrum.step * cells, centres[paired])
    first, second, third = cumulants[:, source] * [sign, sign**2, sign]

    x = energy - ensembles[:, [table.CENTRE]]
    beta = ensembles[:, [table.BETA]] + ensembles[:, [table.STIFFNESS]] * x
    ln_weight = fit.ln_dos[source] + ln_weights(ensembles, energy)
    if sampled.columns.moments:
        ln_weight += beta * (beta * (second / 2 - beta * third / 6) - first)
        x, second = x + first - beta * (second - beta * third / 2), second - beta * third
    chance = np.exp(np.maximum(ln_weight - ln_weight.max(axis=1, keepdims=True), -300))
    chance /= chance.sum(axis=1, keepdims=True)

    def average(values: Floats) -> Floats:
        return np.einsum("ec,ec->e", chance, values)

    mean = average(x)
    x -= mean[:, None]
    square = x * x + second
    spread = np.sqrt(np.maximum(average(square), 1e-12 * spectrum.step**2))[:, None]
    z, square = x / spread, square / spread**2
    skewness, kurtosis = average(square * z)[:, None], average(square * square)
    noise = np.array([np.ones_like(kurtosis), kurtosis - skewness[:, 0] ** 2 - 1])
    by_ln_dos = chance * np.array([z, square - skewness * z - 1])
    by_offset = (
        sign * (chance * np.array([np.ones_like(z), 2 * z - skewness]) / spread - beta * by_ln_dos)
        if sampled.columns.moments
        else by_ln_dos
    )

    usable = (kurtosis * _SAMPLES_PER_KURTOSIS < ensembles[:, table.SAMPLES]) & (noise[1] > 0.05)
    if sampled.columns.moments:
        usable &= np.abs(ensembles[:, table.BETA]) * spectrum.step <= _COLDEST_IN_BINS
    if sampled.model.continuous:  # its end bins hold everything beyond
        usable &= chance[:, np.isin(cells[source], (0, spectrum.levels - 1))].sum(axis=1) < 1e-8

    def by_cell(values: Floats) -> Floats:
        own = values[:, :, : len(cells)].copy()
        own[:, :, paired] += values[:, :, len(cells) :]
        return own

    return _Predicted(
        mean, spread[:, 0], skewness[:, 0], usable, noise, by_cell(by_ln_dos), by_cell(by_offset)
    )


def _measure(sampled: Sampled, predicted: _Predicted) -> tuple[Floats, Floats, Floats]:
    """The moments by the flux; their jackknife deviations; and those of the histograms' own moments."""
    sums, mean, spread = sampled.ensembles_by_block.transpose(2, 0, 1), predicted.mean, predicted.spread
    samples, skewness = sums[table.SAMPLES], predicted.skewness

    def moments(first: Floats, second: Floats) -> Floats:
        square = second - 2 * mean * first + mean**2 * samples
        z = (first - mean * samples) / spread
        return np.stack([z, square / spread**2 - skewness * z - samples], axis=1)

    def jackknife(values: Floats) -> Floats:
        deviations = values - values.sum(axis=0) * (samples / samples.sum(axis=0))[:, None]
        return sampled.scale[:, :, None] * deviations / samples.sum(axis=0)

    # The time in which the energy would relax, if nothing else were slow.
    time = (
        2 * spread**2 * samples.sum(axis=0) / np.maximum(sums[table.DIFFUSION].sum(axis=0), 1e-30 * spread**2)
    )
    drift = sums[table.DRIFT] / spread
    tilted = (sums[table.TILTED_DRIFT] / spread - mean * drift) / spread
    flux = np.stack([drift, tilted - skewness * drift / 2], axis=1)
    measured = moments(sums[table.MEAN], sums[table.SQUARE]) + time * flux
    plain = moments(sums[table.POWERS], sums[table.POWERS + 1])
    return measured.sum(axis=0) / samples.sum(axis=0), jackknife(measured), jackknife(plain)


def _pooled_variance(jackknife: Floats) -> Floats:
    """Of sums over neighbours, because replicas that exchange share their noise."""
    variance = np.square(uniform_filter1d(jackknife, 3, mode="nearest")).sum(axis=0)
    return np.exp(uniform_filter1d(np.log(variance + 1e-300), _NEIGHBOURS, mode="nearest"))
