"""ln n(E) from replicas at fixed temperatures: their histograms, corrected by the transition matrix."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from tmmc_mpi._data import ensembles as table
from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.ensembles import TAIL_SAMPLES, ln_weights, match_ensembles
from tmmc_mpi._data.estimate import Estimate
from tmmc_mpi._data.spectrum import Spectrum
from tmmc_mpi._data.tally import HITS, WEIGHT, Tally
from tmmc_mpi._estimate.flux import Sampled, corrected_by_flux
from tmmc_mpi._estimate.multiple_histogram import MultipleHistogram
from tmmc_mpi._estimate.normalize import normalize
from tmmc_mpi._record import Record

_OUTERMOST, _LARGEST_OUTER_SHARE = 20, 0.05  # samples, and their share of a distribution that is covered


def solve_tempered(record: Record, tally: Tally, estimator: str, constraints: Collection[str]) -> Estimate:
    spectrum, columns = record.model.spectrum, record.columns
    nothing = Estimate(np.zeros(0, int), np.zeros(0), np.zeros((0, 0)), estimator, "relative", covered=False)
    if not tally.blocks:
        return nothing
    by_block = _ensembles_by_block(tally)
    ensembles = np.column_stack(
        [by_block[0, :, : table.SAMPLES], by_block[:, :, table.SAMPLES :].sum(axis=0)]
    )
    total, *blocks = _own_rows(record, tally)
    cells = np.flatnonzero(total[:, WEIGHT] > 0)
    fit = _fit(spectrum, ensembles, cells, total[cells, WEIGHT])
    joined, kept = fit.largest_overlapping()
    if kept.sum() < 2:
        return nothing
    if not joined.all():
        cells, ensembles, by_block = cells[kept], ensembles[joined], by_block[:, joined]
        fit = _fit(spectrum, ensembles, cells, total[cells, WEIGHT])
    total, rows = total[cells], np.array([block[cells] for block in blocks])

    # A block pulls the fit towards itself, so it deviates too little by this factor.
    share = rows[:, :, HITS].sum(axis=1) / total[:, HITS].sum()
    scale = 1 / np.sqrt(np.maximum(1 - share, 0.01))[:, None]
    distribution = fit.part * total[:, WEIGHT]
    distribution /= distribution.sum(axis=1, keepdims=True)
    ln_dos = fit.ln_dos
    jackknife = scale * fit.respond(rows[:, :, WEIGHT] - by_block[:, :, table.WEIGHT] @ distribution)
    if estimator == "combined" and joined.all():
        sampled = Sampled(record.model, columns, cells, total, rows, ensembles, by_block, scale)
        ln_dos, jackknife = corrected_by_flux(sampled, fit, jackknife)

    everywhere = np.union1d(cells, spectrum.image(cells))
    source = np.searchsorted(cells, np.minimum(everywhere, spectrum.image(everywhere)))
    covered = bool(joined.all()) and _covers(record, cells, ln_dos, total[:, HITS])
    anchored = (
        "ground-state" in constraints
        and total[cells == min(spectrum.anchor, spectrum.image(np.array(spectrum.anchor))), HITS].sum()
        >= TAIL_SAMPLES
    )
    beta = _mean_beta(ensembles)
    estimate = normalize(
        Estimate(everywhere, ln_dos[source], jackknife[:, source], estimator, "relative", covered),
        anchor=(spectrum.anchor, spectrum.ln_anchor) if anchored else (-1, 0.0),
        ln_total=spectrum.ln_total if "total" in constraints and beta.min() <= 0 <= beta.max() else None,
        covary=lambda vector: fit.respond(np.bincount(source, vector, len(cells)).astype(float))[source],
        measured=False,
    )
    if not record.job.temperature_range:
        return estimate
    # The tails are thin by design, so the error is averaged over the samples, and is relative to them.
    emphasis = np.where(everywhere == cells[source], total[source, HITS], 0) / total[:, HITS].sum()
    common = estimate.jackknife @ emphasis * (estimate.normalization == "relative")
    return replace(estimate, jackknife=estimate.jackknife - common[:, None], emphasis=emphasis)


def _ensembles_by_block(tally: Tally) -> Floats:
    """Every ensemble in every block, in the order of their mean energies."""
    distinct, places = match_ensembles([block.ensembles for block in tally.blocks])
    by_block = np.zeros((len(tally.blocks), len(distinct), table.FIELDS))
    for own, block, place in zip(by_block, tally.blocks, places, strict=True):
        own[place] = block.ensembles
    by_block[:, :, : table.SAMPLES] = distinct
    samples, first = by_block[:, :, [table.SAMPLES, table.POWERS]].sum(axis=0).T
    mean = distinct[:, table.CENTRE] + first / np.maximum(samples, 1)
    order = np.lexsort([-distinct[:, table.BETA], mean])
    return by_block[:, order[samples[order] > 0]]


def _own_rows(record: Record, tally: Tally) -> list[Floats]:
    """The total and each block, without the matrix, with each sample in the lower of its mirror cells."""
    spectrum, columns = record.model.spectrum, record.columns
    kept = [
        HITS,
        WEIGHT,
        *([columns.observations, *range(columns.moments, columns.moments + 3)] if columns.moments else []),
    ]
    sign = np.array([1, 1, 1, -1, 1, -1][: len(kept)])
    rows = np.arange(spectrum.rows)
    image = spectrum.image(rows)
    upper = image < rows

    def lowered(occupied: Array, values: Floats) -> Floats:
        sums = np.zeros((spectrum.rows, len(kept)))
        sums[occupied] = values[:, kept]
        sums[image[upper]] += sums[upper] * sign
        sums[upper] = 0
        return sums

    return [lowered(rows, tally.total), *(lowered(block.occupied, block.rows) for block in tally.blocks)]


def _mean_beta(ensembles: Floats) -> Floats:
    """d ln n / dE at each ensemble's mean energy."""
    return (
        ensembles[:, table.BETA]
        + ensembles[:, table.STIFFNESS] * ensembles[:, table.POWERS] / ensembles[:, table.SAMPLES]
    )


def _fit(spectrum: Spectrum, ensembles: Floats, cells: Array, histogram: Floats) -> MultipleHistogram:
    ln_weight = ln_weights(ensembles, spectrum.origin + spectrum.step * cells)
    if len(paired := np.flatnonzero(spectrum.image(cells) != cells)):
        images = ln_weights(ensembles, spectrum.origin + spectrum.step * spectrum.image(cells[paired]))
        near = (images > ln_weight[:, paired] - 40).any(axis=1)
        ln_weight[np.ix_(near, paired)] = np.logaddexp(ln_weight[np.ix_(near, paired)], images[near])
    # Thermodynamic integration starts Newton's method: ln Z is the entropy plus the mean ln weight.
    mean, beta = (
        ensembles[:, table.CENTRE] + ensembles[:, table.POWERS] / ensembles[:, table.SAMPLES],
        _mean_beta(ensembles),
    )
    entropy = np.append(0, np.cumsum(np.diff(mean) * (beta[1:] + beta[:-1]) / 2))
    samples = ensembles[:, table.WEIGHT] * (histogram.sum() / ensembles[:, table.WEIGHT].sum())
    return MultipleHistogram(histogram, samples, ln_weight, entropy + ln_weights(ensembles, mean).diagonal())


def _covers(record: Record, cells: Array, ln_dos: Floats, hits: Floats) -> bool:
    """Whether the samples hold the temperatures asked for, or else the lowest level known to exist."""
    model, spectrum = record.model, record.model.spectrum
    if not record.job.temperature_range:
        return bool(cells[0] <= (0 if spectrum.lowest_known else record.lowest_level_seen))
    outer = (np.cumsum(hits) < _OUTERMOST) | (np.cumsum(hits[::-1])[::-1] < _OUTERMOST)
    betas = 1 / (model.boltzmann * np.array(record.job.temperature_range))
    distributions = softmax(ln_dos - np.outer(betas, spectrum.energy(cells)), axis=1)
    return bool((distributions @ outer < _LARGEST_OUTER_SHARE).all())
