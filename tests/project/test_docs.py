"""The examples on the reference pages and in the README run as written, and the pages are complete."""

import h5py
import pytest
from expansions import binary
from pages import DOCS, follow, page
from truth import run

import tmmc_mpi
from tmmc_mpi._plots.figure import ORDER_PANELS, OVERLAP_PANELS, PHASE_PANELS
from tmmc_mpi._plots.panels import PANELS, SETS


@pytest.mark.parametrize("name", ["analysis.md", "file-format.md"])
def test_the_examples_that_read_a_file(name, tmp_path, mpich_mpirun):
    for seed, file in enumerate(("ising.h5", "second.h5")):
        run(size=8, sweeps=2e4, seed=seed, output=tmp_path / file)
    follow(page(name), tmp_path, mpich_mpirun)


def test_the_example_of_a_cluster_expansion(tmp_path, mpich_mpirun):
    binary()[0].write(str(tmp_path / "fit.ce"))
    follow(page("alloys.md").replace("--target-error 0.02", "--sweeps 3e4"), tmp_path, mpich_mpirun)
    assert (tmp_path / "alloy.png").exists()


@pytest.mark.slow
def test_the_examples_of_hamiltonians(tmp_path, mpich_mpirun):
    follow(page("hamiltonians.md"), tmp_path, mpich_mpirun)
    assert (tmp_path / "magnet.png").exists()


def test_the_example_of_a_qubo(tmp_path, mpich_mpirun):
    assert follow(page("coupling-files.md"), tmp_path, mpich_mpirun).startswith("-2.0")


def test_the_readmes_examples(tmp_path, mpich_mpirun):
    python = (DOCS.parent / "README.md").read_text().replace("```sh", "```text")
    printed = follow(python, tmp_path, mpich_mpirun)
    assert printed.count("Peak(") == 2 and "nan" not in printed


def test_every_public_name_and_panel_is_described():
    names = [name for name in dir(tmmc_mpi.Result) if not name.startswith("_")]
    assert [name for name in [*names, *PANELS, *SETS] if f"`{name}" not in page("analysis.md")] == []
    manual = "".join(path.read_text() for path in DOCS.glob("*.md"))
    assert [
        name for name in [*ORDER_PANELS, *OVERLAP_PANELS, *PHASE_PANELS] if f"`{name}`" not in manual
    ] == []


def test_everything_at_a_files_root_is_described(tmp_path):
    run(size=4, joint=True, sweeps=1e4, output=tmp_path / "joint.h5")
    with h5py.File(tmp_path / "joint.h5") as file:
        names = [*(f"/{name}" for name in file), *file.attrs]
    assert [name for name in names if f"`{name}`" not in page("file-format.md")] == []
