"""A file holds a user's whole model."""

import numpy as np
import pytest
from checkpoints import differences, run_in_steps
from program import only_error, tmmc
from truth import run

import tmmc_mpi as tm

SCRIPT = """
import tmmc_mpi as tm
grid = tm.Lattice("square", 3)
model = tm.Model(
    grid.sites,
    ["down", "empty", "up"],
    [tm.Term(grid.bonds(), [[-1, 0, 1], [0, 0, 0], [1, 0, -1]]), tm.Term(grid.singles(), [1, 0, 1])],
    observables={"vacancies": tm.Term(grid.singles(), lambda value: value == "empty")},
)
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    return tmp_path / "mine.py"


def test_files_load_and_merge_without_the_script(script, tmp_path):
    files = [tmp_path / f"{seed}.h5" for seed in (1, 2)]
    first, _ = (run(model=script, sweeps=1e4, seed=int(file.stem), output=file) for file in files)
    script.write_text("raise SystemExit('a file must never run this')")
    assert tm.load(files[0]).thermodynamics([1]).vacancies == first.thermodynamics([1]).vacancies
    merged = tm.merge(*files)
    assert merged.sweeps_done == pytest.approx(2 * first.sweeps_done)
    assert merged.check()["exact"]["passed"]
    assert set(merged.lowest_configuration) in ({"up"}, {"down"})


def test_a_stopped_run_resumes_to_the_same_numbers(script, tmp_path):
    job = {"model": script, "sweeps": 2e4, "seed": 1}
    run(**job, output=tmp_path / "whole.h5")
    assert len(run_in_steps(10, **job, output=tmp_path / "parts.h5")) > 1
    assert differences(tmp_path / "whole.h5", tmp_path / "parts.h5") == []


@pytest.mark.parametrize(
    "edit", [("[0, 0, 0]", "[0, 1, 0]"), ('== "empty"', '== "up"'), ("down", "left"), ("bonds()", "bonds(2)")]
)
def test_another_model_is_neither_resumed_nor_merged(script, tmp_path, edit):
    run(model=script, sweeps=2e3, output=tmp_path / "first.h5")
    script.write_text(SCRIPT.replace(*edit))
    with pytest.raises(tm.InputError, match="holds another model"):
        run(model=script, sweeps=4e3, output=tmp_path / "first.h5")
    run(model=script, sweeps=2e3, seed=2, output=tmp_path / "second.h5")
    with pytest.raises(tm.InputError, match="model"):
        tm.merge(tmp_path / "first.h5", tmp_path / "second.h5")


def test_names_have_no_magnetization(script):
    table = run(model=script, sweeps=2e3).thermodynamics([1])
    assert np.isfinite(table.vacancies).all() and not hasattr(table, "magnetization")


def test_a_scripts_bad_model_is_one_message_with_its_line(script):
    script.write_text(SCRIPT.replace("grid.sites", "8"))
    done = tmmc("--model", script.name, cwd=script.parent, status=2)
    assert "mine.py, line 4: terms[0].clusters has site 8" in only_error(done.stderr)
    assert not list(script.parent.glob("*.h5"))


def test_two_ranks_run_a_script(script, mpich_mpirun):
    tmmc(
        "--model",
        script.name,
        "--sweeps",
        2e4,
        "--seed",
        1,
        cwd=script.parent,
        ranks=2,
        launcher=mpich_mpirun,
    )
    assert tm.load(script.parent / "tmmc.h5").check()["exact"]["passed"]
