"""Files of every released format version open whole, and can be continued."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from truth import assert_agrees, enumerated, run

import tmmc_mpi
from tmmc_mpi._storage.files import FORMAT_VERSION

FIXTURES = Path(__file__).with_name("fixtures")
# Each was made by: tmmc --size 4 --sweeps 2e4 --seed 1
VERSIONS = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


@VERSIONS
def test_an_old_file_gives_the_numbers_that_it_holds(version):
    path = FIXTURES / f"format-{version}.h5"
    result = tmmc_mpi.load(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == version
        for name in (
            "energy",
            "ln_dos",
            "ln_dos_error",
            "delta_energy",
            "transition_matrix",
            "histogram",
            "hits",
        ):
            np.testing.assert_allclose(getattr(result, name), file[name], rtol=1e-12)
    assert_agrees(result, enumerated(size=4))
    assert result.thermodynamics(2.0).magnetization_error[0] > 0


@VERSIONS
def test_an_old_file_can_be_extended(version, tmp_path):
    path = shutil.copy(FIXTURES / f"format-{version}.h5", tmp_path)
    before = tmmc_mpi.load(path)
    after = run(size=4, sweeps=1e5, output=path)
    assert after.sweeps_done == 1e5
    assert (after.hits > before.hits).all()
    assert_agrees(after, enumerated(size=4))
