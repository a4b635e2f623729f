"""Progress on standard error: a bar on a terminal, and plain timed lines in a log."""

import math
import sys
import time
from contextlib import suppress
from typing import Any, Self

from tmmc_mpi._data.notice import Notice
from tmmc_mpi._diagnostics.trust import setup_notices
from tmmc_mpi._record import Record
from tmmc_mpi._report.advice import advice
from tmmc_mpi._report.status import describe_progress, fraction_done

_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE = 300.0
_SPEED_MEMORY = 5.0  # seconds


class Reporter:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        self._bar: Any = None
        self._phase = record.progress.phase
        self._moves = self._seconds = 0.0
        self._warned: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_bar()

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def say(self, message: str) -> None:
        with suppress(OSError):  # a full disk or a closed pipe under the log must not cost the run
            self._close_bar()
            print(message, file=sys.stderr, flush=True)

    def _line(self, message: str) -> None:
        if not self._record.job.quiet:
            self.say(f"[{time.strftime('%Y-%m-%d %H:%M:%S')}] {message}")

    def _warn(self, notices: list[Notice]) -> None:
        """Tell each notice once. One about temperatures that were not asked for is only a note."""
        asked = self._record.job.temperature_range or self._record.job.temperatures
        for notice in notices:
            if asked and not notice.casts_doubt(asked):
                self._once(f"Note: {notice.text}")
            elif notice.text not in self._warned:
                self._warned.append(notice.text)
                self.say(f"Warning: {notice.text}")

    def announce(self, windows: int) -> None:
        record, progress = self._record, self._record.progress
        self._line(
            f"{record.model.name}: {record.walker.name} walker, "
            f"{_count(progress.ranks, 'rank')}, {_count(windows, 'window')}, seed {record.job.seed}"
        )
        for note in record.model.notes:
            self._line(note)
        if not record.model.spectrum.exact:
            self._line(f"Energies are kept in {record.model.spectrum.noun}")
        if progress.rounds:
            self._line(f"Resuming {record.job.output} from {describe_progress(record, time_left=False)}")
        self._warn(setup_notices(record))

    def leave_alone(self) -> None:
        self._line(
            f"{self._record.job.output} is left as it is: it has already reached "
            f"{describe_progress(self._record, time_left=False)}. Raise --sweeps or lower --target-error to "
            "extend it, or add --overwrite to start afresh."
        )
        self._warn(self._record.notices)

    def update(self, moves: float, seconds: float) -> None:
        progress = self._record.progress
        kept = math.exp(-seconds / _SPEED_MEMORY) if progress.phase == self._phase else 0.0
        self._moves, self._seconds = kept * self._moves + moves, kept * self._seconds + seconds
        self._phase, progress.moves_per_second = progress.phase, self._moves / self._seconds
        if self._record.job.quiet:
            return
        self._advise()
        elapsed = time.monotonic() - self._began
        if sys.stderr.isatty():
            self._draw_bar()
        elif elapsed >= self._next_line:
            self._next_line = elapsed + min(max(_FIRST_LINE_SECONDS, elapsed / 2), _LONGEST_SILENCE)
            self._line(describe_progress(self._record))

    def _draw_bar(self) -> None:
        from tqdm import tqdm

        if self._bar is None:
            self._bar = tqdm(
                total=1, bar_format="{percentage:3.0f}% |{bar:12}| {desc}", leave=False, miniters=0
            )
        self._bar.set_description_str(describe_progress(self._record), refresh=False)
        self._bar.update(fraction_done(self._record) - self._bar.n)

    def note_compiling(self) -> None:
        self._once("Compiling the kernels for this kind of model. Later runs will find them in the cache.")

    def _advise(self) -> None:
        for text in advice(self._record):
            self._once(f"Hint: {text}")

    def _once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.append(message)
            self._line(message)

    def finish(self) -> None:
        self._advise()
        self._line(
            f"{self._record.status.capitalize()} at {describe_progress(self._record, time_left=False)}"
        )
        self._warn(self._record.notices)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
