"""A measurement: the numbers that it takes from a configuration, and the columns that their means give."""

from abc import ABC, abstractmethod

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.keyed_sums import Measured
from tmmc_mpi._data.snapshot import Snapshot
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._observables.curve import Curve
from tmmc_mpi._settings.job import Job


class Measurement:
    """A measured quantity. It is made from the job and the model, on each rank and when a file is read.

    Making one should be quick, and should raise InputError if the model does not allow it.
    """

    order_name = ""  # if it gives the `magnetization` column, what that is

    def __init__(self, job: Job, model: Hamiltonian) -> None:
        self.job, self.model = job, model

    @property
    def labels(self) -> dict[str, str]:
        """The columns that get a panel of their own, each with its axis label. <E> is the unit of energy."""
        return {}

    def curves(self, means: Curve, beta: Floats) -> dict[str, Curve]:
        """Its columns of the thermodynamic table, from the canonical means of its numbers.

        `means` is by number and temperature, and `beta` is 1 / (k_B T) in the model's unit of energy.
        """
        return {}

    def second_order_errors(self, found: dict[str, Curve], beta: Floats) -> dict[str, Floats]:
        """By column, any error that a linear jackknife misses. `found` holds all of the table's curves."""
        return {}


class TalliedMeasurement(Measurement):
    """A measurement whose numbers the kernels themselves add to the tally, as they walk."""

    places: Array  # of its numbers among the tally's averages


class SnapshotMeasurement(Measurement, ABC):
    """A measurement that is taken on copies of the configurations, between stretches of the walk.

    Its numbers are summed by energy, or for two replicas by the sum of their energies, so that they can be
    reweighted to any temperature. How often it is taken follows from its `cost` and its `share`.
    """

    width: int  # how many numbers it takes from a configuration
    replicas = 1  # or 2: independent ones at the same temperature
    share = 0.05  # of the walk's own time, which it may add to the run
    in_table = True  # whether its `curves` belong in every thermodynamic table
    rounding = 2e-7  # the relative error of its columns where every snapshot is alike: single precision's
    optional = False  # nobody asked for it, so a file without its sums simply lacks its columns

    @abstractmethod
    def take(self, *configurations: Array) -> Array:
        """Its numbers, with shape (width, samples), from `replicas` arrays like `Snapshot.configurations`."""

    @property
    def cost(self) -> float:
        """Roughly, the nanoseconds that `take` needs for one sample."""
        return 2.0 * self.model.sites

    def definition(self) -> list[Array]:
        """Whatever fixes its numbers besides the model's energy. Sums are pooled only where this is equal."""
        return []

    def keep(self, snapshot: Snapshot, generator: np.random.Generator) -> dict[int, Measured]:
        """By group of lanes, anything else that it wants kept in each block, under names of its own."""
        return {}

    def focus(self, profile: Floats) -> Floats | None:
        """A matrix that makes fewer numbers of its own, for `curves`, if it has to see the data to choose.

        `profile` holds the means of its numbers, with a row for each of a few stretches of energy.
        """
        return None
