"""The public class for any Hamiltonian on a lattice."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.limits import MOST_SITES
from tmmc_mpi._geometry.lattice import Lattice
from tmmc_mpi._models.hamiltonian import BOLTZMANN, Hamiltonian
from tmmc_mpi._models.observables import about_references
from tmmc_mpi._models.recognition import as_pair_model
from tmmc_mpi._models.source import ModelSource
from tmmc_mpi._models.starts import in_values_of, read_starts
from tmmc_mpi._models.terms.alloy import read_alloy
from tmmc_mpi._models.terms.hamiltonian import TabulatedTerm, TermHamiltonian, without_repeats
from tmmc_mpi._models.terms.levels import TermLevels
from tmmc_mpi._models.terms.term import Term, tabulated
from tmmc_mpi._models.vectors.model import VectorModel
from tmmc_mpi._models.vectors.unit_vectors import UnitVectors
from tmmc_mpi._settings import values as parsers
from tmmc_mpi._settings.arguments import finite_array, observable_names
from tmmc_mpi._settings.job import Job

_MOST_VALUES = 255
_MOST_SITE_VALUES = 2**24  # sites times values: several tables of this many numbers bound the energies
_UNITS = ", ".join(f'"{name}"' for name in BOLTZMANN if name)
_ORDER_COLUMNS = ("magnetization", "susceptibility", "binder_cumulant")

Terms = Term | Iterable[Term]


class Model(ModelSource):
    """Each of `sites` sites takes one of `values`, numbers or names, and the energy is the sum of `terms`.

    Each of `observables` is its terms' sum per site. So is `order_parameter`, whose absolute value is
    averaged; it may be complex, and by default it is the mean of numeric values. With `composition`, the
    number of sites with each value is fixed, on each of `sublattices` if there are any, or over all of them
    with `swap_between_sublattices`. Values in `chemical_potentials` come and go freely, and each adds -mu.
    `sites` may be a `Lattice`, and the model then knows where they are. `starts` are configurations that you
    suspect of being ordered phases, from which some replicas then start.

    With `UnitVectors` as the values, the sites are classical spins. The order parameter is then by default
    the order that the couplings favour, and each of `sublattices` gets a magnetization of its own.

    Energies are in your own units with k_B = 1. With `units` of "eV", "meV", "mRy", "J" or "K", temperatures
    are in kelvin.
    """

    def __init__(
        self,
        sites: int | Lattice,
        values: Iterable[Any] | UnitVectors,
        terms: Terms,
        *,
        observables: Mapping[str, Terms] | None = None,
        order_parameter: Terms | None = None,
        composition: Mapping[Any, int] | Sequence[Mapping[Any, int]] | None = None,
        sublattices: Sequence[ArrayLike] | Mapping[str, ArrayLike] | None = None,
        chemical_potentials: Mapping[Any, float] | None = None,
        swap_between_sublattices: bool = False,
        units: str | None = None,
        starts: Iterable[ArrayLike] | None = None,
    ) -> None:
        self._crystal = sites._crystal if isinstance(sites, Lattice) else None
        sites = sites.sites if isinstance(sites, Lattice) else sites
        self._sites = sites = parsers.parsed("sites= is the number of sites", parsers.integer, sites)
        if not 1 <= sites <= MOST_SITES:
            raise InputError(f"sites={sites}: a model has from 1 to {MOST_SITES:,} sites.")
        if not isinstance(units, str | None) or units not in BOLTZMANN:
            raise InputError(
                f"units={units!r} is not known; give one of {_UNITS}, or leave it out for k_B = 1."
            )
        self._vectors = None
        if isinstance(values, UnitVectors):
            if chemical_potentials or swap_between_sublattices:
                raise InputError("UnitVectors have no elements to exchange; leave out the alloy's settings.")
            self._vectors = VectorModel(
                sites,
                self._crystal,
                values,
                terms,
                observables=observables,
                order_parameter=order_parameter,
                composition=composition,
                sublattices=sublattices,
                units=units,
                starts=starts,
            )
            self._name = self._vectors.name
            return
        self._values, self._units = _read_values(values), units
        if sites * len(self._values) > _MOST_SITE_VALUES:
            raise InputError(
                f"{sites:,} sites times {len(self._values)} values is past the limit of "
                f"{_MOST_SITE_VALUES:,}; use fewer of either."
            )
        self._starts = read_starts(starts, sites, self._values)
        self._alloy = read_alloy(
            sites, self._values, composition, sublattices, chemical_potentials, swap_between_sublattices
        )
        given = tabulated("terms", () if terms is None else terms, sites, self._values)
        if not given:
            raise InputError("The model has no terms; give terms=[Term(clusters, energy), ...].")
        # An alloy's levels depend on the job, whose macrostate may set an element free.
        self._terms = given if self._alloy else without_repeats(given)
        self._levels = None if self._alloy else TermLevels(self._terms, sites, None)

        self._observables = _read_observables(observables, sites, self._values)
        self._order_name, self._order = _read_order(order_parameter, sites, self._values)
        kind = "Alloy" if self._alloy else "Model"
        counted = f"{len(given)} term{'s' * (len(given) != 1)}"
        self._name = f"{kind} of {sites} sites, {len(self._values)} values and {counted}"

    def __repr__(self) -> str:
        return f"<{self._name}>"

    def _hamiltonian(self, job: Job) -> Hamiltonian:
        if self._vectors:
            return self._vectors._hamiltonian(job)
        alloy = self._alloy and self._alloy.ensemble(
            job.macrostate, self._terms, self._observables, self._starts
        )
        terms, constraint, observables = alloy[:3] if alloy else (self._terms, None, self._observables)
        levels = self._levels or TermLevels(terms, self._sites, constraint)
        spectrum, ground_state = levels.spectrum(job, BOLTZMANN[self._units])
        model = TermHamiltonian(
            name=self._name,
            sites=self._sites,
            spectrum=spectrum,
            ground_state=ground_state,
            states=len(self._values),
            value_names=self._values,
            units=self._units,
            crystal=self._crystal,
            starts=self._starts,
            terms=terms,
            order_parameter=self._order_name,
            order_terms=[without_repeats(terms) for terms in self._order],
            observable_names=list(observables),
            observable_terms=[without_repeats(terms) for terms in observables.values()],
        )
        model = about_references(alloy.applied_to(model) if alloy else model, job)
        if not job.macrostate and (simpler := as_pair_model(model, job)):
            return replace(
                simpler,
                caveats=simpler.caveats + model.caveats,
                notes=simpler.notes + model.notes,
                starts=None if self._starts is None else in_values_of(simpler, self._starts, self._values),
            )
        if job.joint:
            raise InputError("--joint is for Ising models with spins of -1 and 1; leave it out")
        return model


def _read_values(given: Any) -> list[Any]:
    values = (
        list(islice(given, _MOST_VALUES + 1))
        if isinstance(given, Iterable) and not isinstance(given, str | set)
        else []
    )
    if not 2 <= len(values) <= _MOST_VALUES:
        raise InputError(f'values= takes a list of 2 to {_MOST_VALUES}, such as [-1, 0, 1] or ["Cu", "Au"].')
    if all(isinstance(value, str) for value in values):
        values = list(map(str, values))
    elif all(isinstance(value, Real | np.bool_) for value in values):
        finite_array("values=", values)
        values = [int(value) if isinstance(value, Integral | np.bool_) else float(value) for value in values]
    else:
        raise InputError("values= takes real numbers, or else names, and not both.")
    if repeated := [value for value in values if values.count(value) > 1]:
        raise InputError(f"values= has {repeated[0]!r} twice; give each once.")
    return values


def _read_observables(given: Any, sites: int, values: list[Any]) -> dict[str, list[TabulatedTerm]]:
    names = observable_names({} if given is None else given, '{"vacancies": Term(...)}')
    for name in set(names).intersection(_ORDER_COLUMNS):
        raise InputError(f"{name!r} is a column of the order parameter; rename it, or use order_parameter=.")
    return {name: _measured(f"observables[{name!r}]", given[name], sites, values) for name in names}


def _read_order(given: Any, sites: int, values: list[Any]) -> tuple[str, list[list[TabulatedTerm]]]:
    """The order parameter's name, and the terms of each of its components."""
    if given is None and isinstance(values[0], str):
        return "", []
    if given is None:
        mean = Term(np.arange(sites)[:, None], values)
        return "magnetization", [tabulated("values", mean, sites, values)]
    terms = _measured("order_parameter", given, sites, values, "biufc")
    parts = (np.real, np.imag) if any(np.iscomplexobj(term.table) for term in terms) else (np.real,)
    return "order parameter", [
        [term._replace(table=part(term.table).copy()) for term in terms] for part in parts
    ]


def _measured(
    name: str, given: Any, sites: int, values: list[Any], kinds: str = "biuf"
) -> list[TabulatedTerm]:
    if not (terms := tabulated(name, given, sites, values, kinds)):
        raise InputError(f"{name} has no clusters; give it some, or leave it out.")
    return terms
