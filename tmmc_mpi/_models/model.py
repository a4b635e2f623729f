"""The public class for any Hamiltonian on a lattice."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from tmmc_mpi._data.errors import InputError
from tmmc_mpi._data.limits import MOST_SITES
from tmmc_mpi._geometry.lattice import Lattice
from tmmc_mpi._models.discrete import DiscreteModel
from tmmc_mpi._models.hamiltonian import BOLTZMANN, Hamiltonian
from tmmc_mpi._models.source import ModelSource
from tmmc_mpi._models.terms.term import Term
from tmmc_mpi._models.vectors.model import VectorModel
from tmmc_mpi._models.vectors.unit_vectors import UnitVectors
from tmmc_mpi._settings import values as parsers
from tmmc_mpi._settings.job import Job

_UNITS = ", ".join(f'"{name}"' for name in BOLTZMANN if name)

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
        crystal = sites._crystal if isinstance(sites, Lattice) else None
        sites = sites.sites if isinstance(sites, Lattice) else sites
        sites = parsers.parsed("sites= is the number of sites", parsers.integer, sites)
        if not 1 <= sites <= MOST_SITES:
            raise InputError(f"sites={sites}: a model has from 1 to {MOST_SITES:,} sites.")
        if not isinstance(units, str | None) or units not in BOLTZMANN:
            raise InputError(
                f"units={units!r} is not known; give one of {_UNITS}, or leave it out for k_B = 1."
            )
        given: dict[str, Any] = {
            "observables": observables,
            "order_parameter": order_parameter,
            "sublattices": sublattices,
            "units": units,
            "starts": starts,
        }
        self._source: DiscreteModel | VectorModel
        if not isinstance(values, UnitVectors):
            self._source = DiscreteModel(
                sites,
                crystal,
                values,
                terms,
                composition=composition,
                chemical_potentials=chemical_potentials,
                swap_between_sublattices=swap_between_sublattices,
                **given,
            )
        elif composition is not None:
            raise InputError(
                "composition= fixes the counts of discrete values; leave it out for UnitVectors."
            )
        elif chemical_potentials or swap_between_sublattices:
            raise InputError("UnitVectors have no elements to exchange; leave out the alloy's settings.")
        else:
            self._source = VectorModel(sites, crystal, values, terms, **given)

    def __repr__(self) -> str:
        return f"<{self._source.name}>"

    def _hamiltonian(self, job: Job) -> Hamiltonian:
        return self._source._hamiltonian(job)
