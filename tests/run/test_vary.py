"""--vary: many jobs in one command, one allocation and one resume."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from program import only_error, tmmc
from truth import assert_agrees, run

import tmmc_mpi
from tmmc_mpi import InputError, exact
from tmmc_mpi._batch.allotment import waves

SCRIPT = """
import tmmc_mpi as tm

def model(size, J=1.0):
    grid = tm.Lattice("square", size=size)
    return tm.Model(grid, [-1, 1], [tm.Term(grid.bonds(), lambda a, b: -J * a * b)])
"""


def test_each_value_gets_its_own_right_result_and_random_stream():
    results = run(vary={"size": [4, 6], "coupling": np.array([1, 2])}, sweeps=2e4)
    for result, (side, coupling) in zip(results, [(4, 1), (4, 2), (6, 1), (6, 2)], strict=True):
        truth = exact.ising_square(side, side)
        assert_agrees(result, truth._replace(energy=coupling * truth.energy), precision=0.1)
    assert len({result.progress()["seed"] for result in results}) == 4
    (alone,) = run(vary=["size=6", "coupling=2"], sweeps=2e4)
    assert np.array_equal(alone.ln_dos, results[3].ln_dos)


def test_a_script_is_called_with_the_keys_that_it_names_and_its_job_repeats(tmp_path):
    (script := tmp_path / "square.py").write_text(SCRIPT)
    results = run(
        model=script, size=4, vary={"J": [0.5, 2], "seed": [5]}, sweeps=1e4, output=tmp_path / "runs"
    )
    assert [result.lowest_energy for result in results] == [-16, -64]
    (tmp_path / "again.toml").write_text(tmmc_mpi.load(tmp_path / "runs" / "J=2,seed=5.h5").job)
    assert np.array_equal(tmmc_mpi.run(tmp_path / "again.toml", quiet=True).ln_dos, results[1].ln_dos)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"vary": "size"}, "expected KEY=LIST"),
        ({"vary": "size=4,4"}, "size=4 twice"),
        ({"vary": "sizes=4,6"}, "did you mean 'size'"),
        ({"vary": "output=a,b"}, "cannot be varied"),
        ({"vary": {"seed": range(10**9)}}, "past the limit"),
        ({"vary": "size=4,2000"}, "size=2000: .*past the limit"),
        ({"vary": "K=1,2", "model": "script", "size": 4}, "does not use it; leave out --vary K"),
        ({"vary": "J=1,2", "model": "script"}, "needs `size`"),
    ],
)
def test_a_bad_list_is_refused_before_any_job_runs(given, cause, tmp_path):
    (script := tmp_path / "square.py").write_text(SCRIPT)
    with pytest.raises(InputError, match=cause):
        run(**given | ({"model": script} if "model" in given else {}), output=tmp_path / "runs")
    assert not (tmp_path / "runs").exists()


def test_ranks_go_by_need_and_the_same_command_resumes(tmp_path, mpich_mpirun):
    options = {"ranks": 3, "launcher": mpich_mpirun, "cwd": tmp_path}
    varied = ("--vary", "size=4,6,10", "--seed", 1, "-o", "runs")
    assert tmmc(*varied, "--sweeps", 2e4, **options).stdout.count("finished") == 3
    files = [tmp_path / "runs" / f"size={side}.h5" for side in (4, 6, 10)]
    assert [tmmc_mpi.load(file).progress()["ranks"] for file in files] == [1, 1, 2]
    files[1].write_text("damaged")
    refused = tmmc(*varied, "--sweeps", 4e4, **options, status=2)
    assert only_error(refused.stderr).startswith("Error: size=6: ")
    for side, file in ((4, files[0]), (10, files[2])):
        result = tmmc_mpi.load(file)
        assert result.sweeps_done == pytest.approx(4e4, rel=0.01)
        assert_agrees(result, exact.ising_square(side, side), precision=0.15)
    listed = tmmc("outputs", *varied, cwd=tmp_path).stdout.splitlines()
    assert [float(line.split("\t")[0]) > 4e4 for line in listed] == [True, False, True]


def test_endless_jobs_share_the_walltime(tmp_path):
    run(size=4, sweeps=10)  # compiled
    results = run(vary="size=4,6", sweeps="inf", walltime="4s")
    assert [(result.status, result.sweeps_done > 0) for result in results] == [("stopped", True)] * 2


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=30), st.integers(1, 70))
@settings(derandomize=True, deadline=None, max_examples=60)
def test_every_job_is_run_once_and_every_wave_uses_every_rank(needs, ranks):
    planned = waves(np.array(needs), ranks)
    assert sorted(job for wave in planned for team in wave for job in team.jobs) == list(range(len(needs)))
    assert all(sum(team.ranks for team in wave) == ranks for wave in planned)
    assert all(team.jobs for wave in planned for team in wave)
