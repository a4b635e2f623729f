"""The scripts in jobs/, running the program under a real Slurm."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from launchers import slow
from program import PATIENCE, PROGRAM

import tmmc_mpi

JOBS = Path(__file__).parents[2] / "jobs"
SHORT = ("--size", "8x8", "--sweeps", "1e4")
ENDLESS = ("--size", "8x8", "--sweeps", "1e12")
END_STATES = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")


class Cluster:
    """Submits from one folder and looks at what became of the jobs."""

    def __init__(self, folder, launcher):
        self.folder = folder
        self.environment = launcher.environment | {
            "TMMC_PYTHON": sys.executable,
            "TMMC_LAUNCHER": " ".join(launcher.words),
        }
        self.jobs = []

    def call(self, *command):
        return subprocess.check_output(
            command, cwd=self.folder, env=self.environment, text=True, timeout=PATIENCE
        )

    def submit(self, script, *arguments, options=()):
        self.jobs.append(
            self.call("sbatch", "--parsable", "-n2", *options, JOBS / script, *arguments).strip()
        )
        return self.jobs[-1]

    def record(self, job):
        return dict(re.findall(r"(\w+)=(\S*)", self.call("scontrol", "show", "job", job)))

    def outcome(self, job):
        """The job's final state, exit status and number of restarts."""
        self.wait_until(lambda: self.record(job)["JobState"] in END_STATES)
        record = self.record(job)
        return record["JobState"], int(record["ExitCode"].partition(":")[0]), int(record["Restarts"])

    def status(self, output="tmmc.h5"):
        return json.loads(self.call(*PROGRAM, "status", output, "--json"))

    def log(self):
        return "".join(path.read_text() for path in self.folder.glob("slurm-*.out"))

    def wait_until(self, condition):
        give_up = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < give_up, "the job is stuck"
            time.sleep(0.3)

    def wait_for_checkpoint(self):
        self.wait_until((self.folder / "tmmc.h5").exists)


@pytest.fixture(scope="module")
def compiled_kernels(mpich_srun, tmp_path_factory):
    """Keeps compiling out of the short slots."""
    subprocess.run([*PROGRAM, *SHORT], cwd=tmp_path_factory.mktemp("warm"), check=True, timeout=300)


@pytest.fixture
def cluster(tmp_path, mpich_srun, compiled_kernels):
    cluster = Cluster(tmp_path, mpich_srun)
    yield cluster
    print(cluster.log())
    cluster.call("scancel", "--quiet", *cluster.jobs)


def test_a_single_job_finishes(cluster, launcher):
    cluster.environment |= launcher.settings | {"TMMC_LAUNCHER": " ".join(launcher.words)}
    job = cluster.submit("single.sbatch", *SHORT, "-o", "two words.h5")
    assert cluster.outcome(job) == ("COMPLETED", 0, 0)
    assert cluster.status("two words.h5")["status"] == "finished"


@pytest.mark.parametrize("vary", ["seed", *slow("size")])
def test_each_task_of_an_array_has_its_own_output(cluster, vary):
    cluster.environment["TMMC_VARY"] = vary
    job = cluster.submit("array.sbatch", *SHORT, "-o", "scan.h5", options=["--array=4,6", "-n1"])
    for index in (4, 6):
        assert cluster.outcome(f"{job}_{index}") == ("COMPLETED", 0, 0)
        assert cluster.status(f"scan-{vary}{index}.h5")["status"] == "finished"


@pytest.mark.slow
def test_the_finite_size_array_makes_a_run_of_each_size(cluster):
    job = cluster.submit("finite-size.sbatch", "--sweeps", "1e4", options=["--array=4,6", "-n1"])
    for side in (4, 6):
        assert cluster.outcome(f"{job}_{side}") == ("COMPLETED", 0, 0)
        assert (
            tmmc_mpi.load(cluster.folder / f"scaling-size{side}.h5").model
            == f"Ising model, {side}x{side} square"
        )


@pytest.mark.slow
def test_the_disorder_array_runs_its_samples_at_each_size(cluster):
    cluster.environment.update(TMMC_SIZES="4 6", TMMC_SAMPLES="16")
    job = cluster.submit("disorder.sbatch", "--temperature-range", "1:2", options=["--array=7", "-n1"])
    assert cluster.outcome(f"{job}_7") == ("COMPLETED", 0, 0)
    for side in (4, 6):
        study = tmmc_mpi.load(cluster.folder / "glass-7" / f"size={side}.h5")
        assert study.samples(1).sample.tolist() == list(range(112, 128))


@pytest.mark.slow
def test_requeueing_finishes_a_run_of_several_slots(cluster):
    def write_job_file(sweeps):
        text = f'size = "8x8"\nsweeps = {sweeps}\noutput = "long.h5"\noverwrite = true\n'
        (cluster.folder / "job.toml").write_text(text, encoding="utf-8-sig")

    def sweeps_done():
        output = cluster.folder / "long.h5"
        return tmmc_mpi.load(output).sweeps_done if output.exists() else 0

    def end_slot_after(sweeps):
        cluster.wait_until(lambda: sweeps_done() > sweeps)
        cluster.call("scancel", "--batch", "--signal=USR1", job)

    # Slots end by a signal, and the end is set in the second, so three are needed at any speed.
    write_job_file(sweeps=10**12)
    job = cluster.submit("requeue.sbatch", "job.toml", "--checkpoint-every", "0.5s")
    end_slot_after(sweeps=0)
    cluster.wait_until(lambda: "Resuming" in cluster.log() or "Not requeued" in cluster.log())
    resumed_at = sweeps_done()
    sweeps = int(resumed_at) + 10_000
    write_job_file(sweeps)
    end_slot_after(resumed_at)

    state, exit_status, restarts = cluster.outcome(job)
    assert (state, exit_status) == ("COMPLETED", 0)
    assert restarts == cluster.log().count("Resuming") == 2
    status = cluster.status("long.h5")
    assert status["status"] == "finished"
    assert status["sweeps_done"] >= sweeps


@pytest.mark.slow
def test_a_killed_rank_does_not_leave_the_others_waiting(cluster):
    cluster.environment["SLURM_WAIT"] = "1"
    job = cluster.submit("requeue.sbatch", *ENDLESS)
    cluster.wait_for_checkpoint()
    owner = next((cluster.folder / ".tmmc.h5.claim").iterdir()).read_text()
    os.kill(int(owner.split()[1]), signal.SIGKILL)
    state, _, restarts = cluster.outcome(job)
    assert (state, restarts) == ("FAILED", 0)


def test_a_failing_job_is_not_requeued(cluster):
    job = cluster.submit("requeue.sbatch", "--size", "nonsense")
    assert cluster.outcome(job) == ("FAILED", 2, 0)


@pytest.mark.slow
def test_a_job_without_progress_is_given_up(cluster):
    idle_launcher = cluster.folder / "idle.sh"
    idle_launcher.write_text("exit 75\n")
    cluster.environment["TMMC_LAUNCHER"] = "sh idle.sh"
    job = cluster.submit("requeue.sbatch", *ENDLESS)
    assert cluster.outcome(job) == ("FAILED", 1, 1)
    assert "no progress" in cluster.log()


@pytest.mark.slow
def test_sigusr1_stops_the_run_and_restarts_are_bounded(cluster):
    cluster.environment["TMMC_MAX_RESTARTS"] = "0"
    job = cluster.submit("requeue.sbatch", *ENDLESS, "--checkpoint-every", "1s")
    cluster.wait_for_checkpoint()
    cluster.call("scancel", "--batch", "--signal=USR1", job)
    assert cluster.outcome(job) == ("FAILED", 75, 0)
    assert cluster.status()["status"] == "stopped"


@pytest.mark.slow
def test_a_cancelled_job_saves_and_is_not_requeued(cluster):
    job = cluster.submit("requeue.sbatch", *ENDLESS, "--checkpoint-every", "1s")
    cluster.wait_for_checkpoint()
    cluster.call("scancel", job)
    state, _, restarts = cluster.outcome(job)
    assert (state, restarts) == ("CANCELLED", 0)
    assert cluster.status()["status"] == "stopped"


@pytest.mark.slow
def test_a_run_stops_before_a_time_limit_it_was_not_told(cluster):
    job = cluster.submit("single.sbatch", *ENDLESS, options=["--time=1"])
    assert cluster.outcome(job) == ("FAILED", 75, 0)
    assert "Slurm's time limit" in cluster.log()
    assert cluster.status()["status"] == "stopped"
