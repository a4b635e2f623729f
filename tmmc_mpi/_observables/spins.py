"""Any model's configurations as a real vector on each site, which is what is Fourier transformed."""

from functools import cached_property

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._geometry.wave_vectors import WaveVectors
from tmmc_mpi._models.hamiltonian import Hamiltonian, PairHamiltonian
from tmmc_mpi._models.pairs.potts import PottsHamiltonian
from tmmc_mpi._models.pairs.staggered import SIGNS
from tmmc_mpi._models.terms.bounds import plain_form
from tmmc_mpi._models.terms.hamiltonian import TermHamiltonian
from tmmc_mpi._models.vectors.hamiltonian import VectorTermHamiltonian

_USERS_ORDER = "order parameter"  # the name of one that was given to a Model


def wave_vectors(model: Hamiltonian, setting: str) -> WaveVectors:
    if model.crystal is None:
        raise InputError(
            f"{setting} needs the positions of the sites, which this model lacks; give Model a Lattice in "
            "place of its number of sites, or leave that out"
        )
    return WaveVectors(model.crystal)


def value_numbers(configurations: Array) -> Array:
    """Each site's place among the model's values."""
    return (configurations > 0).view(np.uint8) if configurations.dtype == np.int8 else configurations


def simplex(count: int) -> Floats:
    """Unit vectors at equal angles, a row each: the spins of a Potts model with so many states."""
    steps = np.arange(1, count)
    rows = (np.arange(count)[:, None] < steps) - np.eye(count)[:, 1:] * steps
    return rows * np.sqrt(count / (count - 1) / (steps * (steps + 1)))


class Spins:
    """A number is its own spin, and a clock's is its hand. Elements and Potts states are a simplex's corners.

    At a fixed composition, a site's spin is taken less the mean of its sublattice.
    """

    def __init__(self, model: Hamiltonian) -> None:
        self._model, names = model, model.value_names
        self.states: int = getattr(model, "states", 0)
        fixed = isinstance(model, TermHamiltonian) and model.composition is not None
        self.is_alloy = fixed or bool(names and isinstance(names[0], str))

    @cached_property
    def components(self) -> int:
        return self._model.components if self._model.continuous else self.table.shape[1]  # type: ignore[attr-defined]

    @cached_property
    def table(self) -> Floats:
        """The spins by value and component."""
        model = self._model
        if self.is_alloy or isinstance(model, PottsHamiltonian):
            return simplex(self.states)
        if (own := self._order_by_site) is not None and (
            len(own) == 2 or model.order_parameter != _USERS_ORDER
        ):
            first = own[:, 0].T
            if np.allclose(np.abs(own), np.abs(own[:, :1])):
                return first
        return np.array(model.value_names or [-1, 1], float)[:, None]

    @cached_property
    def _order_by_site(self) -> Floats | None:
        """The order parameter by component, site and value, if it is a sum of terms of one site each."""
        model = self._model
        if not isinstance(model, TermHamiltonian) or not model.order_terms:
            return None
        forms = [plain_form(terms, model.sites) for terms in model.order_terms]
        return None if any(form.terms for form in forms) else np.array([form.singles for form in forms])

    @cached_property
    def _means(self) -> Array | None:
        """The mean spin by site and component, where the composition is fixed."""
        model = self._model
        if not isinstance(model, TermHamiltonian) or not (constraint := model.constraint):
            return None
        # The values whose counts can change share their sites evenly.
        counts, variable = constraint.counts, constraint.variable
        even = (counts * variable).sum(axis=1) / variable.sum(axis=1).clip(1)
        counts = np.where(variable, even[:, None], counts)
        return (counts / counts.sum(axis=1, keepdims=True) @ self.table)[constraint.sublattice]

    @property
    def mean_square(self) -> float:
        """The mean square of an alloy's spins, which is less than 1 for their means; otherwise 1."""
        return 1.0 if self._means is None else 1 - float(np.square(self._means).sum(axis=1).mean())

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds that `of` needs for one configuration."""
        looked_up = self.states > 2
        return self._model.sites * (0.3 * self.components + 1.5 * looked_up)

    def of(self, configurations: Array) -> Array:
        """The spins in single precision, by site, component and sample."""
        if self._model.continuous:
            if configurations.ndim == 2:
                configurations = np.stack([np.cos(configurations), np.sin(configurations)], axis=1)
            return np.ascontiguousarray(configurations[:, : self.components], np.float32)
        table = self.table.astype(np.float32)
        if configurations.dtype == np.int8 and table.tolist() == [[-1], [1]]:
            return configurations[:, None].astype(np.float32)
        numbers = value_numbers(configurations)
        if self.states == 2:
            spins = numbers[:, None] * (table[1] - table[0])[:, None]
            spins += table[0][:, None]
        else:
            numbers = numbers.astype(np.intp)
            spins = np.stack([column.take(numbers, mode="clip") for column in table.T], axis=1)
        if self._means is not None:
            spins -= self._means.astype(np.float32)[..., None]
        return spins

    @cached_property
    def patterns(self) -> Floats | None:
        """Rows of weights by site with which the order parameter sums the spins, if it is so made."""
        model = self._model
        if SIGNS in model.measuring:
            return model.measuring[SIGNS][None] * 1.0
        if isinstance(model, PairHamiltonian):
            return model.order_signs[:1] * 1.0
        if isinstance(model, VectorTermHamiltonian):
            return model.order_patterns if len(model.order_patterns) else None
        if (own := self._order_by_site) is None:
            return None
        changes = own - own.mean(axis=2, keepdims=True)
        rows = np.array([part @ np.linalg.eigh(part.T @ part)[1][:, -1] for part in changes if part.any()])
        return rows / np.abs(rows).max() if len(rows) else None

    @cached_property
    def sums_uniform_order(self) -> bool:
        """Whether the first order parameter that the kernels sum is the plain mean of the spins."""
        model = self._model
        if isinstance(model, PairHamiltonian):
            return not np.ptp(model.order_signs[0])
        if isinstance(model, VectorTermHamiltonian):
            return len(model.order_patterns) == 1 and np.allclose(model.order_patterns, 1)
        own = self._order_by_site
        return own is not None and not self.is_alloy and np.allclose(own, self.table.T[:, None])


class Modes:
    """The squared lengths of sums of the spins, each with its own complex weights by site."""

    def __init__(self, spins: Spins, weights: Array) -> None:
        self._spins = spins
        parts = np.concatenate([weights.real, weights.imag])
        used = np.abs(parts).max(axis=1) > 1e-9
        self._weights = parts[used].astype(np.float32)
        self._adding = np.tile(np.eye(len(weights)), 2)[:, used]
        self.cost = spins.cost + (weights.shape[1] / 2 + self._weights.size / 20) * spins.components

    def squares(self, configurations: Array) -> Floats:
        """|sum of w s|^2, by row of weights and sample."""
        spins = self._spins.of(configurations)
        sums = (self._weights @ spins.reshape(len(spins), -1)).reshape(len(self._weights), *spins.shape[1:])
        return self._adding @ np.square(sums, dtype=float).sum(axis=1)
