"""The forms that exact answers take."""

from typing import NamedTuple

from tmmc_mpi._data.arrays import Floats


class DensityOfStates(NamedTuple):
    """The levels that exist, ascending, and ln n(E)."""

    energy: Floats
    ln_dos: Floats


class JointDensityOfStates(NamedTuple):
    """ln n(E, M) with shape (energy, magnetization), and -inf where there is no state."""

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
