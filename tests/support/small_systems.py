"""Canonical averages over every state of a small system, with none of the package's geometry or sums."""

from itertools import product

import numpy as np


class Enumeration:
    def __init__(self, states, energy, positions=None):
        self.states, self.energy, self.positions = states, energy, positions

    @classmethod
    def of_spins(cls, grid, couplings, field=0.0, values=(-1, 1)):
        """E = -sum J s s - h sum s, with a J for each shell."""
        states = np.array(list(product(values, repeat=grid.sites)), float)
        pairs = (J * states[:, grid.bonds(n)].prod(axis=2).sum(axis=1) for n, J in enumerate(couplings, 1))
        return cls(states, -sum(pairs) - field * states.sum(axis=1), grid.positions)

    def probability(self, temperature):
        weight = np.exp(-(self.energy - self.energy.min()) / temperature)
        return weight / weight.sum()

    def mean(self, values, temperatures):
        return np.array([self.probability(temperature) @ values for temperature in temperatures])

    def modes(self, vectors, values=None):
        """The sum of s exp(i q r), by state and wave vector."""
        phases = self.positions @ np.array(vectors)[:, : self.positions.shape[1]].T
        return (self.states if values is None else values) @ np.exp(1j * phases)

    def structure_factor(self, vectors, temperatures):
        return self.mean(np.abs(self.modes(vectors)) ** 2, temperatures) / len(self.positions)

    def order_columns(self, order, temperatures):
        """The three columns of an order parameter, which is given by state."""
        first, second, fourth = (self.mean(np.abs(order) ** power, temperatures) for power in (1, 2, 4))
        return {
            "magnetization": first,
            "susceptibility": self.states.shape[1] * (second - first**2) / temperatures,
            "binder_cumulant": 1 - fourth / (3 * second**2),
        }


def wave_vectors_of(table):
    return np.column_stack([table.qx, table.qy, table.qz])
