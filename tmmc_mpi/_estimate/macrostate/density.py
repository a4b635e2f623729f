"""The estimate of a run with a macrostate: n(E), and the error of ln Z(T, X) that the run is judged by.

At each X, n(E, X) = H(E, X) / sum over layers of N exp(-beta E) / Z, where N samples of each layer went into
the histogram H (Ferrenberg and Swendsen, Phys. Rev. Lett. 63, 1195 (1989)). The Z are already known.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.estimate import Estimate
from tmmc_mpi._data.keyed_sums import KeyedSums, pool_sums
from tmmc_mpi._data.spectrum import Spectrum
from tmmc_mpi._data.tally import Tally
from tmmc_mpi._estimate.macrostate.landscape import Landscape
from tmmc_mpi._estimate.macrostate.sums import CELLS, ENERGIES, LOGGED
from tmmc_mpi._estimate.macrostate.surface import Surface
from tmmc_mpi._record import Record

ESTIMATOR = "combined"
_FEWEST_EFFECTIVE_SAMPLES = 10  # a level that rests on fewer lacks the values of X that hold most of it
_TAIL = 2.0  # standard deviations beyond the mean energies of the outermost layers
_NEGLIGIBLE = 1e-6  # a share of a level's states


class _Density(NamedTuple):
    levels: Array
    ln_dos: Floats
    jackknife: Floats
    samples: Floats


def solve_macrostate(record: Record, tally: Tally, estimator: str | None = None) -> Estimate:
    """The estimate has the energies that the temperatures sampled reach without a field."""
    if estimator not in (None, ESTIMATOR):
        raise InputError(
            f"--estimator {estimator} does not apply to a run with a macrostate; use {ESTIMATOR}"
        )
    landscape, spectrum = Landscape(record.model, tally), record.model.spectrum
    parts = list(filter(None, (_density(surface, spectrum, tally) for surface in landscape.surfaces)))
    if not parts:
        return Estimate(np.zeros(0, int), np.zeros(0), np.zeros((0, 0)), ESTIMATOR, "relative", covered=False)
    cells = np.unique(np.concatenate([part.levels for part in parts]))
    samples, ln_dos, jackknife = (
        np.zeros(len(cells)),
        np.zeros(len(cells)),
        np.zeros((len(tally.blocks), len(cells))),
    )
    for part in parts:
        places = np.searchsorted(cells, part.levels)
        samples[places] += part.samples
        ln_dos[places] += part.samples * part.ln_dos
        jackknife[:, places] += part.samples * part.jackknife
    asked = landscape.asked(record.job.temperature_range)
    return Estimate(
        cells,
        ln_dos / samples,
        jackknife / samples,
        ESTIMATOR,
        landscape.surfaces[0].normalization,
        covered=landscape.has_every_value() and all(map(landscape.supports, asked)),
        judged_error=landscape.mean_error(asked),
    )


def _density(surface: Surface, spectrum: Spectrum, tally: Tally) -> _Density | None:
    sums, name = surface.sums, surface.sums.name.replace(CELLS, ENERGIES)
    nothing = KeyedSums(np.zeros(0, np.int64), np.zeros(0))
    blocks = [tally.blocks[place].measured.get(name, nothing) for place in sums.places]
    keys, histogram, _ = pool_sums(blocks)
    index, level = np.divmod(keys, spectrum.levels)
    place, energy = np.searchsorted(sums.indices, index), spectrum.origin + spectrum.step * level
    logged = sums.resampled(sums.by_block(slice(LOGGED, LOGGED + 1)))[..., 0]
    low, high = _energies_reached(surface) + np.array([-0.5, 0.5]) * spectrum.step
    usable = surface.found & (logged[0] * surface.measured).any(axis=0)
    if not (kept := usable[place] & (low <= energy) & (energy <= high)).any():
        kept = usable[place]
    if not kept.any():
        return None
    keys, histogram, level, place, energy = (each[kept] for each in (keys, histogram, level, place, energy))

    counted = surface.measured & (logged[0] > 0)
    ln_rate = np.log(np.where(counted, logged, 1)) - surface.ln_z
    ln_expected = np.where(counted, ln_rate[0], -np.inf).T[place] - np.outer(energy, surface.betas)
    by_layer = softmax(ln_expected, axis=1)
    ln_joint = np.log(histogram * by_layer.max(axis=1)) - ln_expected.max(axis=1)
    levels, level_of = np.unique(level, return_inverse=True)
    ln_dos = np.full(len(levels), -np.inf)
    np.logaddexp.at(ln_dos, level_of, ln_joint)
    share = np.exp(ln_joint - ln_dos[level_of])

    # To first order, ln n follows the histogram, and goes against what the layers were expected to give.
    cell, layer = np.nonzero(by_layer * share[:, None] > _NEGLIGIBLE)
    response = csr_array(
        (share[cell] * by_layer[cell, layer], (level_of[cell], layer * len(sums.indices) + place[cell])),
        (len(levels), counted.size),
    )
    jackknife = np.zeros((len(tally.blocks), len(levels)))
    jackknife[sums.places] = (response @ (ln_rate[0] - ln_rate[1:]).reshape(len(blocks), -1).T).T
    for number, taken, block in zip(sums.places, sums.taken, blocks, strict=True):
        _, own, cell = np.intersect1d(block.keys, keys, assume_unique=True, return_indices=True)
        lost = np.bincount(level_of[cell], share[cell] * block.rows[own] / histogram[cell], len(levels))
        jackknife[number] += np.log1p(-taken * lost)
    samples = 1 / np.bincount(level_of, share**2 / histogram)
    enough = samples >= min(_FEWEST_EFFECTIVE_SAMPLES, samples.max())
    return _Density(levels[enough], ln_dos[enough], jackknife[:, enough], samples[enough])


def _energies_reached(surface: Surface) -> Floats:
    """The two energies beyond which a level's states lie at values of X that were not sampled there."""
    ends = []
    for layer, outwards in zip(np.flatnonzero(surface.measured.any(axis=1))[[-1, 0]], (-1, 1), strict=True):
        chance = softmax(np.where(surface.measured[layer], surface.ln_z[0, layer], -np.inf))
        mean, variance = surface.cumulants[:2, 0, layer]
        spread = np.sqrt(chance @ (variance + (mean - chance @ mean) ** 2))
        ends.append(chance @ mean + outwards * _TAIL * spread)
    return np.array(ends)
