"""When to save, and when to stop so that the last checkpoint is written before the time runs out."""

import math
import os
import re
import subprocess
import time

_SLURM_MARGIN = 0.1  # of the time; its limit is known only roughly, and the job script has work left
_WALLTIME_MARGIN = 0.02
_LONGEST_MARGIN = 60.0
_SQUEUE_TIMEOUT = 10.0
_FIRST_SAVE_SECONDS = 10.0
_MOST_SAVING = 0.1  # of a young job's time


def next_save(interval: float, job_began: float, save_began: float, now: float) -> float:
    """A young job saves sooner than its interval asks, so that `status` has something to show."""
    return now + min(interval, max(_FIRST_SAVE_SECONDS, now - job_began, (now - save_began) / _MOST_SAVING))


class Deadline:
    """The earlier of a walltime, in seconds since the `time.monotonic()` value `started`, and Slurm's limit.

    It may ask Slurm's controller, so only one rank should make one.
    """

    def __init__(self, walltime: float | None, started: float) -> None:
        limits = [(math.inf, math.inf, "")]
        if walltime is not None:
            # Processes that were slow to start are slow to end.
            leaving = min((time.monotonic() - started) / 2, walltime / 5)
            limits.append(_limit(started + walltime, _WALLTIME_MARGIN * walltime + leaving, "the walltime"))
        if (slurm_end := _slurm_end()) is not None:
            limits.append(_limit(slurm_end, _SLURM_MARGIN * (slurm_end - started), "Slurm's time limit"))
        self.saved_by, self.end, self._reason = min(limits)

    def reached(self, needed: float) -> str | None:
        """The limit that leaves no room for `needed` more seconds of work, if there is one."""
        return self._reason if time.monotonic() + needed >= self.saved_by else None


def _limit(end: float, margin: float, reason: str) -> tuple[float, float, str]:
    return end - min(margin, _LONGEST_MARGIN), end, reason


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
