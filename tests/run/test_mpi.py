"""Real ranks, under MPICH and Open MPI, by mpirun and by srun."""

import signal

import pytest
from checkpoints import assert_agrees, differences
from launchers import Launcher, slow
from program import ENDLESS, PROGRAM, SHORT, only_error, python, running, tmmc

import tmmc_mpi
from tmmc_mpi import exact


def test_a_seed_repeats_under_every_launcher(launcher, tmp_path, three_rank_run):
    done = tmmc(*SHORT, "--windows", 2, ranks=3, launcher=launcher, cwd=tmp_path)
    assert done.stdout.count("status ") == done.stderr.count("Finished") == 1
    assert not differences(tmp_path / "tmmc.h5", three_rank_run)
    assert_agrees(tmmc_mpi.load(tmp_path / "tmmc.h5"), exact.ising_square(8, 8))


@pytest.fixture(scope="module")
def three_rank_run(mpich_mpirun, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    tmmc(*SHORT, "--windows", 2, ranks=3, launcher=mpich_mpirun, cwd=folder)
    return folder / "tmmc.h5"


@pytest.mark.parametrize("target", ["one rank", "the launcher"])
def test_sigusr1_stops_the_job_cleanly(launcher, tmp_path, target):
    with running(*ENDLESS, ranks=2, launcher=launcher, cwd=tmp_path) as job:
        job.wait_until((tmp_path / "tmmc.h5").exists)
        if target == "one rank":
            job.send(signal.SIGUSR1, rank=1)
        else:
            job.process.send_signal(signal.SIGUSR1)
        assert job.exit_status() == 75, job.log()
        assert job.log().count("because of SIGUSR1") == job.log().count("the same command resumes it") == 1
    assert tmmc_mpi.load(tmp_path / "tmmc.h5").status == "stopped"


@pytest.mark.parametrize("arguments", [("--sweps", 5), ("--windows", 3)], ids=["every rank", "rank 0"])
def test_bad_input_is_reported_once_whoever_finds_it(launcher, tmp_path, arguments):
    done = tmmc(*arguments, ranks=2, launcher=launcher, status=2, cwd=tmp_path)
    assert arguments[0] in only_error(done.stderr)
    assert not list(tmp_path.iterdir())


FAILING_RANK = """
import os
from tmmc_mpi._cli import main
from tmmc_mpi._mpi.launcher import launched_rank
from tmmc_mpi._run.worker import Worker
if launched_rank() == int(os.environ["FAILING_RANK"]):
    Worker.report = lambda *_: 1 / 0
main()
"""


def fail_on(rank, launcher, folder):
    settings = {"FAILING_RANK": str(rank)}
    program = python(FAILING_RANK)
    done = tmmc(
        *ENDLESS, program=program, ranks=2, launcher=launcher, settings=settings, status=None, cwd=folder
    )
    assert done.returncode not in (0, 2, 3, 75)
    assert "ZeroDivisionError" in done.stderr and f"rank {rank} failed" in done.stderr


def test_an_exception_on_one_rank_ends_the_job(launcher, tmp_path):
    fail_on(1, launcher, tmp_path)


def test_an_exception_on_rank_zero_ends_the_job_and_frees_the_output(mpich_mpirun, tmp_path):
    fail_on(0, mpich_mpirun, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["tmmc.h5"]


def test_only_rank_zero_needs_to_see_the_job_file(mpich_mpirun, tmp_path):
    job = 'size = "8x8"\nsweeps = 1e3\n'
    for rank in "01":
        (tmp_path / rank).mkdir()
    (tmp_path / "0" / "job.toml").write_text(job)
    program = (
        "sh",
        "-c",
        'cd "$PMI_RANK" && exec "$@"',
        "sh",
        *python("from tmmc_mpi._cli import main; main()"),
    )
    tmmc("job.toml", program=program, ranks=2, launcher=mpich_mpirun, cwd=tmp_path)
    assert tmmc_mpi.load(tmp_path / "0" / "tmmc.h5").sites == 64


SPLIT_COMMUNICATORS = """
import numpy as np, tmmc_mpi
from mpi4py import MPI
world = MPI.COMM_WORLD
group = world.Split(world.rank % 2)
side = 4 + 2 * (world.rank % 2)
result = tmmc_mpi.run(comm=group, size=side, sweeps=1e4, seed=1, quiet=True)
assert result.progress()["ranks"] == group.size
assert all(np.array_equal(result.ln_dos, other) for other in group.allgather(result.ln_dos))
assert np.abs(result.ln_dos - tmmc_mpi.exact.ising_square(side, side).ln_dos).max() < 0.2
try:
    tmmc_mpi.run(comm=group, size=side, windows=3)
except tmmc_mpi.InputError:
    sites = world.gather(result.sites)
    print(*sites or (), end="")
"""


@pytest.mark.slow
def test_split_communicators_run_jobs_of_their_own(launcher, tmp_path):
    done = tmmc(program=python(SPLIT_COMMUNICATORS), ranks=3, launcher=launcher, cwd=tmp_path)
    assert done.stdout == "16 36 16"
    assert not list(tmp_path.iterdir())


SUM_IN_ANY_ORDER = """
import numpy as np
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays
from mpi4py import MPI
from tmmc_mpi._mpi.world import World
world = MPI.COMM_WORLD
size = st.floats(1e-100, 1e100)
terms = arrays(float, (world.size, 8), elements=st.just(0.0) | size | size.map(lambda term: -term))

def total(table):
    sums = table[world.rank].copy()
    World(world).add_up(sums)
    return sums

@settings(derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=["too_slow"])
@given(terms, st.permutations(range(world.size)))
def check(table, order):
    table, order = world.bcast((table, order))
    sums = total(table)
    assert np.array_equal(sums, total(table[order]))
    assert (np.abs(sums - table.sum(axis=0)) <= 1e-13 * np.abs(table).max(axis=0)).all()

check()
"""


def test_the_sum_over_ranks_does_not_depend_on_their_order(mpich_mpirun, tmp_path):
    program = python(SUM_IN_ANY_ORDER)
    tmmc(program=[program[0], "-m", "mpi4py", *program[1:]], ranks=4, launcher=mpich_mpirun, cwd=tmp_path)


@pytest.mark.parametrize(
    ("starter", "options", "library"),
    [
        ("mpich_srun", ["--mpi=none"], "mpich_mpirun"),
        pytest.param("mpich_srun", ["--mpi=none"], "openmpi_mpirun", marks=pytest.mark.slow),
        pytest.param("mpich_srun", [], "openmpi_mpirun", marks=pytest.mark.slow),
        ("mpich_mpirun", [], "openmpi_mpirun"),
        pytest.param("openmpi_srun", [], "mpich_mpirun", marks=pytest.mark.slow),
        ("openmpi_mpirun", [], "mpich_mpirun"),
    ],
    ids=lambda value: "".join(value),
)
def test_a_mismatched_launcher_is_refused(request, tmp_path, starter, options, library):
    starter, library = request.getfixturevalue(starter), request.getfixturevalue(library)
    settings = {name: value for name, value in starter.settings.items() if name != "MPI4PY_LIBMPI"}
    launcher = Launcher((*starter.words, *options), settings | library.settings)
    done = tmmc(*SHORT, ranks=2, launcher=launcher, status=2, cwd=tmp_path)
    assert "does not match the library" in only_error(done.stderr)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("ranks", "library", "settings"),
    [(2, "mpich_mpirun", {"SLURM_PTY_PORT": "4000"}), (1, "openmpi_mpirun", {})],
    ids=["from a terminal's step", "one task"],
)
def test_srun_without_pmi_is_refused_however_it_is_started(
    request, slurm, tmp_path, ranks, library, settings
):
    launcher = Launcher(("srun", "--mpi=none"), slurm | request.getfixturevalue(library).settings | settings)
    program = ("sh", "-c", '"$@"; exit $?', "sh", *PROGRAM)
    done = tmmc(*SHORT, program=program, ranks=ranks, launcher=launcher, status=2, cwd=tmp_path)
    assert "srun --mpi=" in only_error(done.stderr)


@pytest.mark.parametrize("failing", ["[01]", *slow("0", "1")])
def test_analysis_that_fails_under_a_launcher_says_so_once_and_ends(mpich_mpirun, tmp_path, failing):
    program = ("sh", "-c", f'case $PMI_RANK in {failing}) exec "$@";; esac', "sh", *PROGRAM)
    done = tmmc(
        "thermo", "missing.h5", program=program, ranks=2, launcher=mpich_mpirun, status=2, cwd=tmp_path
    )
    assert "missing.h5" in only_error(done.stderr)
