"""A job across a network link, whole and cut."""

import signal
import time

import pytest
from checkpoints import differences
from hosts import two_hosts
from program import IMPATIENT, is_running, patched, running, tmmc

import tmmc_mpi

JOB = ("--size", "8x8", "--sweeps", "1e5", "--seed", 1, "--windows", 2)
# So that the job cannot finish before its link is cut.
DAWDLING = """
import time
from tmmc_mpi._run.worker import Worker
walk = Worker.walk
Worker.walk = lambda *arguments: time.sleep(0.5) or walk(*arguments)
"""
# The deadline has passed as far as the watch knows, yet the job walks on until it meets the cut.
OVERDUE = """
from tmmc_mpi._run.deadline import Deadline
Deadline.end = property(lambda _: time.monotonic(), lambda *_: None)
"""


@pytest.fixture
def hosts(mpich_mpirun, tmp_path_factory):
    with two_hosts(mpich_mpirun, tmp_path_factory.mktemp("hosts")) as made:
        yield made


@pytest.fixture(scope="module")
def on_one_host(mpich_mpirun, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-host")
    tmmc(*JOB, ranks=2, launcher=mpich_mpirun, cwd=folder)
    return folder / "tmmc.h5"


@pytest.mark.parametrize(
    ("patch", "ending"),
    [
        pytest.param(IMPATIENT, "deadline", id="impatient"),
        pytest.param("", "deadline", id="deadline", marks=pytest.mark.slow),
        pytest.param("", "signal", id="signal", marks=pytest.mark.slow),
    ],
)
def test_a_job_whose_link_is_cut_ends_and_resumes_to_the_bits_of_one_host(
    hosts, on_one_host, tmp_path, patch, ending
):
    output, options = tmp_path / "tmmc.h5", {"ranks": 2, "launcher": hosts.launcher, "cwd": tmp_path}
    program = patched(patch + DAWDLING + OVERDUE * (ending == "deadline"))
    with running(*JOB, "--checkpoint-every", "0.0001s", program=program, **options) as job:
        job.wait_until(lambda: output.exists() and tmmc_mpi.load(output).progress()["rounds"])
        due = time.monotonic()
        hosts.set_link("down")
        if ending == "signal":
            for rank in (0, 1):
                job.send(signal.SIGUSR1, rank)
        assert job.process.wait(60) not in (0, 2, 3, 75), job.log()
        while is_running(job.pid(0)) or is_running(job.pid(1)):
            assert time.monotonic() < due + 60
            time.sleep(0.1)
        print(f"the job was gone {time.monotonic() - due:.0f} s after the cut")
        assert "Error: Rank 1 on far has been silent" in job.log()
    assert list(tmp_path.iterdir()) == [output]

    hosts.set_link("up")
    before = hosts.bytes_sent_by_far()
    assert "Resuming" in tmmc(*JOB, **options).stderr
    assert hosts.bytes_sent_by_far() > before + 100_000
    assert not differences(output, on_one_host)
