"""Every kind of output, as other programs see it."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from truth import run

from tmmc_mpi import Result, merge

# Importing netCDF4 can warn about NumPy's binary layout, which is no fault of a file.
pytest.importorskip("netCDF4")
pytestmark = pytest.mark.filterwarnings("error")


def small(**settings):
    return run(**{"size": 4, "sweeps": 1e4} | settings)


def with_status(status, result):
    return Result(replace(result._record, status=status))


KINDS = {
    "ordinary": small,
    "joint": lambda: small(joint=True),
    "binned": lambda: small(model="xy"),
    "canonical": lambda: small(algorithm="metropolis", temperatures="2,3"),
    "merged": lambda: merge(small(), small(seed=2)),
    "stopped": lambda: with_status("stopped", small(sweeps=0)),
    "empty": lambda: with_status("running", small(walltime="0.001s")),
    "empty joint": lambda: with_status("running", small(walltime="0.001s", joint=True)),
}


@pytest.fixture(scope="module", params=KINDS)
def saved(request, tmp_path_factory):
    result, path = KINDS[request.param](), tmp_path_factory.mktemp("xarray") / "result.h5"
    assert (len(result.energy) == 0) == request.param.startswith("empty")
    result.save(path)
    return result, path


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_it_opens_with_named_axes(saved, engine):
    result, path = saved
    converted = result.to_xarray()
    with xarray.open_dataset(path, engine=engine) as opened:
        assert opened.ln_dos.dims == ("energy",)
        assert opened.transition_matrix.dims == ("energy", "delta_energy")
        np.testing.assert_array_equal(opened.ln_dos, result.ln_dos)
        xarray.testing.assert_equal(opened, converted)
        assert {name: opened.attrs[name] for name in converted.attrs} == converted.attrs


def test_every_dataset_is_plain_numbers(saved):
    kinds = set()
    with h5py.File(saved[1]) as file:
        file.visititems(lambda _, item: kinds.add(item.dtype.kind) if hasattr(item, "dtype") else None)
    assert kinds <= set("fiu")
