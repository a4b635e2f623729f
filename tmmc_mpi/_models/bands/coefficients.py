"""The numbers that set the sizes of a model's terms, and the same model with other such numbers."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.pairs.ising import IsingHamiltonian, ising_model
from tmmc_mpi._models.terms.bounds import ROUNDING, common_unit
from tmmc_mpi._models.terms.composition import Composition
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm, TermHamiltonian
from tmmc_mpi._models.terms.levels import TermLevels
from tmmc_mpi._settings.job import Job

_LARGEST_WHOLE_ENTRY = 64  # in a table or among weights that only count; larger ratios are unlike scales


class Coefficients(ABC):
    """The energy is linear in the `values`, and whole values give it whole steps where any values can."""

    values: Floats
    composition: Composition | None = None

    @abstractmethod
    def terms(self, values: Floats) -> list[TabulatedTerm]:
        """The energy that these values give, without the spectrum's offset."""

    @abstractmethod
    def model(self, values: Floats, job: Job) -> Hamiltonian:
        """The model with these values, on the grid that the job gives it."""

    @property
    def sizes(self) -> Floats:
        """Energies whose differences show every scale of the model."""
        return np.abs(self.values)


class _IsingCoefficients(Coefficients):
    """The couplings, and then the fields."""

    def __init__(self, model: IsingHamiltonian) -> None:
        self._model, self.values = model, np.concatenate([model.couplings, model.fields])

    def terms(self, values: Floats) -> list[TabulatedTerm]:
        bonds, spin = self._model.bonds, np.array([-1.0, 1.0])
        return [
            TabulatedTerm(bonds, -np.outer(spin, spin), values[: len(bonds)]),
            TabulatedTerm(np.arange(self._model.sites)[:, None], -spin, values[len(bonds) :]),
        ]

    def model(self, values: Floats, job: Job) -> Hamiltonian:
        old, (couplings, fields) = self._model, np.split(values, [len(self._model.bonds)])
        new = ising_model(old.name, old.bonds, couplings, fields, job, old.boltzmann)
        spectrum = replace(new.spectrum, offset=old.spectrum.offset)
        return replace(
            old, couplings=couplings, fields=fields, spectrum=spectrum, ground_state=new.ground_state
        )

    @property
    def sizes(self) -> Floats:
        """The sizes, and the local fields of the two uniform states, in which a QUBO's linear costs show."""
        model = self._model
        pull = np.bincount(model.bonds.ravel(), model.couplings.repeat(2), model.sites)
        return np.abs(np.concatenate([self.values, model.fields - pull, model.fields + pull]))


class _TermCoefficients(Coefficients):
    """Each term's weights, or its table if it is the table that holds the unlike sizes."""

    def __init__(self, model: TermHamiltonian) -> None:
        self._model, self.composition = model, model.constraint
        self.values = np.concatenate([getattr(term, name).ravel() for term, name in self._scaled])

    @cached_property
    def _scaled(self) -> list[tuple[TabulatedTerm, str]]:
        """Each term with its size moved into one of its two factors, and the name of that one."""
        scaled = []
        for clusters, table, weights in self._model.terms:
            if not (unit := _whole_unit(table)) and (weight := _whole_unit(weights)):
                scaled.append((TabulatedTerm(clusters, table * weight, np.rint(weights / weight)), "table"))
                continue
            size = unit or float(np.abs(table).max()) or 1.0
            table = np.rint(table / size) if unit else table / size
            scaled.append((TabulatedTerm(clusters, table, weights * size), "weights"))
        return scaled

    def terms(self, values: Floats) -> list[TabulatedTerm]:
        shapes = [getattr(term, name).shape for term, name in self._scaled]
        parts = np.split(values, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return [
            term._replace(**{name: part.reshape(shape)})
            for (term, name), part, shape in zip(self._scaled, parts, shapes, strict=True)
        ]

    def model(self, values: Floats, job: Job) -> Hamiltonian:
        old = self._model
        terms = old.terms if values is self.values else self.terms(values)
        spectrum, ground_state = TermLevels(terms, old.sites, self.composition).spectrum(job, old.boltzmann)
        return replace(old, terms=terms, spectrum=spectrum, ground_state=ground_state)


def _whole_unit(numbers: Floats) -> float | None:
    largest = float(np.abs(numbers).max(initial=0))
    return common_unit(np.unique(numbers), largest / _LARGEST_WHOLE_ENTRY, ROUNDING * largest)


_KINDS = {IsingHamiltonian: _IsingCoefficients, TermHamiltonian: _TermCoefficients}


def coefficients_of(model: Hamiltonian) -> Coefficients | None:
    """A model's coefficients. One whose energy is continuous, or is a user's function, has none."""
    kind = _KINDS.get(type(model))
    return kind(model) if kind else None
