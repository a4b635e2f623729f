"""Small problems, and the energies of every state of what was read.

PYTEST_DONT_REWRITE: tests may import this module before pytest loads it as a plugin.
"""

import itertools
from pathlib import Path

import numpy as np
import pytest

from tmmc_mpi._readers.couplings.model import model_from_couplings
from tmmc_mpi._settings.job import make_job

SHAPES = Path(__file__).parents[1] / "readers" / "shapes"
BQP = {
    "variable_ids": [9, 4],
    "variable_domain": "boolean",
    "scale": 2,
    "offset": 1,
    "linear_terms": [{"id": 4, "coeff": -0.5}],
    "quadratic_terms": [{"id_tail": 4, "id_head": 9, "coeff": 1}, {"id_tail": 9, "id_head": 4, "coeff": 0.5}],
}


UPPER = np.array([[0.5, 2, -3, 0], [0, 0, 1.5, 1], [0, 0, -1, 4], [0, 0, 0, 0]])
BONDS = np.triu(UPPER, 1)
SYMMETRIC = UPPER + BONDS.T


def build(couplings, **settings):
    return model_from_couplings(make_job({"couplings": couplings, "sign": "plus"} | settings))


def energies(model):
    """Of every state, with the last site changing fastest and the lower value first."""
    spins = np.array(list(itertools.product([-1, 1], repeat=model.sites)))
    return model.spectrum.offset - spins[:, model.bonds].prod(2) @ model.couplings - spins @ model.fields


def quadratic_form(matrix, values):
    states = np.array(list(itertools.product(values, repeat=len(matrix))))
    off_diagonal = matrix - np.diag(np.diag(matrix))
    return ((states @ off_diagonal) * states).sum(1) + states @ np.diag(matrix)


def assert_is(model, matrix, values=(-1, 1), offset=0):
    np.testing.assert_allclose(energies(model), quadratic_form(matrix, values) + offset, atol=1e-12)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="problem"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save
