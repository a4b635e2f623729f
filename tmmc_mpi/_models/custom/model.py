"""The public class for a model that brings its own moves."""

import inspect
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import Any

import numpy as np
from numba.extending import is_jitted
from numpy.lib.format import dtype_to_descr

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._models.custom.explaining import named
from tmmc_mpi._models.custom.functions import Functions
from tmmc_mpi._models.custom.hamiltonian import CustomHamiltonian
from tmmc_mpi._models.custom.references import digest, jitted
from tmmc_mpi._models.custom.spectrum import make_grid
from tmmc_mpi._models.custom.trial import try_out
from tmmc_mpi._models.source import ModelSource
from tmmc_mpi._settings import values
from tmmc_mpi._settings.arguments import observable_names
from tmmc_mpi._settings.job import Job

_ARGUMENTS = {"start": "random", "propose": "state, move, random", "apply": "state, move"}  # else the state
_ALGORITHMS = ("0", "-1", "wang-landau", "wang-landau-1t", "metropolis")
_TRIAL_SEED = 0  # the same for every run, so that their matrices have one size and can be merged
_MOST_LEAVING = 0.4


class CustomModel(ModelSource):
    """Any states, with a macrostate (the "energy") and reversible moves.

    `start(random)` returns a state, one NumPy array, and `energy(state)` its energy.
    `propose(state, move, random)` leaves the state alone, describes a move in the `move_size` floats of
    `move`, and returns its change of energy and `ln_ratio`: ln(chance of proposing the reverse / chance of
    proposing this), plus the change of any fixed ln weight, or -inf if the move cannot be made.
    `apply(state, move)` makes the move in place. Numba compiles all but `start`.

    The levels are `step` apart from the low end of `energy_range`, or bins of `bin_width`. A sweep is `sites`
    moves. `ln_total` is ln of the number of states, or of their total weight. Each of the `observables` is a
    function of the state, which is reported per site. Energies and temperatures are in your own units,
    with k_B = 1.
    """

    def __init__(
        self,
        *,
        sites: int,
        start: Callable[[np.random.Generator], Array],
        energy: Callable[[Array], float],
        propose: Callable[[Array, Floats, np.random.Generator], tuple[float, float]],
        apply: Callable[[Array, Floats], object],
        energy_range: tuple[float, float],
        step: float | None = None,
        bin_width: float | None = None,
        ln_total: float | None = None,
        observables: Mapping[str, Callable[[Array], float]] | None = None,
        move_size: int = 16,
        name: str = "Custom model",
    ) -> None:
        if (step is None) == (bin_width is None):
            raise InputError(
                "CustomModel needs either step, for exact levels, or bin_width, for real energies."
            )
        self._name, self._exact = str(name), step is not None
        self._sites = _positive("sites", values.integer, sites)
        self._move_size = _positive("move_size", values.integer, move_size)
        spacing = ("step", step) if self._exact else ("bin_width", bin_width)
        self._step = _positive(spacing[0], values.number, spacing[1])
        self._range = values.parsed(f"energy_range={energy_range!r}", _ends, energy_range)
        self._ln_total = None if ln_total is None else values.parsed("ln_total", values.number, ln_total)
        self._observable_names = observable_names(observables or {}, '{"length": function}')
        self._by_role: dict[str, Any] = {"start": start, "energy": energy, "propose": propose, "apply": apply}
        self._by_role |= {f"observable {name}": function for name, function in (observables or {}).items()}
        for role, function in self._by_role.items():
            _check_function(role, function)
        self._built: dict[Any, CustomHamiltonian] = {}

    def _hamiltonian(self, job: Job) -> CustomHamiltonian:
        if job.algorithm not in _ALGORITHMS:
            raise InputError(
                f"--algorithm {job.algorithm} does not apply to a CustomModel; "
                f"leave it out, or use one of {', '.join(_ALGORITHMS[1:])}"
            )
        if job.joint:
            raise InputError("--joint is for Ising models; leave it out")
        grid = make_grid(self._range, job.bin_width or self._step, self._exact and not job.bin_width)
        by_role = {role: call if role == "start" else jitted(call) for role, call in self._by_role.items()}
        functions = Functions(by_role, self._move_size, grid)
        state, repeats = _first_state(functions)
        # What `start` returns stands for its code, since a state may carry parameters of its own.
        known_of_start = _rounded(state) if repeats else np.zeros_like(state)
        identity = digest(list(self._by_role.items())[1:], known_of_start, self._step, self._ln_total)
        if (identity, grid) not in self._built:
            self._built = {(identity, grid): self._build(functions, state, repeats, identity)}
        return self._built[identity, grid]

    def _build(self, functions: Functions, state: Array, repeats: bool, identity: str) -> CustomHamiltonian:
        functions.compile(state)
        trial = try_out(functions, state, np.random.default_rng(_TRIAL_SEED + 1))
        caveats = []
        if not repeats:
            caveats.append(
                f"{named('start', self._by_role['start'])} gave different states from one seed, so a seed "
                "does not repeat this run. Draw from its argument, `random`."
            )
        if trial.leaving > _MOST_LEAVING:
            caveats.append(
                f"{trial.leaving:.0%} of the moves leave the model's energy_range and are never made, so "
                "some states may be cut off, which the error bars would not show. Widen it; --energy-range "
                "can then select a part."
            )
        return CustomHamiltonian(
            name=self._name,
            sites=self._sites,
            spectrum=functions.grid.spectrum(self._ln_total, trial.level, trial.longest_jump),
            order_parameter="",
            observable_names=self._observable_names,
            caveats=caveats,
            digest=identity,
            state_shape=list(state.shape),
            state_type=repr(dtype_to_descr(state.dtype)),
            functions=functions,
        )


def _positive(name: str, parse: Callable[[Any], Any], value: Any) -> Any:
    if (number := values.parsed(f"{name}={value!r}", parse, value)) <= 0:
        raise InputError(f"{name}={value!r}: it must be above 0")
    return number


def _ends(energy_range: Any) -> tuple[float, float]:
    low, high = values.interval(list(energy_range) if isinstance(energy_range, np.ndarray) else energy_range)
    if not np.isfinite([low, high]).all():
        raise ValueError("both ends must be finite")
    return low, high


def _check_function(role: str, function: Any) -> None:
    arguments = _ARGUMENTS.get(role, "state")
    if not (
        callable(function) if role == "start" else isinstance(function, FunctionType) or is_jitted(function)
    ):
        raise InputError(f"{role} must be a function of ({arguments}), and not a {type(function).__name__}.")
    try:
        inspect.signature(function).bind(*arguments.split())
    except (TypeError, ValueError):
        raise InputError(f"{named(role, function)} must take the arguments ({arguments}).") from None


def _first_state(functions: Functions) -> tuple[Array, bool]:
    """And whether the same seed gives it again."""
    state = functions.start(np.random.default_rng(_TRIAL_SEED))
    again = (functions.start(np.random.default_rng(_TRIAL_SEED), state) for _ in range(2))
    return state, all(digest(other) == digest(state) for other in again)


def _rounded(state: Array) -> Array:
    """Machines may differ in the last digits of a sine."""
    with np.errstate(over="ignore"):
        return state.astype(np.float32) if state.dtype.kind == "f" else state
