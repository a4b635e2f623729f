"""The measured states as weighted points, ready for canonical sums."""

from dataclasses import dataclass

import numpy as np

from tmmc_mpi._analysis.levels import rows_of_estimate
from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.ensembles import TAIL_SAMPLES
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.estimate import block_deviations
from tmmc_mpi._data.tally import ENERGY_POWERS, HITS, MOVES, ORDER_POWERS
from tmmc_mpi._record import Record

_EDGE_TOLERANCE = 1e-5
_LARGEST_SAMPLED_EDGE = 0.01


@dataclass(frozen=True)
class States:
    """One point per cell, or two per bin. Replicas have one row per block."""

    sites: int
    boltzmann: float  # the energies here are divided by it, and so are in the units of temperature
    largest_move: float  # in energy
    level: Array  # each point's row among the levels found
    energy: Floats
    ln_count: Floats
    observable_names: list[str]
    order: Floats  # |m|, m^2 and m^4, then each observable and its square
    energy_replicas: Floats | None
    ln_count_replicas: Floats
    order_replicas: Floats | None
    spread: Floats  # of the energies in a point's bin
    at_open_edge: Array  # next to states that were not measured
    edge_tolerance: float  # the largest probability there, relative to the peak of the distribution
    absolute: bool
    sampled: tuple[float, float] | None  # temperatures that replicas were placed to cover, edges or no


def require_result(record: Record) -> None:
    if not len(record.estimate.cells):
        raise InputError(
            "This run has no result yet. Let it run longer, and see `tmmc status` for its progress."
        )


def measured_states(record: Record, field: float = 0.0) -> States:
    spectrum, estimate, columns = record.model.spectrum, record.estimate, record.columns
    require_result(record)
    averages, replicas = _probe_averages(record)
    energy = spectrum.energy(estimate.cells // spectrum.width)
    own = [*range(ORDER_POWERS), *range(2 * ORDER_POWERS, columns.averages)]
    order, order_replicas, boltzmann = averages[own], replicas[own], record.model.boltzmann
    if field:
        magnetization = spectrum.magnetization(estimate.cells)
        energy = energy - field * magnetization
        order = (magnetization / record.model.sites) ** np.array([[1], [2], [4]])
    points, ln_share = np.arange(len(energy)), np.zeros(len(energy))
    spread, energy_replicas = np.zeros(len(energy)), None
    if columns.moments:
        first = columns.moments - columns.order
        offset, share, spread = _two_points(*averages[first : first + ENERGY_POWERS])
        points = np.tile(points, 2)
        energy, ln_share, spread = energy[points] + offset * spectrum.step, np.log(share), spread[points]
        energy_replicas = replicas[first][:, points] * spectrum.step / boltzmann
    edge = _thin_tails(record) if len(record.tally.ensembles) else _at_open_edge(record)
    return States(
        sites=record.model.sites,
        boltzmann=boltzmann,
        observable_names=record.model.observable_names,
        largest_move=(spectrum.reach * spectrum.step + 2 * abs(field)) / boltzmann,
        level=np.unique(estimate.cells // spectrum.width, return_inverse=True)[1][points],
        energy=energy / boltzmann,
        ln_count=estimate.ln_dos[points] + ln_share,
        order=order[:, points],
        energy_replicas=energy_replicas,
        ln_count_replicas=estimate.replicas[:, points],
        order_replicas=None if field else order_replicas[:, :, points],
        spread=spread * spectrum.step / boltzmann,
        at_open_edge=edge[points],
        edge_tolerance=_edge_tolerance(record, edge),
        sampled=record.job.temperature_range if estimate.covered else None,
        absolute=estimate.normalization != "relative",
    )


def _probe_averages(record: Record) -> tuple[Floats, Floats]:
    """By column and cell, and their replicas by column, block and cell."""
    columns, tally = record.columns, record.tally
    summed = slice(
        columns.order,
        columns.moments + ENERGY_POWERS if columns.moments else columns.order + columns.averages,
    )
    total = rows_of_estimate(record, tally.total[:, : columns.blocked])
    probed = total[:, columns.probes] > 0
    averages = np.zeros((summed.stop - summed.start, len(total)))
    if probed.any():  # a cell that no probe met is like its neighbours
        for average, sums in zip(averages, total[probed, summed].T, strict=True):
            cells = record.estimate.cells
            average[:] = np.interp(cells, cells[probed], sums / total[probed, columns.probes])
    replicas = np.zeros((len(averages), len(tally.blocks), len(total)))
    for number, block in enumerate(tally.blocks):
        replicas[:, number] = block_deviations(
            total, rows_of_estimate(record, block.sums), columns.probes, summed
        ).T
    return averages, replicas


def _two_points(mean: Floats, square: Floats, cube: Floats) -> tuple[Floats, Floats, Floats]:
    """Two offsets in each bin, and their shares, that have the bin's first three moments; and its spread."""
    variance = square - mean**2
    spread = np.sqrt(np.where(variance > 1e-10, variance, 0))
    skew = (
        np.where(spread > 0, cube - 3 * mean * square + 2 * mean**3, 0) / np.where(spread > 0, spread, 1) ** 3
    )
    root = np.sqrt(skew**2 + 4)
    upper_share = np.clip((1 - skew / root) / 2, 1e-15, 1 - 1e-15)
    offsets = [mean + spread * (skew - root) / 2, mean + spread * (skew + root) / 2]
    return np.concatenate(offsets), np.concatenate([1 - upper_share, upper_share]), spread


def _at_open_edge(record: Record) -> Array:
    spectrum, cells = record.model.spectrum, record.estimate.cells
    rows = rows_of_estimate(record, record.tally.total[:, : record.columns.moves.stop])
    unknown = ~np.isin(cells[:, None] + spectrum.offsets, cells)
    level = cells // spectrum.width
    if not spectrum.exact:  # long moves are rare, and bins are sampled thinly, so only the two ends can tell
        unknown &= np.abs(spectrum.offsets) <= spectrum.guard
    edge: Array = np.any(unknown & (rows[:, record.columns.moves] > 0), axis=1)
    seen = np.flatnonzero(record.progress.seen) // spectrum.width
    if seen[0] < level[0] or (spectrum.lowest_known and level[0] > 0):
        edge |= level == level[0]
    return edge


def _thin_tails(record: Record) -> Array:
    """Where the samples of replicas at fixed temperatures peter out."""
    spectrum, cells = record.model.spectrum, record.estimate.cells
    hits = rows_of_estimate(record, record.tally.total[:, :MOVES])[:, HITS]
    edge = np.cumsum(hits) < TAIL_SAMPLES
    edge[0] |= spectrum.lowest_known and cells[0] > 0
    if record.estimate.normalization.endswith("total"):  # they reach infinite temperature
        return edge
    sampled = cells <= spectrum.image(cells)
    above = np.cumsum((hits * sampled)[::-1])[::-1] - hits * sampled
    return edge | (above < TAIL_SAMPLES)


def _edge_tolerance(record: Record, edge: Array) -> float:
    """At a canonical run's own temperatures, the tails that it never reached are within its errors."""
    energy = record.model.spectrum.energy(record.estimate.cells)
    tolerance = _EDGE_TOLERANCE
    for temperature in record.job.temperatures or ():
        ln_weight = record.estimate.ln_dos - energy / (record.model.boltzmann * temperature)
        reached = np.exp(ln_weight - ln_weight.max())[edge].max(initial=0)
        if reached < _LARGEST_SAMPLED_EDGE:
            tolerance = max(tolerance, 2 * reached)
    return tolerance
