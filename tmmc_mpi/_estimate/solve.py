"""ln n(E) from a tally: the fit, its errors from blocks, and the constraints that hold for the model."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from .._arrays import Array, Floats
from .._errors import InputError
from .._job import Job
from .._models.spectrum import Spectrum
from .._tally import WEIGHT, Columns, Tally
from .estimate import CONSTRAINTS, Estimate, block_deviations
from .fits import unweighted, weighted
from .generalized import generalized
from .links import Fit, Samples
from .normalize import normalize
from .symmetry import fold

FITS: dict[str, Callable[[Samples], Fit]] = {
    "generalized": generalized,
    "weighted": weighted,
    "unweighted": unweighted,
}
# With less than this chance of leaving them in a move at infinite temperature, the cells hold every state.
_NEGLIGIBLE_LEAK = 1e-8


def best_estimator(columns: Columns) -> str:
    return "generalized" if columns.products else "weighted"


def check_estimator(job: Job, columns: Columns) -> None:
    if job.estimator == "generalized" and not columns.products:
        raise InputError(
            "--estimator generalized needs exact levels with few kinds of move; leave it out, or use weighted"
        )


def solve(
    spectrum: Spectrum,
    columns: Columns,
    tally: Tally,
    estimator: str | None = None,
    constraints: Collection[str] = CONSTRAINTS,
) -> Estimate:
    estimator = estimator or best_estimator(columns)
    if "symmetry" not in constraints:
        spectrum = replace(spectrum, mirror=False)
    total = fold(spectrum, columns, tally.total)
    cells = np.flatnonzero(total[:, WEIGHT] > 0)
    samples = Samples(spectrum, columns, cells, total[cells])
    if not len(samples.two_way_links.lower):
        return Estimate(cells[:0], np.zeros(0), np.zeros((0, 0)), estimator, "relative", covered=False)
    samples = samples.largest_connected()
    fit = FITS[estimator](samples)
    replicas = np.zeros((len(tally.blocks), len(samples.cells)))
    for replica, block in zip(replicas, tally.blocks, strict=True):
        sums = fold(spectrum, columns, block.sums[:, : columns.moves.stop])[samples.cells]
        replica[:] = fit.respond(block_deviations(samples.sums, sums, WEIGHT, columns.moves))

    cells, source = _with_images(spectrum, samples.cells)
    covered, leak = _coverage(samples, fit.ln_dos, cells)
    holds_all = (
        covered and spectrum.whole and (spectrum.mirror or not spectrum.half)
    ) or leak < _NEGLIGIBLE_LEAK

    def covary(vector: Floats) -> Floats:
        return fit.covary(np.bincount(source, vector, len(samples.cells)))[source]

    return normalize(
        Estimate(cells, fit.ln_dos[source], replicas[:, source], estimator, "relative", covered),
        anchor=(spectrum.anchor, spectrum.ln_anchor) if "ground-state" in constraints else (-1, 0.0),
        ln_total=spectrum.ln_total if "total" in constraints and holds_all else None,
        covary=covary,
        measured=estimator != "unweighted",
    )


def _with_images(spectrum: Spectrum, sampled: Array) -> tuple[Array, Array]:
    """The sampled cells and their mirror images, and for each the position of the one that stands for it."""
    cells = np.union1d(sampled, spectrum.image(sampled))
    lower = np.minimum(cells, spectrum.image(cells))
    return cells, np.searchsorted(sampled, np.where(np.isin(lower, sampled), lower, spectrum.image(lower)))


def _coverage(samples: Samples, ln_dos: Floats, cells: Array) -> tuple[bool, float]:
    """Whether every move stays among these cells or leaves the range, and the chance of leaving them."""
    spectrum = samples.spectrum
    targets = samples.cells[:, None] + spectrum.offsets
    leaving = np.where(np.isin(targets, cells, kind="table"), 0, samples.means)
    level = targets // spectrum.width
    covered = not leaving[(spectrum.first <= level) & (level <= spectrum.top)].any()
    found = cells // spectrum.width
    if spectrum.lowest_known and spectrum.first == 0:
        covered &= found[0] == 0
    if spectrum.highest_known and spectrum.top == spectrum.levels - 1:
        covered &= found[-1] == spectrum.top
    share = np.exp(ln_dos - ln_dos.max())
    return bool(covered), float(share @ leaving.sum(axis=1) / share.sum() / spectrum.moves)
