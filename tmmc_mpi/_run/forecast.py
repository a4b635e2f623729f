"""How long the next round and the next save will take, judged by the earlier ones."""

import math

from tmmc_mpi._record import EXPLORE, Record

_SLOWEST_DISK = 50e6  # bytes a second


class Forecast:
    """Rank 0 fills in the seconds as it measures them."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.absorbing = self.solving = self._writing = 0.0
        self._bytes_written = self._bytes()
        speed = record.progress.moves_per_second  # of the run that is resumed
        self._walking, self._flips = (1.0, speed / record.speed) if speed > 0 else (0.0, math.inf)

    def note_walk(self, moves: float, seconds: float) -> None:
        """Before the round's review, which may change the speed."""
        self._walking, self._flips = seconds, max(1, moves) / self._record.speed

    def note_write(self, seconds: float) -> None:
        self._writing, self._bytes_written = seconds, self._bytes()

    def round_seconds(self, moves: float) -> float:
        progress = self._record.progress
        reviewed = progress.phase == EXPLORE or progress.moves + moves >= progress.next_review
        walking = self._walking * moves / self._record.speed / self._flips
        return 1.25 * (walking + self.absorbing + reviewed * self.solving)

    def save_seconds(self) -> float:
        growth = max(0, self._bytes() - self._bytes_written) if self._record.job.output else 0
        return 1.5 * (self.solving + self._writing) + growth / _SLOWEST_DISK

    def _bytes(self) -> int:
        return sum(block.rows.nbytes for block in self._record.stage1.blocks + self._record.stage2.blocks)
