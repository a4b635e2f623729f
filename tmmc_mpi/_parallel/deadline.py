"""When to stop, so that the last checkpoint is written before the time runs out."""

import os
import re
import subprocess
import time

_MARGIN_FRACTION = 0.1
_LONGEST_MARGIN = 60.0
_SQUEUE_TIMEOUT = 10.0


class Deadline:
    """The earlier of a walltime, in seconds since the `time.monotonic()` value `started`, and Slurm's limit.

    It may ask Slurm's controller, so only one rank should make one.
    """

    def __init__(self, walltime: float | None, started: float) -> None:
        limits = []
        if walltime is not None:
            limits.append((started + walltime, "the walltime"))
        if (slurm_end := _slurm_end()) is not None:
            limits.append((slurm_end, "Slurm's time limit"))
        self._earliest = min(limits, default=None)
        self._started = started

    def reached(self, needed: float) -> str | None:
        """The limit that leaves no room for `needed` more seconds of work, if there is one."""
        if self._earliest is None:
            return None
        end, reason = self._earliest
        margin = min(_MARGIN_FRACTION * (end - self._started), _LONGEST_MARGIN)
        return reason if time.monotonic() + needed + margin >= end else None


def _slurm_end() -> float | None:
    """The end of this Slurm job on the monotonic clock, if it can be found out."""
    now = time.monotonic()
    end_time = os.environ.get("SLURM_JOB_END_TIME", "")  # from Slurm 23.02
    if end_time.isdecimal() and int(end_time) > time.time():
        return now + int(end_time) - time.time()
    # An end in the past is stale: the limit was extended after the job began.
    job = os.environ.get("SLURM_JOB_ID", "")
    left = _seconds_left(job) if job.isdecimal() else None
    return None if left is None else now + left


def _seconds_left(job: str) -> int | None:
    command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
    try:
        listing = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_SQUEUE_TIMEOUT
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    # One task of an array shares its id with the whole array, so its siblings may be listed too.
    found = re.search(rf"^{job} (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$", listing, re.MULTILINE)
    if found is None:  # UNLIMITED, for one
        return None
    days, hours, minutes, seconds = map(int, found.groups(default="0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
