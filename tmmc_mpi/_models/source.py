"""Models that users write in Python."""

import runpy
import traceback
from abc import ABC, abstractmethod
from pathlib import Path

from tmmc_mpi._data.errors import InputError, TmmcError
from tmmc_mpi._models.hamiltonian import Hamiltonian
from tmmc_mpi._settings.job import Job


class ModelSource(ABC):
    @abstractmethod
    def _hamiltonian(self, job: Job) -> Hamiltonian:
        """Its arrays, and its levels over the whole range."""


def model_in_file(path: Path) -> ModelSource:
    """Runs a script that the user has named, and takes its `model`."""
    if not path.is_file():
        raise InputError(f"--model {path} does not exist. Check the name and the directory.")
    try:
        found = runpy.run_path(str(path), run_name="tmmc_model")
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, TmmcError) else f"{type(error).__name__}: {error}"
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        raise InputError(f"{path}{f', line {lines[-1]}' if lines else ''}: {cause}") from None
    if not isinstance(found.get("model"), ModelSource):
        raise InputError(
            f"{path} defines no model. End it with `model = tmmc_mpi.Model(...)`, or a CustomModel."
        )
    return found["model"]
