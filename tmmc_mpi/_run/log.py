"""What rank 0 says on standard error, for a run and for a study alike."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 5.0, 300.0
_PREFIX = ContextVar("prefix", default="")


@contextmanager
def labelled(label: str) -> Iterator[None]:
    """Within the block progress and warnings name this job, since the jobs of --vary share one log."""
    token = _PREFIX.set(f"{label}: ")
    try:
        yield
    finally:
        _PREFIX.reset(token)


class Log:
    """`clear` makes way for a message, as by closing a progress bar."""

    def __init__(self, quiet: bool, clear: Callable[[], None] = lambda: None) -> None:
        self._quiet, self._clear = quiet, clear
        self._said: set[str] = set()
        self._began, self._next_progress = time.monotonic(), _FIRST_LINE_SECONDS

    def say(self, message: str) -> None:
        """Even in a quiet job."""
        with suppress(OSError):  # a full disk or a closed pipe under the log must not cost the run
            self._clear()
            # In one write, so that another rank's line cannot come before the newline.
            print(f"{message}\n", end="", file=sys.stderr, flush=True)

    def line(self, message: str) -> None:
        if not self._quiet:
            self.say(f"[{time.strftime('%Y-%m-%d %H:%M:%S')}] {_PREFIX.get()}{message}")

    def once(self, message: str) -> None:
        if self._is_new(message):
            self.line(message)

    def warn(self, text: str) -> None:
        if self._is_new(text):
            self.say(f"Warning: {_PREFIX.get()}{text}")

    def note_compiling(self) -> None:
        self.once("Compiling the kernels for this kind of model. Later runs will find them in the cache.")

    def progress_is_due(self) -> bool:
        """Lines of progress come ever less often, so that a long job has a short log."""
        elapsed = time.monotonic() - self._began
        if due := elapsed >= self._next_progress:
            self._next_progress = elapsed + min(max(_FIRST_LINE_SECONDS, elapsed / 2), _LONGEST_SILENCE)
        return due

    def _is_new(self, text: str) -> bool:
        new = text not in self._said
        self._said.add(text)
        return new
