"""The forms that exact answers take."""

from typing import NamedTuple

from tmmc_mpi._data.arrays import Floats


class DensityOfStates(NamedTuple):
    """The total `energy` of each level, ascending, in units of the couplings, and `ln_dos`, ln n(E)."""

    energy: Floats
    ln_dos: Floats


class JointDensityOfStates(NamedTuple):
    """`ln_dos` is ln n(E, M) by total `energy` and `magnetization`, and -inf where there is no state.

    Energies are in units of the couplings.
    """

    energy: Floats
    magnetization: Floats
    ln_dos: Floats


def per_site(
    sites: int, temperature: Floats, *, energy: Floats, specific_heat: Floats, entropy: Floats
) -> dict[str, Floats]:
    """The thermodynamics per site, from the totals."""
    return {
        "temperature": temperature,
        "energy": energy / sites,
        "specific_heat": specific_heat / sites,
        "free_energy": (energy - temperature * entropy) / sites,
        "entropy": entropy / sites,
    }
