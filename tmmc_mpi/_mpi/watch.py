"""Ending a job in which a rank has frozen or a link is lost, which MPI would leave waiting for ever.

Rank 0 and each other rank trade heartbeats from a thread, so a rank that is busy is not taken for a dead one.
A second thread judges the silences. It never calls MPI before it gives up, because any call may be stuck.
"""

import faulthandler
import math
import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple, Self

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._mpi.guard import CURE, guard
from tmmc_mpi._mpi.hydra import end_lingering_launcher
from tmmc_mpi._mpi.signals import StopSignals
from tmmc_mpi._mpi.world import World

# In seconds.
PATIENCE = 1800
PATIENCE_WHEN_DUE = 30.0  # past the deadline, or after a stop signal
TICK = 1.0
_VITAL_ALLOWANCE = 300.0  # for a last checkpoint that is slower than the earlier ones
_HEAD_START = 11.0  # before the guard, which would not know which rank is silent

_POLLS = 16  # MPI may need several calls to bring in one message


class _Beat(NamedTuple):
    rank: int
    host: str
    due_in: float  # seconds until the job should have ended
    last: bool
    activity: str  # only rank 0 knows it


class Watch:
    """Watches while entered. `due` is the monotonic time by which the job should have ended."""

    def __init__(self, world: World, signals: StopSignals, due: float) -> None:
        self._world, self._signals, self.due = world, signals, due
        self.before_giving_up: Callable[[], None] = lambda: None
        self._patience = world.decide(_patience)
        self._peers = range(1, world.size) if world.rank == 0 else [0]
        # Silences are counted on a clock that stands still while this process is suspended.
        self._awake = self._overdue = 0.0
        self._heard = dict.fromkeys(self._peers, 0.0)
        self._last_beats: dict[int, _Beat] = {}
        self._sending: list[tuple[int, Any]] = []
        self._broken, self._guarding = False, ExitStack()
        self._leaving, self._left = threading.Event(), threading.Event()
        self._beating = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        if self._world.rank == 0:
            self._guarding.enter_context(guard().guarding())
        self.expect(None, "building the model")
        if self._peers and self._world.everywhere(self._world.allows_threads):
            self._beating.start()
            threading.Thread(target=self._judge, daemon=True).start()
        elif self._peers:
            self._stand_down("MPI was started without THREAD_MULTIPLE")
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._guarding:
            # After a failure of this rank alone the job is aborted, and nobody would answer.
            if error is None or getattr(error, "on_every_rank", False):
                self.confirm()
                self._leaving.set()
                if self._beating.ident:
                    self._beating.join()
            self._left.set()

    def expect(self, seconds: float | None, activity: str = "making moves", vital: bool = False) -> None:
        """On rank 0: the job's next step should take about this long, if that can be said.

        A `vital` step saves the run's work, and is waited for longer.
        """
        self._step = self._awake, seconds, activity
        if self._world.rank == 0:
            allowance = 3 * (seconds or 0) + _VITAL_ALLOWANCE * vital + _HEAD_START * bool(self._peers)
            guard().report(activity, allowance, self.due, self._signals.received, vital)

    def confirm(self) -> None:
        """Call on every rank between rounds, or one whose heartbeat has failed would be taken for frozen."""
        if self._peers and not self._left.is_set() and not self._world.everywhere(not self._broken):
            self._stand_down("A rank's heartbeat has failed")

    def _stand_down(self, cause: str) -> None:
        self._left.set()
        self._leaving.set()
        if self._world.rank == 0:
            with suppress(OSError):
                print(
                    f"Warning: {cause}, so a frozen rank will be noticed only at the time limit or after "
                    "a stop signal. Give the job a --walltime.",
                    file=sys.stderr,
                    flush=True,
                )

    def _beat(self) -> None:
        try:
            self._beat_until_leaving()
        except Exception:
            self._broken = True
            self._heard.clear()  # it can no longer hear the others either

    def _beat_until_leaving(self) -> None:
        while not self._leaving.is_set():
            self._send(last=False)
            self._listen()
            self._leaving.wait(TICK * (1 + self._world.size / 500))
        if self._left.is_set():
            return
        # Every beat must be received, or it could reach the next job of this process.
        self._send(last=True)
        while self._heard or self._sending:
            self._listen()
            time.sleep(0.0005)

    def _send(self, last: bool) -> None:
        due_in = 0.0 if self._signals.received else self.due - time.monotonic()
        beat = _Beat(self._world.rank, socket.gethostname(), due_in, last, self._step[2])
        blocked = {peer for peer, _ in self._sending if not last}
        self._sending += [(peer, self._world.post(beat, peer)) for peer in self._peers if peer not in blocked]

    def _listen(self) -> None:
        for _ in range(_POLLS):
            while beat := self._world.fetch():
                self.due = min(self.due, time.monotonic() + beat.due_in)
                self._heard[beat.rank], self._last_beats[beat.rank] = self._awake, beat
                if beat.last:
                    del self._heard[beat.rank]
        self._sending = [(peer, request) for peer, request in self._sending if not request.Test()]

    def _judge(self) -> None:
        while True:
            before = time.monotonic()
            if self._left.wait(TICK):
                return
            tick = min(time.monotonic() - before, 3 * TICK)
            self._awake += tick
            self._overdue += tick * bool(self._signals.received or time.monotonic() >= self.due)
            if complaint := self._silence() or self._stall():
                self._give_up(complaint)

    def _silence(self) -> str | None:
        limit = min(self._patience, PATIENCE_WHEN_DUE) if self._overdue else self._patience
        # Rank 0 speaks first and rank 1 next, so that a thousand ranks do not all say the same.
        limit += min(self._world.rank, 2) * 5 * TICK
        silences = {peer: self._awake - heard for peer, heard in self._heard.copy().items()}
        if (longest := max(silences.values(), default=0)) <= limit:
            return None
        first, *others = (peer for peer, silence in silences.items() if silence > longest / 2)
        beats = self._last_beats
        host = f" on {beats[first].host}" if first in beats else ""
        company = f", like {len(others)} more," if others else ""
        activity = beats[0].activity if 0 in beats else self._step[2]
        silence = f"Rank {first}{host}{company} has been silent for {longest:.0f} seconds"
        return f"{silence} while the job was still {activity}"

    def _stall(self) -> str | None:
        """Every rank answers, but one is stuck, or two cannot reach each other."""
        began, expected, activity = self._step
        late = self._awake - began - 3 * (expected or 0)
        overdue = expected is not None and min(late, self._overdue) > PATIENCE_WHEN_DUE + 10 * TICK
        if self._world.rank == 0 and (overdue or late > self._patience + 10 * TICK):
            return f"The ranks have made no progress for {self._awake - began:.0f} seconds in {activity}"
        return None

    def _give_up(self, complaint: str) -> None:
        # This timer needs neither Python nor the network, so it ends the process whatever hangs below.
        faulthandler.dump_traceback_later(5, exit=True, file=os.open(os.devnull, os.O_WRONLY))
        with suppress(OSError):
            os.write(2, f"Error: {complaint}, so it ends. {CURE}\n".encode())
        self.before_giving_up()
        end_lingering_launcher()
        self._world.abort()


def _patience() -> float:
    text = os.environ.get("TMMC_PATIENCE") or str(PATIENCE)
    with suppress(ValueError):
        if 0 < float(text) <= math.inf:
            return float(text)
    raise InputError(f"TMMC_PATIENCE is '{text}'; set it to a number of seconds, or to inf")
