"""The claim on an output, and atomic writes."""

import errno
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Barrier, Event

import pytest
from program import python

from tmmc_mpi._data.errors import InputError, TmmcError
from tmmc_mpi._storage import claim
from tmmc_mpi._storage.atomic import replace_file
from tmmc_mpi._storage.claim import claim_output


@pytest.fixture
def output(tmp_path):
    return tmp_path / "run [1].h5"


def run(command, **options):
    return subprocess.run(command, input="", capture_output=True, text=True, timeout=120, **options)


# The output claim

HOLD_CLAIM = """
import pathlib, socket, sys
from tmmc_mpi._storage import claim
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
from tmmc_mpi._storage.atomic import replace_file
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
from tmmc_mpi._storage.atomic import replace_file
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
