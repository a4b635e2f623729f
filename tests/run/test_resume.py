"""Stopping, resuming and extending a run, on the same ranks and on others."""

import sys

import h5py
import numpy as np
import pytest
import resuming
from checkpoints import assert_agrees, differences, run_rounds
from launchers import slow
from program import SHORT, tmmc

import tmmc_mpi
from tmmc_mpi import exact
from tmmc_mpi._mpi.messages import load_mpi

JOB = {"size": "8x8", "sweeps": 1e4, "seed": 1}


def check_walkers(check, folder, ranks, launcher, names=resuming.JOBS):
    program = (sys.executable, "-m", "mpi4py", resuming.__file__)  # mpi4py ends the job if one rank fails
    tmmc(folder, check.__name__, *names, program=program, ranks=ranks, launcher=launcher, timeout=900)


def quick_and_the_rest(*quick):
    rest = [name for name in resuming.JOBS if name not in quick]
    return pytest.mark.parametrize("names", [quick, *slow(rest)], ids=["quick", "the rest"])


QUICK = ("nfold", "vector", "tempering")


@pytest.mark.parametrize("name", [*QUICK, *slow(*(name for name in resuming.JOBS if name not in QUICK))])
def test_stopping_changes_nothing_on_one_rank(tmp_path, name):
    resuming.check_stopping(tmp_path, name, load_mpi().COMM_WORLD)


@quick_and_the_rest("nfold")
def test_stopping_changes_nothing_with_windows(tmp_path, mpich_mpirun, names):
    check_walkers(resuming.check_stopping, tmp_path, 3, mpich_mpirun, names)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 4])
def test_stopping_at_every_round_changes_nothing(tmp_path, mpich_mpirun, ranks):
    check_walkers(resuming.check_stopping_at_every_round, tmp_path, ranks, mpich_mpirun)


@quick_and_the_rest("nfold")
def test_other_ranks_and_windows_keep_every_sample(tmp_path, mpich_mpirun, names):
    check_walkers(resuming.check_moving, tmp_path, 4, mpich_mpirun, names)


def test_checkpoints_change_nothing_and_another_seed_does(tmp_path):
    tmmc_mpi.run(**JOB, output=tmp_path / "rare.h5")
    tmmc_mpi.run(**JOB, output=tmp_path / "often.h5", checkpoint_every="0.0001s")
    tmmc_mpi.run(**JOB | {"seed": 2}, output=tmp_path / "other.h5")
    assert not differences(tmp_path / "rare.h5", tmp_path / "often.h5")
    assert "ln_dos" in differences(tmp_path / "rare.h5", tmp_path / "other.h5")


def test_a_drawn_seed_is_kept_and_repeats_the_run(tmp_path):
    unseeded = JOB | {"seed": None, "output": tmp_path / "run.h5"}
    run_rounds(3, **unseeded)
    resumed = tmmc_mpi.run(**unseeded)
    (tmp_path / "job.toml").write_text(resumed.job)
    assert np.array_equal(tmmc_mpi.run(tmp_path / "job.toml").ln_dos, resumed.ln_dos)


@pytest.mark.parametrize(("rounds", "stage"), [(1, "stage 1"), (30, "stage 2")])
def test_resuming_says_from_where(tmp_path, capsys, rounds, stage):
    run_rounds(rounds, **JOB, output=tmp_path / "run.h5")
    tmmc_mpi.run(**JOB, output=tmp_path / "run.h5")
    assert f"Resuming {tmp_path / 'run.h5'} from {stage}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"sweeps": 1e4}, {"sweeps": 1e5}),
        ({"sweeps": 0}, {"sweeps": 1e5}),
        ({"sweeps": 1e4}, {"target_error": 0.004}),
        ({"target_error": 0.02}, {"target_error": 0.004}),
    ],
    ids=str,
)
def test_asking_for_more_extends_a_finished_run(tmp_path, first, then):
    job = {"size": "8x8", "seed": 1, "output": tmp_path / "run.h5"}
    before, after = tmmc_mpi.run(**job, **first), tmmc_mpi.run(**job, **then)
    assert before.status == after.status == "finished"
    assert after.progress()["stage1_sweeps_done"] == before.progress()["stage1_sweeps_done"]
    assert after.sweeps_done == then.get("sweeps", after.sweeps_done) > before.sweeps_done
    assert after.ln_dos_error.mean() <= then.get("target_error", 0.005)  # 1e4 sweeps give 0.011
    assert_agrees(after, exact.ising_square(8, 8))


def test_repeating_a_finished_command_leaves_the_file_alone(tmp_path, mpich_mpirun):
    first = tmmc(*SHORT, cwd=tmp_path)
    content = (tmp_path / "tmmc.h5").read_bytes()
    again = tmmc(*SHORT, ranks=2, launcher=mpich_mpirun, cwd=tmp_path)
    assert again.stdout == first.stdout and "left as it is" in again.stderr
    assert (tmp_path / "tmmc.h5").read_bytes() == content


def test_a_run_too_short_to_cover_its_range_says_so_and_can_be_extended(tmp_path):
    short = ("--size", "16x16", "--seed", 1, "--stage1-sweeps", 5)
    assert "not covered" in tmmc(*short, "--sweeps", 5, status=3, cwd=tmp_path).stderr
    extended = tmmc_mpi.run(size="16x16", sweeps=5e4, output=tmp_path / "tmmc.h5")
    assert extended.status == "finished"
    assert_agrees(extended, exact.ising_square(16, 16))


def test_a_configuration_that_is_handed_on_is_no_new_arrival(tmp_path, mpich_mpirun):
    job = resuming.JOBS["glass"] | {"seed": 1, "output": tmp_path / "tmmc.h5"}
    run_rounds(30, **job)
    flags = ("--model", "spin-glass", "--size", job["size"], "--walltime", "0.001s")
    tmmc(*flags, ranks=2, launcher=mpich_mpirun, status=75, cwd=tmp_path)
    with h5py.File(job["output"]) as file:
        assert (file["walkers/trips"][..., 2] == -1).all()


def real_couplings(seed):
    return np.triu(np.random.default_rng(seed).normal(size=(10, 10)), 1)


def chain(field):
    grid = tmmc_mpi.Lattice("chain", size=8)
    terms = [tmmc_mpi.Term(grid.bonds(), lambda a, b: -a * b), tmmc_mpi.Term(grid.singles(), [0, 0, field])]
    return tmmc_mpi.Model(sites=grid.sites, values=[-1, 0, 1], terms=terms)


@pytest.mark.parametrize(
    "problem",
    [
        lambda number: {"couplings": real_couplings(number), "sign": "plus"},
        lambda number: {"model": chain(number), "temperature_range": "1:3"},
    ],
    ids=["couplings", "model"],
)
@pytest.mark.slow
def test_objects_resume_under_any_name_of_their_walker_and_others_are_refused(tmp_path, problem):
    job, whole, pieces = {"sweeps": 1e5, "seed": 1}, tmp_path / "whole.h5", tmp_path / "pieces.h5"
    assert tmmc_mpi.run(**job, **problem(1), output=whole).progress()["walker"] == "tempering"
    for walker in (None, "tempering", None, "auto"):
        assert run_rounds(2, **job, **problem(1), walker=walker, output=pieces).status == "stopped"
    with pytest.raises(tmmc_mpi.InputError, match="another model"):
        tmmc_mpi.run(**job, **problem(2), output=pieces)
    with pytest.raises(tmmc_mpi.InputError, match=r"--temperature-range|another model"):
        tmmc_mpi.run(**job, **problem(1) | {"temperature_range": "2:3"}, output=pieces)
    tmmc_mpi.run(**job, **problem(1), output=pieces)
    assert not differences(whole, pieces)
