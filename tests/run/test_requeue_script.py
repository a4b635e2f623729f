"""jobs/requeue.sbatch against stand-ins for Slurm's commands, which can fail on demand."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from program import ENDLESS, running

SCRIPT = ("bash", Path(__file__).parents[2] / "jobs" / "requeue.sbatch")
FAILS_ONCE = 'mkdir "$0.failed" 2>/dev/null && exit 1'


def stand_ins(folder, **scripts):
    """Returns the settings of job 7, in whose path these commands come first."""
    usual = {"squeue": "echo 7 RUNNING None", "scontrol": "", "srun": "exit 75", "sleep": "", "python": ""}
    for name, script in (usual | scripts).items():
        (folder / name).write_text(f'#!/bin/sh\n{script}\necho "$@" >>"$0.calls"\n')
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}:/usr/bin:/bin", "SLURM_JOB_ID": "7"}


def requeued(folder, settings):
    subprocess.run(SCRIPT, env=settings, timeout=60)
    calls = folder / "scontrol.calls"
    return calls.read_text() if calls.exists() else None


def test_a_task_of_an_array_requeues_only_itself(tmp_path):
    settings = stand_ins(tmp_path) | {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0"}
    assert requeued(tmp_path, settings) == "requeue 7_0\n"


@pytest.mark.parametrize(
    ("scripts", "expected"),
    [
        ({"squeue": f"{FAILS_ONCE}; echo 7 RUNNING None"}, "requeue 7\n"),
        ({"squeue": f"{FAILS_ONCE}; echo 7 CANCELLED None"}, None),
        ({"scontrol": FAILS_ONCE}, "requeue 7\n"),
        ({"squeue": "exit 1"}, "requeue 7\n"),
        ({"squeue": "exit 1", "srun": "exit 1"}, None),
        ({"squeue": "exit 1", "srun": "/bin/sleep 0.5; kill $PPID; exit 75"}, None),
    ],
    ids=["squeue once", "and cancelled", "scontrol once", "squeue always", "and failed", "and terminated"],
)
def test_a_busy_controller_neither_ends_the_chain_nor_revives_a_job(tmp_path, scripts, expected):
    assert requeued(tmp_path, stand_ins(tmp_path, **scripts)) == expected


def test_a_launcher_that_would_die_of_sigusr1_is_passed_by(tmp_path):
    settings = stand_ins(tmp_path, srun='"$@"; exit $?') | {"TMMC_PYTHON": sys.executable}
    with running(*ENDLESS, program=SCRIPT, settings=settings, cwd=tmp_path) as job:
        job.wait_until((tmp_path / "tmmc.h5").exists)
        job.send(signal.SIGUSR1)
        assert job.exit_status() == 0, job.log()
        assert "Stopping because of SIGUSR1" in job.log()
    assert (tmp_path / "scontrol.calls").read_text() == "requeue 7\n"
