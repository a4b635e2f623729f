"""What every model says of itself. A model is plain arrays."""

from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats, digest_of
from tmmc_mpi._data.spectrum import Macrostate, Spectrum
from tmmc_mpi._geometry.crystal import Crystal
from tmmc_mpi._geometry.graphs import is_compact

# Boltzmann's constant by the unit of energy, per kelvin (CODATA 2018, in which 1 Ry is 13.605693123 eV).
BOLTZMANN = {
    None: 1.0,
    "eV": 8.617333262e-5,
    "meV": 8.617333262e-2,
    "mRy": 8.617333262e-2 / 13.605693123,
    "J": 1.380649e-23,
    "K": 1.0,
}


@dataclass(frozen=True, kw_only=True)
class Hamiltonian:
    name: str
    sites: int
    spectrum: Spectrum
    order_parameter: str
    # A state in level 0, where one is known. Where none is, the lowest level is only the lowest found.
    ground_state: Array | None = None
    observable_names: list[str] = field(default_factory=list)
    # The user's own, where those are not the sites' numbers and the walkers' values.
    site_names: list[Any] | None = None
    value_names: list[Any] | None = None  # in the order of the walkers' values
    units: str | None = None  # of the energy; with them, temperatures are in kelvin
    caveats: list[str] = field(default_factory=list)  # warnings that arose in building it
    notes: list[str] = field(default_factory=list)  # how the input was understood
    # By name, the arrays that define what is measured on snapshots, or about a reference value.
    measuring: dict[str, Array] = field(default_factory=dict)
    # The form that earlier releases gave the same job, in which their files are resumed. It is not stored.
    formerly: "Hamiltonian | None" = None
    former_fingerprint: str | None = None  # of that form; it is stored, so that a merge knows their files
    macrostate: Macrostate | None = None  # a second variable, of which every value is sampled
    crystal: Crystal | None = None  # where the sites are, if that is known
    starts: Array | None = None  # configurations, a row each, that may belong to phases of their own

    continuous: ClassVar[bool] = False  # its energies have no lowest level to search for

    @property
    def glassy(self) -> bool:
        """Whether the low-energy end is a frustrated one, to be searched for."""
        return not self.spectrum.lowest_known

    @property
    def has_barriers(self) -> bool:
        """Whether a walker may need high energies to get from one valley to another."""
        return self.glassy

    @property
    def energy_bound(self) -> float:
        """No state lies below it."""
        return float(self.spectrum.energy(0))

    @property
    def ln_least_count(self) -> float:
        """By symmetry, a level that holds any state holds at least so many."""
        return 0.0

    @property
    def boltzmann(self) -> float:
        return BOLTZMANN[self.units]

    @property
    def temperature_suffix(self) -> str:
        return " K" if self.units else ""

    @property
    def degree(self) -> float:
        """The mean number of terms that a move changes."""
        return 1.0

    @property
    def typical_move(self) -> float:
        """Roughly, the largest change of energy in a move."""
        return self.spectrum.reach * self.spectrum.step

    @property
    def single_valley(self) -> bool:
        """Whether its valleys are known to be images of each other, so that cold replicas miss nothing."""
        return False

    def values_of(self, configuration: Array) -> Array:
        """A walker's configuration as the user knows it."""
        return (
            np.array(self.value_names)[np.maximum(configuration, 0)]
            if self.value_names
            else configuration.copy()
        )

    def definition(self) -> list[Array]:
        """All that fixes the energy of a state, and what is measured of it."""
        raise NotImplementedError

    @property
    def fingerprint(self) -> str:
        """A digest that two models share exactly when their sums can be pooled level by level."""
        grid = self.spectrum
        shape = np.array(
            [
                self.sites,
                self.boltzmann,
                grid.offset,
                grid.origin,
                grid.step,
                grid.width,
                grid.first,
                grid.last,
                *[grid.band_gap] * bool(grid.band_gap),
            ]
        )
        macrostate = repr(astuple(self.macrostate)) if self.macrostate else ""
        return digest_of([shape, *self.definition()], type(self).__name__, macrostate)


@dataclass(frozen=True, kw_only=True)
class PairHamiltonian(Hamiltonian):
    """E = -sum J_b g(s_i, s_j) - sum h_i s_i, where each subclass has its own g."""

    bonds: Array
    couplings: Floats
    fields: Floats
    states: int  # of a spin; 0 where they are continuous
    # The order parameter sums the spins with the signs of row 0. Row 1 gives that of the mirror image.
    order_signs: Array

    @property
    def degree(self) -> float:
        return 2 * len(self.bonds) / self.sites

    @cached_property
    def has_cheap_walls(self) -> bool:
        """Whether domain walls or twists matter at temperatures that are too low for them to come and go."""
        strength = np.abs(self.couplings)
        return not is_compact(self.sites, self.bonds[strength >= strength.max(initial=0) / 2])

    def definition(self) -> list[Array]:
        names = np.array([*"\n".join(map(str, self.value_names or ())).encode()])
        return [np.array(self.states), self.bonds, self.couplings, self.fields, self.order_signs[0], names]
