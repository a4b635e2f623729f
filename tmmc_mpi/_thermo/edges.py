"""What lies beyond the measured states: open edges, and the rare levels that are known but not measured."""

from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.ensembles import TAIL_SAMPLES
from tmmc_mpi._data.tally import HITS, WEIGHT
from tmmc_mpi._record import Record
from tmmc_mpi._thermo.levels import rows_of_estimate

_EDGE_TOLERANCE = 1e-5
_LARGEST_SAMPLED_EDGE = 0.01
_RARE_WAY_OUT = 0.01  # moves per configuration


class Edges(NamedTuple):
    open: Array  # by cell of the estimate: next to many states that were not measured
    tolerance: float  # the largest probability there, relative to the peak of the distribution
    unmeasured: Array  # cells that hold few states, though the estimate lacks them
    ln_unmeasured_count: Floats  # a rough one


def find_edges(record: Record) -> Edges:
    spectrum, cells, ln_dos = record.model.spectrum, record.estimate.cells, record.estimate.ln_dos
    rows = rows_of_estimate(record, record.tally.total[:, : record.columns.moves.stop])
    hits, ln_count = rows[:, HITS], np.full(spectrum.cells, -np.inf)
    if len(record.tally.ensembles):
        edge = _thin_tails(record, hits)
    else:
        edge, (start, end, moves) = _ways_out(record, rows)
        np.logaddexp.at(ln_count, end, ln_dos[start] + np.log(moves))

    # A cell that was met, but not in all these samples of its neighbour, has about one sample's worth.
    met = np.flatnonzero(record.progress.seen)
    if spectrum.lowest_known and spectrum.along_a_line and spectrum.first == 0:
        met = np.append(0, met)
    met = np.setdiff1d(met, cells)
    neighbour = np.searchsorted(cells, met).clip(max=len(cells) - 1)
    level = cells // spectrum.width
    lowest = level == level[0]
    if hits[lowest].sum() < TAIL_SAMPLES and (met // spectrum.width < level[0]).any():
        edge |= lowest
    rare = (hits[neighbour] >= TAIL_SAMPLES) & ~edge[neighbour]
    np.logaddexp.at(ln_count, met[rare], ln_dos[neighbour[rare]] - np.log(hits[neighbour[rare]]))

    unmeasured = np.flatnonzero(np.isfinite(ln_count))
    # Where n counts states, and is no volume or weight, a level has at least one.
    counted = record.estimate.normalization != "relative" and ln_dos.min() > -2
    least = record.model.ln_least_count if counted and spectrum.along_a_line else -np.inf
    return Edges(edge, _tolerance(record, edge), unmeasured, np.maximum(ln_count[unmeasured], least))


def _ways_out(record: Record, rows: Floats) -> tuple[Array, tuple[Array, Array, Floats]]:
    """The open edges, and the other moves out of the estimate: from where, to which cell, and how many.

    Each state that such a move leads to has at least one way back, which bounds their number.
    """
    spectrum, cells = record.model.spectrum, record.estimate.cells
    targets = cells[:, None] + spectrum.offsets
    moves = rows[:, record.columns.moves] / rows[:, [WEIGHT]] * ~np.isin(targets, cells)
    if not spectrum.counts_every_move:
        moves *= record.model.sites / spectrum.moves
    level = targets // spectrum.width
    in_range = (spectrum.first <= level) & (level <= spectrum.last)
    opening = (moves > 0) & ~(in_range & (moves.sum(axis=1, keepdims=True) < _RARE_WAY_OUT))
    if not spectrum.exact:  # a long move may reach far beyond an edge, or across a gap
        opening &= np.abs(spectrum.offsets) <= spectrum.guard
    edge = np.any(opening, axis=1)
    if spectrum.exact and not spectrum.counts_every_move:  # it may start far from the edge that it crosses
        edge = np.isin(
            np.arange(len(cells)), np.searchsorted(cells, targets[opening]).clip(max=len(cells) - 1)
        )
    start, move = np.nonzero((moves > 0) & ~opening & (targets >= 0) & (targets < spectrum.cells))
    return edge, (start, targets[start, move], moves[start, move])


def _thin_tails(record: Record, hits: Floats) -> Array:
    """Where the samples of replicas at fixed temperatures peter out."""
    spectrum, cells = record.model.spectrum, record.estimate.cells
    edge = np.cumsum(hits) < TAIL_SAMPLES
    if record.estimate.normalization.endswith("total"):  # they reach infinite temperature
        return edge
    sampled = cells <= spectrum.image(cells)
    above = np.cumsum((hits * sampled)[::-1])[::-1] - hits * sampled
    return edge | (above < TAIL_SAMPLES)


def _tolerance(record: Record, edge: Array) -> float:
    """At a canonical run's own temperatures, the tails that it never reached are within its errors."""
    energy = record.model.spectrum.energy(record.estimate.cells)
    tolerance = _EDGE_TOLERANCE
    for temperature in record.job.temperatures or ():
        ln_weight = record.estimate.ln_dos - energy / (record.model.boltzmann * temperature)
        reached = np.exp(ln_weight - ln_weight.max())[edge].max(initial=0)
        if reached < _LARGEST_SAMPLED_EDGE:
            tolerance = max(tolerance, 2 * reached)
    return tolerance
