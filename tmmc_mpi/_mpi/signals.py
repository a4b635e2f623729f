"""Signals that ask for a checkpoint and a clean stop."""

import signal
import threading
from types import FrameType
from typing import Any, Self

# Windows, where results may be analysed, has no SIGUSR1.
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGUSR1", "SIGTERM", "SIGINT") if hasattr(signal, name)]


class StopSignals:
    """While entered, notes the name of the first stop signal in `received` and lets the run go on.

    Python handles signals on the main thread only; on any other this does nothing.
    """

    def __init__(self) -> None:
        self.received: str | None = None
        self._previous_handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if _on_main_thread():
            self._previous_handlers = {number: signal.signal(number, self._note) for number in _STOP_SIGNALS}
        return self

    def __exit__(self, *exception: object) -> None:
        while self._previous_handlers:
            number, handler = self._previous_handlers.popitem()
            # None stands for a handler installed from C, which Python cannot put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def rearm(self) -> None:
        """Install the handlers again. MPICH takes SIGUSR1 for itself in MPI_Init."""
        if _on_main_thread():
            for number in self._previous_handlers:
                signal.signal(number, self._note)

    def ignore_from_now(self) -> None:
        """Ignore signals on the way out. Python drops its handlers before MPI_Finalize, which can be slow."""
        for number in self._previous_handlers:
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or signal.Signals(number).name


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
