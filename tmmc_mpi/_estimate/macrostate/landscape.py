"""The free energy by temperature and macrostate, from one run or from a merge of several."""

import math

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._data.estimate import FEWEST_BLOCKS, standard_error
from tmmc_mpi._data.tally import Tally
from tmmc_mpi._estimate.macrostate.sums import cell_sums
from tmmc_mpi._estimate.macrostate.surface import Isotherm, Surface
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.macrostates import ln_counts

_ROUNDING = 1e-6  # of the largest move: what single precision may do to an energy, which no block shows


class Landscape:
    """Each set of weights is solved by itself, and the results are averaged by their numbers of samples."""

    def __init__(self, model: Hamiltonian, tally: Tally) -> None:
        assert model.macrostate
        self.model, self.blocks = model, len(tally.blocks)
        parts, known = cell_sums(model.macrostate, tally.blocks), ln_counts(model)
        # Weights that have only just taken over have too few blocks for errors.
        parts = [part for part in parts if len(part.places) >= FEWEST_BLOCKS] or parts
        surfaces = [Surface(part, known, model.spectrum.ln_total) for part in parts]
        best = max(
            surfaces, key=lambda each: (each.found.sum(), each.normalization != "relative"), default=None
        )
        self.surfaces = [
            surface
            for surface in surfaces
            if best and surface.found.any() and surface.normalization == best.normalization
            if np.array_equal(surface.indices[surface.found], best.indices[best.found])
        ]
        self.absolute = bool(best and best.normalization != "relative")

    def _beta(self, temperature: float) -> float:
        return 1 / (self.model.boltzmann * temperature)

    def supports(self, temperature: float) -> bool:
        return any(surface.supports(self._beta(temperature)) for surface in self.surfaces)

    def temperatures(self) -> Floats:
        """The wanted layers' temperatures, ascending, of which the last may be infinite."""
        betas = np.unique(
            np.concatenate([np.zeros(0), *(each.betas[each.sums.wanted] for each in self.surfaces)])
        )
        with np.errstate(divide="ignore"):
            return 1 / (self.model.boltzmann * betas[::-1])

    def isotherm(self, temperature: float, observed: bool = False) -> Isotherm:
        """The sums at a supported temperature, with the averages only if `observed`."""
        beta, offset = self._beta(temperature), self.model.spectrum.offset
        surfaces = [surface for surface in self.surfaces if surface.supports(beta)]
        parts = [surface.isotherm(beta, observed) for surface in surfaces]
        # The cells with the fewest samples make most of the error.
        shares = np.array([1 / np.mean(1 / part.samples) for part in parts])
        has_errors = self.blocks >= FEWEST_BLOCKS

        def averaged(name: str, rounding: float = 0.0) -> Floats:
            arrays = [getattr(part, name) for part in parts]
            total = np.zeros((1 + self.blocks + has_errors, *arrays[0].shape[1:]))
            for surface, array, share in zip(surfaces, arrays, shares / shares.sum(), strict=True):
                total += share * array[0]
                total[1 + np.array(surface.sums.places)] += share * (array[1:] - array[0])
            total[1 + self.blocks :] += rounding
            return total

        rounding = _ROUNDING * self.model.typical_move
        return parts[0]._replace(
            ln_z=averaged("ln_z", -beta * rounding) - beta * offset,
            energy=averaged("energy", rounding) + offset,
            variance=averaged("variance"),
            averages=averaged("averages"),
            samples=np.sum([part.samples for part in parts], axis=0),
        )

    def asked(self, temperature_range: tuple[float, float] | None) -> Floats:
        """The layers' temperatures within a range, and its ends."""
        layers = self.temperatures()
        if not temperature_range:
            return layers[np.isfinite(layers)]
        low, high = temperature_range
        chosen = np.union1d(layers[(low < layers) & (layers < high)], temperature_range)
        return chosen[np.isfinite(chosen)]

    def mean_error(self, temperatures: Floats) -> float:
        """The mean error of ln Z(T, X) at the supported temperatures, about its mean if it is relative."""
        errors = []
        for temperature in filter(self.supports, temperatures):
            ln_z = self.isotherm(temperature).ln_z
            ln_z = ln_z if self.absolute else ln_z - ln_z.mean(axis=1, keepdims=True)
            errors.append(standard_error(ln_z[1:] - ln_z[0]).mean())
        return float(np.mean(errors)) if errors else math.nan

    def has_every_value(self) -> bool:
        """Whether no move leads to a value of X within the range that was not measured."""
        for surface in self.surfaces:
            proposed = surface.sums.proposed()
            inside = proposed[(proposed >= 0) & (proposed < surface.sums.macrostate.count)]
            if not np.isin(inside, surface.indices[surface.found]).all():
                return False
        return bool(self.surfaces)
