"""The sums that walkers add to and estimators read: one row per cell, kept whole and in blocks."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.spectrum import Spectrum

HITS = 0  # fresh configurations
WEIGHT = 1  # the samples' total weight
MOVES = 2  # from here, one column per class: the weighted sums of N(sigma, dE)

ORDER_POWERS = 3  # |m|, m^2 and m^4
ENERGY_POWERS = 3  # of the distance from a bin's centre, in bin widths

MOST_BLOCKS = 32
MOST_CHAINS = 16
_MOST_CLASSES_WITH_PRODUCTS = 13


class Columns(NamedTuple):
    """Where the other sums start in a row. Zero marks one that this run does not keep."""

    classes: int
    made: int  # per class, the moves made over their rate
    probes: int  # weight of the occasional samples that the three sums below are taken on
    order: int  # powers of the order parameter, then those of its mirror image
    moments: int  # powers of the energy within a bin
    histogram: int  # time spent at each temperature of a canonical run
    blocked: int  # the columns before this are also kept per block
    arrivals: int  # descents from infinite temperature that reached this cell
    ln_estimate: int  # the running ln n(E) of the Wang-Landau methods
    products: int  # N(sigma, dE) at the probes, then the lower triangle of its products
    width: int

    @property
    def moves(self) -> slice:
        return slice(MOVES, MOVES + self.classes)


def lay_out(spectrum: Spectrum, counts_made: bool, ensembles: int = 0) -> Columns:
    classes = spectrum.classes
    few = classes <= _MOST_CLASSES_WITH_PRODUCTS and spectrum.exact and spectrum.along_a_line
    sizes = {
        "made": classes if counts_made and few else 0,
        "probes": 1,
        "order": 2 * ORDER_POWERS,
        "moments": 0 if spectrum.exact else ENERGY_POWERS,
        "histogram": ensembles,
        "arrivals": 1,
        "ln_estimate": 1,
        "products": classes * (classes + 3) // 2 if few else 0,
    }
    start, width = {}, MOVES + classes
    for name, size in sizes.items():
        start[name] = width if size else 0
        width += size
    return Columns(classes=classes, blocked=start["arrivals"], width=width, **start)


def count_samples(spectrum: Spectrum, sums: Floats) -> Floats:
    """By cell. A sample is a fresh configuration, or one proposal where only those are counted."""
    return np.maximum(sums[..., HITS if spectrum.exact else WEIGHT], 1)


@dataclass
class Block:
    """A stretch of one chain's samples. Two chains of replicas never exchange, so they are independent."""

    chain: int
    moves: int
    sums: Floats


@dataclass
class Tally:
    total: Floats
    blocked: int
    blocks: list[Block] = field(default_factory=list)

    @classmethod
    def empty(cls, rows: int, columns: Columns) -> "Tally":
        return cls(np.zeros((rows, columns.width)), columns.blocked)

    def add(self, chain: int, moves: int, sums: Floats) -> None:
        self.total += sums
        self.blocks.append(Block(chain, moves, sums[:, : self.blocked].copy()))
        if len(self.blocks) > MOST_BLOCKS:
            self._join_shortest_neighbours()

    def _join_shortest_neighbours(self) -> None:
        latest: dict[int, int] = {}
        pairs = []
        for index, block in enumerate(self.blocks):
            if (earlier := latest.get(block.chain)) is not None:
                pairs.append((self.blocks[earlier].moves + block.moves, earlier, index))
            latest[block.chain] = index
        moves, earlier, later = min(pairs)
        self.blocks[earlier].moves = moves
        self.blocks[earlier].sums += self.blocks.pop(later).sums
