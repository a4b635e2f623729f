"""Threads, launchers, deadlines, signals, the output claim and atomic writes."""

import errno
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Barrier, Event

import pytest

from tmmc_mpi._cluster import claim
from tmmc_mpi._cluster.atomic import replace_file
from tmmc_mpi._cluster.claim import claim_output
from tmmc_mpi._cluster.deadline import Deadline
from tmmc_mpi._cluster.launcher import check_before_init, launched_rank, launched_size
from tmmc_mpi._cluster.signals import StopSignals
from tmmc_mpi._cluster.threads import THREAD_VARIABLES, keep_to_one_thread
from tmmc_mpi._errors import InputError, TmmcError

pytest_plugins = ["launchers"]


@pytest.fixture
def environment(monkeypatch):
    """An empty stand-in for os.environ."""
    variables = {}
    monkeypatch.setattr(os, "environ", variables)
    return variables


@pytest.fixture
def output(tmp_path):
    return tmp_path / "run [1].h5"


def python(code, *arguments):
    return [sys.executable, "-c", code, *map(str, arguments)]


def run(command, **options):
    return subprocess.run(command, input="", capture_output=True, text=True, timeout=120, **options)


def test_the_guards_load_neither_numpy_nor_mpi():
    code = """
import sys
from tmmc_mpi._cluster import atomic, claim, deadline, launcher, signals, threads
print({"numpy", "mpi4py"} & set(sys.modules))
"""
    assert run(python(code)).stdout == "set()\n"


# Threads


def test_pools_get_one_thread_unless_the_user_sized_them(environment):
    environment["MKL_NUM_THREADS"] = "4"
    keep_to_one_thread()
    assert (environment["OPENBLAS_NUM_THREADS"], environment["MKL_NUM_THREADS"]) == ("1", "4")


def test_omp_num_threads_is_not_overruled_by_narrower_variables(environment):
    environment["OMP_NUM_THREADS"] = "4"
    keep_to_one_thread()
    assert environment.keys() & THREAD_VARIABLES == {"OMP_NUM_THREADS"}
    assert environment["OMP_NUM_THREADS"] == "4"


# Launchers

START_MPI = """
import signal, sys, mpi4py
from tmmc_mpi._cluster import launcher, signals
from tmmc_mpi._errors import InputError
mpi4py.rc(initialize=False, finalize=True)
from mpi4py import MPI
with signals.StopSignals() as stop:
    try:
        launcher.check_before_init(MPI.Get_library_version())
        MPI.Init()
        launcher.check_launcher(MPI.COMM_WORLD.size, MPI.Get_library_version())
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    assert (launcher.launched_rank(), launcher.launched_size()) == (MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size)
    stop.rearm()
    signal.raise_signal(signal.SIGUSR1)
    sys.exit(75 if stop.received == "SIGUSR1" else 1)
"""


def test_a_matching_launcher_is_accepted_and_sigusr1_survives_mpi_init(launcher):
    ended = run([*launcher.command(2), *python(START_MPI)], env=launcher.environment)
    assert ended.returncode == 75, ended.stderr


@pytest.mark.parametrize(
    ("starter", "options", "library"),
    [
        ("mpich_srun", ["--mpi=none"], "mpich_mpirun"),
        ("mpich_srun", ["--mpi=none"], "openmpi_mpirun"),
        ("mpich_srun", [], "openmpi_mpirun"),
        ("mpich_mpirun", [], "openmpi_mpirun"),
        ("openmpi_srun", [], "mpich_mpirun"),
        ("openmpi_mpirun", [], "mpich_mpirun"),
    ],
    ids=lambda value: "".join(value),
)
def test_a_mismatched_launcher_is_refused(request, starter, options, library):
    starter, library = request.getfixturevalue(starter), request.getfixturevalue(library)
    variables = {k: v for k, v in starter.environment.items() if k != "MPI4PY_LIBMPI"} | library.settings
    ended = run([*starter.command(2), *options, *python(START_MPI)], env=variables)
    assert ended.returncode == 2, ended.stderr
    assert "does not match the library" in ended.stderr


SRUN_TASK = {"SLURM_STEP_ID": "0", "SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2"}


@pytest.mark.parametrize(
    ("variables", "rank", "size"),
    [
        pytest.param({}, 0, 1, id="plain"),
        pytest.param({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, 0, 1, id="batch script"),
        pytest.param(SRUN_TASK | {"SLURM_STEP_ID": "4294967290"}, 0, 1, id="salloc shell"),
        pytest.param(SRUN_TASK | {"SLURM_PTY_PORT": "4000"}, 0, 1, id="srun shell"),
        pytest.param(SRUN_TASK, 1, 2, id="srun"),
        pytest.param(SRUN_TASK | {"PMIX_RANK": "1"}, 1, 2, id="srun with PMIx"),
        pytest.param(SRUN_TASK | {"PMI_RANK": "5", "PMI_SIZE": "8"}, 5, 8, id="mpirun on two nodes"),
        pytest.param({"PMIX_RANK": "3"}, 3, 4, id="bare PMIx"),
    ],
)
def test_the_launch_is_read_from_the_innermost_launcher(environment, variables, rank, size):
    environment.update(variables)
    assert (launched_rank(), launched_size()) == (rank, size)


@pytest.mark.parametrize(
    ("variables", "library"),
    [
        ({"PMIX_RANK": "1"}, "MPICH Version: 4.2.0\nMPICH configure: --with-pmix=/usr"),
        ({"PMI_RANK": "1", "PMI_SIZE": "2"}, "Open MPI v4.1.6, package: Open MPI admin@login Distribution"),
    ],
)
def test_a_site_build_that_may_work_is_not_refused(environment, variables, library):
    environment.update(SRUN_TASK | variables)
    check_before_init(library)


# Deadlines


def use_squeue(script, environment, folder):
    squeue = folder / "squeue"
    squeue.write_text(f"#!/bin/sh\n{script}\n")
    squeue.chmod(0o755)
    environment.update(PATH=str(folder), SLURM_JOB_ID="7")


def test_the_walltime_counts_from_the_start_and_keeps_a_margin(environment):
    deadline = Deadline(3600, started=time.monotonic() - 1800)
    assert deadline.reached(needed=1600) is None
    assert deadline.reached(needed=1770) == "the walltime"


@pytest.mark.parametrize(("left", "seconds"), [("1:00", 60), ("2:03:04", 7384), ("1-00:00:00", 86400)])
def test_slurm_is_asked_about_this_task_of_an_array(environment, tmp_path, left, seconds):
    use_squeue(f"echo 17 0:01; echo 7 {left}", environment, tmp_path)
    deadline = Deadline(1e6, started=time.monotonic())
    assert deadline.reached(needed=0.75 * seconds) is None
    assert deadline.reached(needed=seconds - 3) == "Slurm's time limit"


@pytest.mark.parametrize("script", ["echo 7 UNLIMITED", "echo 7 INVALID", "exit 1", "exec /bin/sleep 60"])
def test_no_answer_from_slurm_means_no_limit(environment, tmp_path, monkeypatch, script):
    monkeypatch.setattr("tmmc_mpi._cluster.deadline._SQUEUE_TIMEOUT", 0.3)
    use_squeue(script, environment, tmp_path)
    assert Deadline(None, started=time.monotonic()).reached(needed=1e9) is None


@pytest.mark.parametrize(("walltime", "reason"), [(500, "the walltime"), (2000, "Slurm's time limit")])
def test_the_earlier_limit_is_named(environment, walltime, reason):
    environment["SLURM_JOB_END_TIME"] = str(int(time.time()) + 1000)
    assert Deadline(walltime, started=time.monotonic()).reached(needed=3000) == reason


# Signals


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_stop_signal_is_noted_and_its_handler_restored(number):
    before = signal.getsignal(number)
    with StopSignals() as stop:
        stop.rearm()
        assert stop.received is None
        signal.raise_signal(number)
    assert stop.received == number.name
    assert signal.getsignal(number) == before


def test_signals_are_left_alone_off_the_main_thread():
    def handler_inside():
        with StopSignals() as stop:
            stop.rearm()
            return signal.getsignal(signal.SIGTERM)

    with ThreadPoolExecutor() as pool:
        assert pool.submit(handler_inside).result() == signal.getsignal(signal.SIGTERM)


# The output claim

HOLD_CLAIM = """
import pathlib, socket, sys
from tmmc_mpi._cluster import claim
socket.gethostname = lambda: sys.argv[2]
claim.HEARTBEAT_SECONDS = 0.05
with claim.claim_output(pathlib.Path(sys.argv[1])) as held:
    print("claimed", flush=True)
    sys.stdin.read()
    held.confirm()
"""
HERE, ELSEWHERE = socket.gethostname(), "another-node"


@contextmanager
def owner_of(output, host):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(python(HOLD_CLAIM, output, host), text=True, **pipes) as owner:
        try:
            assert owner.stdout.readline() == "claimed\n"
            yield owner
        finally:
            owner.kill()


@pytest.mark.parametrize("host", [HERE, ELSEWHERE], ids=["here", "elsewhere"])
def test_a_live_job_keeps_its_output_under_any_name(output, host):
    link = output.with_name("link.h5")
    link.symlink_to(output)
    with owner_of(output, host) as owner:
        with pytest.raises(InputError, match=f"process {owner.pid} on {host}"), claim_output(link):
            pass
        owner.communicate()
        assert owner.returncode == 0
    assert list(output.parent.iterdir()) == [link]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_dead_job_on_this_node_is_not_waited_for(output, monkeypatch):
    with owner_of(output, HERE) as owner:
        owner.kill()
        os.waitid(os.P_PID, owner.pid, os.WEXITED | os.WNOWAIT)  # dead, but still a zombie
        monkeypatch.setattr(claim, "time", None)
        with claim_output(output):
            pass
    assert not list(output.parent.iterdir())


def test_a_silent_job_elsewhere_loses_its_claim_and_learns_of_it(output, monkeypatch):
    monkeypatch.setattr(claim, "SILENCE_SECONDS", 0.3)
    with owner_of(output, ELSEWHERE) as owner:
        owner.send_signal(signal.SIGSTOP)
        os.waitpid(owner.pid, os.WUNTRACED)
        with claim_output(output) as held:
            owner.send_signal(signal.SIGCONT)
            assert "lost its claim" in owner.communicate()[1]
            held.confirm()


def test_exactly_one_of_many_takes_over_from_a_dead_job(output):
    with owner_of(output, HERE):
        pass
    together = Barrier(8)

    def wins(claims):
        together.wait()
        try:
            claims.enter_context(claim_output(output))
        except InputError:
            return False
        return True

    with ExitStack() as claims, ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(wins, [claims] * 8)) == 1


def test_the_heartbeat_outlives_a_full_disk(output, monkeypatch):
    failures, recovered = [OSError(errno.ENOSPC, "full")], Event()

    def open_after_failure(path, mode):
        if failures:
            raise failures.pop()
        recovered.set()
        return open(path, mode)  # noqa: PTH123

    with claim_output(output):
        monkeypatch.setattr(Path, "open", open_after_failure)
        assert recovered.wait(timeout=30)
        monkeypatch.undo()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.symlink_to("missing/run.h5"), "does not exist"),
        (Path.mkdir, "is a folder"),
        (os.mkfifo, "not a regular file"),
        (lambda path: path.touch(0o444), "read-only"),
    ],
)
def test_an_unwritable_output_is_refused(output, make, cause):
    make(output)
    with pytest.raises(InputError, match=cause), claim_output(output):
        pass
    assert list(output.parent.iterdir()) == [output]


# Atomic writes


def test_replacing_keeps_links_permissions_and_open_readers(output):
    output.write_bytes(b"old")
    output.chmod(0o640)
    link = output.with_name("link.h5")
    link.symlink_to(output)
    with output.open("rb") as reader:
        replace_file(link, memoryview(b"new"))
        assert reader.read() == b"old"
    assert link.is_symlink()
    assert (output.read_bytes(), output.stat().st_mode & 0o777) == (b"new", 0o640)


def test_a_write_that_runs_out_of_room_leaves_the_previous_file(output):
    code = """
import pathlib, resource, sys
from tmmc_mpi._cluster.atomic import replace_file
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
replace_file(pathlib.Path(sys.argv[1]), bytes(100_000))
"""
    output.write_bytes(b"old")
    message = run(python(code, output)).stderr.splitlines()[-1]
    assert "TmmcError" in message and "Make room" in message
    assert output.read_bytes() == b"old"
    assert list(output.parent.iterdir()) == [output]


def test_the_leftovers_of_killed_writers_do_not_pile_up(output):
    code = """
import os, pathlib, sys
from tmmc_mpi._cluster.atomic import replace_file
os.fsync = lambda descriptor: os._exit(9)
replace_file(pathlib.Path(sys.argv[1]), b"lost")
"""
    for _ in range(2):
        run(python(code, output))
    assert len(list(output.parent.iterdir())) == 1 and not output.exists()
    replace_file(output, b"new")
    assert list(output.parent.iterdir()) == [output]


def test_a_special_file_is_never_replaced(output):
    os.mkfifo(output)
    with pytest.raises(TmmcError, match="not a regular file"):
        replace_file(output, b"new")
    assert output.is_fifo()
