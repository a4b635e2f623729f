"""Clean stops, by the clock and by signals at awkward moments."""

import signal
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from checkpoints import differences
from launchers import slow
from program import ENDLESS, SHORT, running, tmmc

import tmmc_mpi
from tmmc_mpi._api import functions
from tmmc_mpi._run import deadline, root, schedule
from tmmc_mpi._run.worker import Worker


def assert_stops(job, folder, reason):
    assert job.exit_status() == 75, job.log()
    assert f"Stopping because of {reason}" in job.log()
    assert tmmc_mpi.load(folder / "tmmc.h5").status == "stopped"
    assert [path.name for path in folder.glob(".*")] == []


def test_the_walltime_stops_the_job(tmp_path, mpich_mpirun):
    with running(*ENDLESS, "--walltime", "3s", ranks=2, launcher=mpich_mpirun, cwd=tmp_path) as job:
        assert_stops(job, tmp_path, "the walltime")


def test_slurms_end_time_stops_the_job(tmp_path):
    # A stale end is ignored, so it is set again if a slow machine has not started the job by then.
    for delay in (4, 30, 200):
        end = int(time.time()) + delay
        with running(*ENDLESS, settings={"SLURM_JOB_END_TIME": str(end)}, cwd=tmp_path) as job:
            job.wait_until(lambda: "walker" in job.log())
            if time.time() < end:
                assert_stops(job, tmp_path, "Slurm's time limit")
                return
    pytest.fail("the job never started in time")


@pytest.mark.parametrize(
    ("number", "rank"),
    [
        pytest.param(signal.SIGUSR1, 0, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, 1, marks=pytest.mark.slow),
        (signal.SIGINT, 2),
    ],
)
def test_a_signal_to_any_one_rank_stops_the_job(tmp_path, mpich_mpirun, number, rank):
    with running(*ENDLESS, "--windows", 2, ranks=3, launcher=mpich_mpirun, cwd=tmp_path) as job:
        job.wait_until((tmp_path / "tmmc.h5").exists)
        job.send(number, rank)
        assert_stops(job, tmp_path, number.name)


def test_a_hail_of_signals_does_not_spoil_the_exit(tmp_path):
    with running(*ENDLESS, cwd=tmp_path) as job:
        job.wait_until((tmp_path / "tmmc.h5").exists)
        job.wait_until(
            lambda: job.process.send_signal(signal.SIGTERM) or job.process.poll() is not None, 0.001
        )
        assert_stops(job, tmp_path, "SIGTERM")


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs /proc")
@pytest.mark.parametrize("launcher", ["mpich_mpirun", *slow("openmpi_mpirun")], indirect=True)
def test_a_signal_while_mpi_starts_is_not_lost(tmp_path, launcher):
    with running(*ENDLESS, ranks=2, launcher=launcher, held_ranks=[1], cwd=tmp_path) as job:
        job.wait_until(lambda: "libmpi" in Path(f"/proc/{job.pid(0)}/maps").read_text())
        time.sleep(0.5)  # into MPI_Init, where rank 0 waits for rank 1
        job.send(signal.SIGUSR1)
        job.release(1)
        assert_stops(job, tmp_path, "SIGUSR1")


@pytest.mark.slow
def test_a_signal_while_compiling_stops_the_job_resumably(tmp_path):
    cache = tmp_path / "cache"
    with running(*SHORT, settings={"NUMBA_CACHE_DIR": str(cache)}, cwd=tmp_path) as job:
        job.wait_until(cache.exists, pause=0.01)
        job.send(signal.SIGINT)
        assert_stops(job, tmp_path, "SIGINT")
    tmmc(*SHORT, cwd=tmp_path)
    tmmc_mpi.run(size="8x8", sweeps=1e4, seed=1, output=tmp_path / "whole.h5")
    assert not differences(tmp_path / "tmmc.h5", tmp_path / "whole.h5")


@pytest.mark.parametrize(("walltime", "writing", "solving"), [(10, 0.05, 0.1), (40, 5, 0.1), (600, 1, 70)])
def test_a_run_uses_its_walltime_and_is_saved_within_it(tmp_path, monkeypatch, walltime, writing, solving):
    """On a clock that only moves, writing and solving advance."""
    clock = SimpleNamespace(now=0.0, process_time=float)
    clock.monotonic = lambda: clock.now

    def make_slow(owner, name, seconds):
        sound = getattr(owner, name)

        def slow(*arguments):
            clock.now += seconds(*arguments)
            return sound(*arguments)

        monkeypatch.setattr(owner, name, slow)

    for module in (functions, root, deadline):
        monkeypatch.setattr(module, "time", clock)
    make_slow(Worker, "walk", lambda _, order: order.strides * walltime / 5e6)
    make_slow(root, "write_record", lambda *_: writing)
    make_slow(root, "conclude", lambda record, _: solving * bool(record.progress.rounds))
    make_slow(schedule.Schedule, "_review_estimate", lambda _: solving / 10)
    monkeypatch.setattr(schedule, "_LONGEST_ROUND", 2**16)
    result = tmmc_mpi.run(
        size="8x8", sweeps=1e12, seed=1, walltime=f"{walltime}s", output=tmp_path / "run.h5"
    )
    assert result.status == "stopped" and result.sweeps_done
    assert 0.95 * walltime - 2 * (writing + solving) < clock.now < walltime
