"""A user's model in a file: on several ranks, resumed, and analysed without the script."""

import json
import signal

import numpy as np
import pytest
from checkpoints import at_each_stage1_step, differences, run_in_steps
from custom_models import coins
from program import only_error, running, tmmc
from scipy.special import gammaln
from truth import assert_within_errors, run

import tmmc_mpi
from tmmc_mpi import InputError
from tmmc_mpi._models.custom.references import digest

# The state is records in two dimensions, and the functions are a closure, a helper and a lambda.
SCRIPT = """
import math
import numpy as np
import tmmc_mpi as tm

CELL = np.dtype([("full", bool), ("mark", np.complex64), ("age", np.uint16)])
COLUMNS = 8

def cell(grid, number):
    return grid[int(number) // COLUMNS, int(number) % COLUMNS]

def build(cells):
    def propose(grid, move, random):
        move[0] = random.integers(0, cells)
        if cell(grid, move[0])["age"] > OLDEST:
            raise ValueError("worn out")
        return -1 if cell(grid, move[0])["full"] else 1, 0

    def apply(grid, move):
        chosen = cell(grid, move[0])
        chosen["full"] = not chosen["full"]
        chosen["age"] += 1

    def start(random):
        grid = np.zeros((cells // COLUMNS, COLUMNS), CELL)
        grid["mark"] = 1j
        return grid

    return tm.CustomModel(
        sites=cells, start=start, energy=lambda grid: grid["full"].sum(), propose=propose, apply=apply,
        energy_range=(0, cells), step=1, ln_total=cells * math.log(2),
    )

OLDEST = 10**6
model = build(48)
"""


def write_script(folder, text=SCRIPT):
    (folder / "cells.py").write_text(text)
    return folder / "cells.py"


def assert_binomial(result):
    full = np.arange(49)
    assert result.status == "finished" and np.array_equal(result.energy, full)
    truth = gammaln(49) - gammaln(full + 1) - gammaln(49 - full)
    assert_within_errors(result.ln_dos, result.ln_dos_error, truth, precision=0.1)


@pytest.mark.slow
def test_windows_exchange_records_and_the_file_needs_no_script(tmp_path, mpich_mpirun):
    script, output = write_script(tmp_path), tmp_path / "run.h5"
    flags = ("--model", script, "--windows", 2, "--sweeps", 1e5, "--seed", 1, "--output", output)
    tmmc("run", *flags, ranks=2, launcher=mpich_mpirun)
    script.unlink()
    result = tmmc_mpi.load(output)
    assert_binomial(result)
    progress = result._record.progress
    assert progress.counters[0, 2] > 0 and progress.plan.windows[0, 1] < 48
    lowest = result.lowest_configuration
    assert lowest.shape == (6, 8) and not lowest["full"].any() and (lowest["mark"] == 1j).all()
    assert json.loads(result.to_json())["lowest_energy"] == 0 and result.check()["trusted"]


@at_each_stage1_step
def test_a_run_that_stops_again_and_again_equals_an_unbroken_one(tmp_path, step):
    model = coins([1, 2, 3, 4, 5, 6], reluctance=2.0)
    settings = {"model": model, "sweeps": 2e4, "energy_range": "4:12", "seed": 1}
    run(output=tmp_path / "whole.h5", **settings)
    assert run_in_steps(16, step, output=tmp_path / "pieces.h5", **settings) >= {"explore", "measure"}
    assert not differences(tmp_path / "whole.h5", tmp_path / "pieces.h5")

    with pytest.raises(InputError, match="other functions, parameters"):
        run(output=tmp_path / "whole.h5", **settings | {"model": coins([1, 2, 3, 4, 5, 6], reluctance=3.0)})


def identity(text):
    names = {"np": np}
    exec(text, names)
    return digest(names["energy"])


ORIGINAL = """
J, TABLE, UNUSED = 1.0, np.arange(4), 1
def bond(state, scale=2):
    return J * TABLE[state[0]] * scale
def make(field):
    return lambda state: bond(state) + field * 3 + np.sin(state[1])
energy = make(0.5)
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.0", "1.5"),
        ("(4)", "(5)"),
        ("=2", "=4"),
        ("0.5", "0.25"),
        ("* 3", "* 5"),
        ("sin", "cos"),
        ("J *", "J +"),
    ],
)
def test_a_change_of_code_or_of_a_parameter_is_noticed(old, new):
    assert identity(ORIGINAL.replace(old, new)) != identity(ORIGINAL)


def test_comments_and_unused_names_are_no_change():
    assert identity("# A remark\n\n" + ORIGINAL.replace("(4), 1", "(4), 2")) == identity(ORIGINAL)


@pytest.mark.slow
def test_an_exception_on_one_rank_ends_the_job_with_one_message(tmp_path, mpich_mpirun):
    old_on_rank_1 = 'grid["age"] = 2000 * (__import__("os").environ["PMI_RANK"] == "1")'
    text = SCRIPT.replace("10**6", "1999").replace('grid["mark"] = 1j', old_on_rank_1)
    flags = ("--model", write_script(tmp_path, text), "--windows", 3, "--output", tmp_path / "run.h5")
    done = tmmc("run", *flags, ranks=3, launcher=mpich_mpirun, status=2)
    assert "propose (cells.py, line 13) raised ValueError: worn out" in only_error(done.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_killed_run_resumes_bit_for_bit(ranks, tmp_path, mpich_mpirun):
    whole, killed = tmp_path / "whole.h5", tmp_path / "killed.h5"
    flags = ("run", "--model", write_script(tmp_path), "--windows", ranks, "--sweeps", 4e5, "--seed", 1)
    on = {"ranks": ranks, "launcher": mpich_mpirun}
    tmmc(*flags, "--output", whole, **on)
    with running(*flags, "--output", killed, "--checkpoint-every", "0.1s", **on) as job:
        job.wait_until(lambda: killed.exists() and tmmc_mpi.load(killed).sweeps_done)
        job.send(signal.SIGKILL)
        job.exit_status()
    assert tmmc_mpi.load(killed).status == "running"
    tmmc(*flags, "--output", killed, **on)
    assert not differences(whole, killed)
    assert_binomial(tmmc_mpi.load(killed))
