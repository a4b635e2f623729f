"""How each kind of model and of spectrum is stored."""

from typing import Any

from tmmc_mpi._data.spectrum import BinnedSpectrum, JointSpectrum, SampledSpectrum, Spectrum
from tmmc_mpi._models.custom.hamiltonian import CustomHamiltonian
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._models.ising import IsingHamiltonian
from tmmc_mpi._models.potts import PottsHamiltonian
from tmmc_mpi._models.vector_spins import HeisenbergHamiltonian, XYHamiltonian
from tmmc_mpi._storage.fields import Tree, group_of, named

_SPECTRUM = """origin step levels reach moves ln_total hot_level first last width mirror half anchor ln_anchor
    lowest_known highest_known offset"""
_MODEL = "name sites order_parameter ground_state observable_names site_names value_names units caveats"
_PAIRS = f"{_MODEL} bonds couplings fields states order_signs"

# By the `kind` that is stored.
_Kinds = dict[str, tuple[type, str]]
_SPECTRA: _Kinds = {
    "exact": (Spectrum, _SPECTRUM),
    "sampled": (SampledSpectrum, _SPECTRUM),
    "binned": (BinnedSpectrum, _SPECTRUM),
    "joint": (JointSpectrum, _SPECTRUM),
}
_MODELS: _Kinds = {
    "ising": (IsingHamiltonian, _PAIRS),
    "potts": (PottsHamiltonian, _PAIRS),
    "xy": (XYHamiltonian, _PAIRS),
    "heisenberg": (HeisenbergHamiltonian, _PAIRS),
    "custom": (CustomHamiltonian, f"{_MODEL} digest"),
}


def model_group(model: Hamiltonian) -> Tree:
    return _kind_group(model, _MODELS, spectrum=_kind_group(model.spectrum, _SPECTRA))


def model_from(group: Tree) -> Hamiltonian:
    return _of_kind(group, _MODELS, spectrum=_of_kind(group["spectrum"], _SPECTRA))


def _kind_group(source: object, kinds: _Kinds, **more: Any) -> Tree:
    (kind,) = (kind for kind in kinds if kinds[kind][0] is type(source))
    return group_of(source, kinds[kind][1], kind=kind, **more)


def _of_kind(group: Tree, kinds: _Kinds, **more: Any) -> Any:
    make, names = kinds[group["kind"]]
    return make(**named(group, names), **more)
