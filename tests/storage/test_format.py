"""Files of every released format version open whole, and can be merged and continued."""

import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from launchers import slow
from program import tmmc
from scipy.special import spherical_in
from truth import assert_agrees, assert_within_errors, enumerated, run

import tmmc_mpi
from tmmc_mpi import exact
from tmmc_mpi._storage.format import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Each holds its own job. Those named "stopped" were stopped after a few rounds.
FILES = sorted(FIXTURES.glob("format-*/*.h5"))
ARRAYS = ("energy", "ln_dos", "ln_dos_error", "delta_energy", "transition_matrix", "histogram", "hits")


def each(files):
    return pytest.mark.parametrize("path", files, ids=lambda path: f"{path.parent.name}-{path.stem}")


def settings_of(path):
    return tomllib.loads(tmmc_mpi.load(path).job)


def assert_right(result, settings):
    if settings["model"] == "xy":
        table, truth = result.thermodynamics([2.0]), exact.xy_chain_thermodynamics(4, [2.0])["energy"]
    elif settings["model"] in ("heisenberg", "blume-capel"):
        table, truth = result.thermodynamics([2.0]), energy_at_2(settings["model"])
    elif "bin-width" in settings or "temperature-range" in settings:
        table, truth = result.thermodynamics([9.0]), exact.ising_square_thermodynamics(4, 4, [9.0])["energy"]
    else:
        return assert_agrees(result, enumerated(**settings), precision=0.1)
    return assert_within_errors(table.energy, table.energy_error, truth, precision=0.02)


def energy_at_2(model):
    """Per site: of the Heisenberg ring of 4 by its transfer operator, and of 3x3 Blume-Capel at D = 1."""

    def ln_z(beta):
        if model == "heisenberg":
            orders = np.arange(20)
            return np.log((2 * orders + 1) @ spherical_in(orders, beta) ** 4) / 4
        spins = np.indices((3,) * 9).reshape(3, 3, -1) - 1
        energy = (spins * (spins - np.roll(spins, 1, 0) - np.roll(spins, 1, 1))).sum(axis=(0, 1))
        return np.log(np.exp(-beta * energy).sum()) / 9

    return (ln_z(0.5 - 1e-5) - ln_z(0.5 + 1e-5)) / 2e-5


def test_every_version_has_files():
    assert {path.parent.name for path in FILES} == {f"format-{n}" for n in range(1, FORMAT_VERSION + 1)}


@each(FILES)
def test_an_old_file_gives_the_numbers_that_it_holds(path, tmp_path):
    tmmc_mpi.load(path).save(tmp_path / "again.h5")
    with h5py.File(path) as file:
        assert f"format-{file.attrs['format_version']}" == path.parent.name
        for result in (tmmc_mpi.load(path), tmmc_mpi.load(tmp_path / "again.h5")):
            assert result.status == file.attrs["status"]
            for name in ARRAYS:
                np.testing.assert_allclose(getattr(result, name), file[name], rtol=1e-12)
    if result.status == "finished":
        assert_right(result, settings_of(path))
        assert result.thermodynamics(2.0).magnetization_error[0] > 0


@each([path for path in FILES if path.stem != "merged"])
def test_an_old_file_can_be_continued(path, tmp_path):
    before, settings = tmmc_mpi.load(path), settings_of(path)
    settings["sweeps"] *= 5
    after = run(**settings, output=shutil.copy(path, tmp_path))
    assert after.sweeps_done == pytest.approx(settings["sweeps"], rel=1e-3)
    assert after.progress()["walker"] == before.progress()["walker"]
    assert after.progress()["rounds"] > before.progress()["rounds"] > 0
    assert before.status != "finished" or (after.hits > before.hits).all()
    assert_right(after, settings)


@each([path for path in FILES if tmmc_mpi.load(path).sweeps_done])
def test_an_old_file_merges_with_a_new_run(path):
    old = tmmc_mpi.load(path)
    settings = settings_of(path) | {"seed": 99, "walker": old.progress()["walker"]}
    new = run(**settings)
    merged = tmmc_mpi.merge(path, new)
    assert merged.sweeps_done == old.sweeps_done + new.sweeps_done
    assert_right(merged, settings)


@pytest.mark.parametrize("name", ["ladder", *slow("nfold", "vector", "binned")])
def test_a_file_of_the_first_format_resumes_on_other_ranks(name, tmp_path, mpich_mpirun):
    path = shutil.copy(FIXTURES / "format-1" / f"{name}-stopped.h5", tmp_path / "tmmc.h5")
    before, settings = tmmc_mpi.load(path), settings_of(path)
    (tmp_path / "job.toml").write_text(before.job)
    tmmc("job.toml", "--sweeps", 5 * settings["sweeps"], ranks=3, launcher=mpich_mpirun, cwd=tmp_path)
    after = tmmc_mpi.load(path)
    assert after.progress()["ranks"] == 3 != before.progress()["ranks"]
    assert_right(after, settings)
