"""`tmmc status`, and the progress that a run reports."""

import json
import os
import pty
import re
import select
import signal
import termios

import pytest
from checkpoints import run_rounds
from program import ENDLESS, SHORT, running, tmmc

import tmmc_mpi

TIMED_LINE = r"\[\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\] "


def test_status_and_the_log_follow_a_running_job(tmp_path, mpich_mpirun):
    output = tmp_path / "tmmc.h5"
    flags = (*ENDLESS, "--windows", 2, "--checkpoint-every", "0.5s")
    with running(*flags, ranks=2, launcher=mpich_mpirun, cwd=tmp_path) as job:
        job.wait_until(lambda: output.exists() and tmmc_mpi.load(output).sweeps_done > 1e4)
        report = json.loads(tmmc("status", output, "--json").stdout)
        text = tmmc("status", output).stdout
        job.wait_until(lambda: " left" in job.log())
        log = job.log()

    assert (report["status"], report["stage"], report["ranks"]) == ("running", 2, 2)
    assert 0 < report["progress"] < 1 and 0 < report["error"] < 0.1 and report["seconds_left"] > 0
    assert [window["crossings"] > 0 for window in report["windows"]] == [True, True]
    assert re.search(r"status +running.*\nprogress +0%: stage 2, .* error .* left", text)
    assert all(re.match(TIMED_LINE, line) for line in log.splitlines())
    assert re.search(r"stage 2, \S+ of 1e\+12 sweeps, .* left\n", log)


@pytest.mark.parametrize("rounds", [0, 1])
def test_status_is_valid_json_before_there_is_a_result(tmp_path, rounds):
    run_rounds(rounds, size="32x32", seed=1, output=tmp_path / "run.h5")
    report = json.loads(tmmc("status", tmp_path / "run.h5", "--json").stdout, parse_constant=pytest.fail)
    assert (report["status"], report["stage"], report["seconds_left"]) == ("stopped", 1, None)
    assert "stage 1" in tmmc("status", tmp_path / "run.h5").stdout


def test_a_terminal_gets_a_bar(tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    shown = bytearray()

    def shows(pattern):
        while select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 4096))
        return re.search(pattern, shown.decode(errors="replace"))

    with running(*ENDLESS, stderr=terminal, cwd=tmp_path) as job:
        job.wait_until(lambda: shows(r"\r +0% \|.{12}\| stage 2, .* left"))
        job.send(signal.SIGINT)
        job.wait_until(lambda: shows(r"\r +\r+Stopping because of SIGINT"))  # on a line cleared of the bar
        assert job.exit_status() == 75
    os.close(screen)
    os.close(terminal)


def test_a_quiet_run_prints_only_its_summary(tmp_path):
    done = tmmc(*SHORT, "--quiet", cwd=tmp_path)
    assert done.stderr == ""
    assert "error of ln n" in done.stdout and "specific-heat peak" in done.stdout
