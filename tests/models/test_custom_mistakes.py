"""Each mistake in a CustomModel gets one short message that names the function."""

import math
import re

import numba
import numpy as np
import pytest
from truth import run

import tmmc_mpi
from tmmc_mpi import InputError

HERE = r"\(test_custom_mistakes\.py, line \d+\)"
LATE = 30_000  # moves made, which is more than are tried out before a run
TABLE = np.zeros(3)


# A walk on the numbers from 0 to 9, which also counts its moves.
def start(random):
    return np.array([4, 0])


@numba.njit
def energy(state):
    return state[0]


@numba.njit
def propose(state, move, random):
    move[0] = 1.0 if random.random() < 0.5 else -1.0
    return move[0], 0.0


@numba.njit
def apply(state, move):
    state[0] += int(move[0])
    state[1] += 1


def model(**changes):
    sound = {"sites": 10, "start": start, "energy": energy, "propose": propose, "apply": apply}
    return tmmc_mpi.CustomModel(**sound | {"energy_range": (0, 9), "step": 1} | changes)


def twice_the_change(state, move, random):
    return 2 * propose(state, move, random)[0], 0.0


def moves_at_once(state, move, random):
    state[1] += 1
    return propose(state, move, random)


def nan_ratio(state, move, random):
    return 1.0, math.nan


def half_step(state, move, random):
    return 0.5, 0.0


def beyond_move(state, move, random):
    move[16] = 1
    return 1.0, 0.0


def one_number(state, move, random):
    return 1.0


def chooses(state, move, random):
    step = random.integers(2)
    return step, 0.0


def writes_global(state, move):
    TABLE[0] = 1


def faulty_helper(state):
    return state.tolist()


def stays(state, move, random):
    return 0.0, -math.inf


def raises(random):
    raise KeyError("seed")


BEFORE_THE_RUN = [
    ({"propose": twice_the_change}, rf"propose {HERE} gave a change of energy of -?2 for a move, but energy"),
    (
        {"apply": lambda state, move: state + 1},
        rf"changed by 0, .* apply {HERE} makes that very move, in place",
    ),
    ({"propose": moves_at_once}, rf"propose {HERE} altered the state"),
    ({"propose": nan_ratio}, rf"propose {HERE} returned .* ln_ratio of nan"),
    ({"energy": lambda state: math.nan}, rf"energy {HERE} returned nan"),
    ({"observables": {"size": lambda state: math.inf}}, rf"observable size {HERE} returned inf"),
    ({"energy_range": (0.5, 9.5)}, rf"energy {HERE} returned an energy of 4, off the grid .* from 0.5"),
    ({"propose": half_step}, rf"propose {HERE} .* an energy of 4.5, off the grid"),
    ({"propose": beyond_move}, rf"propose {HERE} raised IndexError.* move_size"),
    ({"propose": one_number}, rf"propose {HERE} must always return \(change of energy, ln_ratio\)"),
    ({"propose": chooses}, rf"cannot compile propose {HERE}.* both ends.*\n.*line \d+: step = random.int"),
    ({"apply": writes_global}, rf"cannot compile apply {HERE}.* constants.*\n.*line \d+: TABLE\[0\] = 1"),
    ({"energy": lambda state: faulty_helper(state)}, r"cannot compile energy .*\n.*: return state.tolist"),
    ({"propose": stays, "energy_range": (20, 30)}, rf"start {HERE} .* did not reach .* 20 to 30; .* at 4"),
    ({"start": raises}, rf"start {HERE} raised KeyError: 'seed'.\n.*line \d+: raise KeyError"),
    ({"start": lambda random: [4, 0]}, rf"start {HERE} must return one NumPy array of numbers, and not list"),
    ({"start": lambda random: np.zeros(random.integers(2, 999), int)}, "the same shape and type"),
]


def refusal(pattern, output, **changes):
    with pytest.raises(InputError) as caught:
        run(model=model(**changes), sweeps=2e4, output=output)
    assert re.search(pattern, str(caught.value)), caught.value
    assert str(caught.value).count("\n") < 4


@pytest.mark.parametrize(("changes", "pattern"), BEFORE_THE_RUN)
def test_a_mistake_is_named_before_anything_is_written(changes, pattern, tmp_path):
    refusal(pattern, tmp_path / "run.h5", **changes)
    assert not (tmp_path / "run.h5").exists()


def measures_late(state):
    return math.nan if state[1] > LATE and state[2] == 6 else 0.0


@numba.njit
def fails_late(state, move, random):
    """The state's third number says how."""
    change, ln_ratio = propose(state, move, random)
    how = state[2] if state[1] > LATE else 0
    if how == 1:
        raise ValueError("too late")
    if how == 2:
        state[3] += 1
    return (change, change, change, 0.0, math.nan, 0.5, change)[how], ln_ratio


@pytest.mark.parametrize(
    ("how", "pattern"),
    [
        (1, rf'propose {HERE} raised ValueError: too late.\n.*line \d+: raise ValueError\("too late"\)'),
        (2, rf"propose {HERE} altered the state"),
        (3, rf"propose {HERE} gave a change of energy of .* moves in a row, but energy {HERE}"),
        (4, rf"propose {HERE} returned a change of energy of nan"),
        (5, rf"propose {HERE} .* off the grid"),
        (6, rf"observable size {HERE} returned nan"),
    ],
)
def test_a_mistake_that_shows_late_ends_the_run(how, pattern):
    observables = {"size": measures_late} if how == 6 else {}
    refusal(
        pattern, None, start=lambda _: np.array([4, 0, how, 0]), propose=fails_late, observables=observables
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bin_width": 0.5}, "either step"),
        ({"step": 0}, "step=0: it must be above 0"),
        ({"sites": 2.5}, "sites=2.5: expected a whole number"),
        ({"energy_range": (9, 0)}, "LO must be below HI"),
        ({"energy_range": (0, math.inf)}, "both ends must be finite"),
        ({"step": 20}, "has one level"),
        ({"step": 1e-9}, "more than 1,000,000 levels"),
        ({"energy": 3}, "energy must be a function of (state)"),
        ({"propose": apply}, "must take the arguments (state, move, random)"),
        ({"observables": {"entropy": energy}}, "cannot be named 'entropy'"),
    ],
)
def test_bad_arguments_are_refused(changes, words):
    with pytest.raises(InputError, match=re.escape(words)):
        run(model=model(**changes))


@pytest.mark.parametrize(
    "settings", [{"algorithm": 3}, {"walker": "nfold"}, {"walker": "vector"}, {"joint": True}]
)
def test_settings_that_need_a_lattice_are_refused(settings):
    with pytest.raises(InputError, match=f"--{next(iter(settings))}"):
        run(model=model(), **settings)


def test_a_start_with_random_numbers_of_its_own_is_warned_of():
    own = np.random.default_rng(1)
    result = run(model=model(start=lambda _: np.array([4, own.integers(10**9)])), sweeps=1e4)
    assert any("a seed does not repeat" in warning for warning in result.warnings)


def skips_upwards(state, move, random):
    move[0] = (-1.0, 1.0, 2.0)[int(3 * random.random())]
    return move[0], 0.0


def favours_long_steps_up(state, move, random):
    move[0] = (-2.0, -1.0, 1.0, 2.0, 2.0)[int(5 * random.random())]
    return move[0], 0.0


@pytest.mark.parametrize(
    ("moves", "words"),
    [(skips_upwards, "none leads back"), (favours_long_steps_up, "standard errors from it")],
)
def test_check_flags_moves_that_break_detailed_balance(moves, words):
    report = run(model=model(propose=moves), sweeps=5e4).check()
    assert not report["trusted"] and report["detailed_balance"]["passed"] is False
    assert any(words in doubt and "propose" in doubt for doubt in report["doubts"])
