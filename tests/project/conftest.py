"""Launchers whose commands are those of a new environment, which has only the package and what it needs."""

import os
import subprocess
import sys

import pytest
from pages import DOCS


def installed(source, folder, launcher):
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    programs = folder / "venv" / "bin"
    subprocess.run([programs / "pip", "install", "--quiet", f"tmmc-mpi[mpich] @ {source}"], check=True)
    return launcher.with_settings(PATH=f"{programs}{os.pathsep}{os.defpath}")


@pytest.fixture(scope="session")
def from_wheel(tmp_path_factory, mpich_mpirun):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, DOCS.parent], check=True)
    return installed(next(folder.glob("*.whl")).as_uri(), folder, mpich_mpirun)


@pytest.fixture(scope="session")
def from_git(tmp_path_factory, mpich_mpirun):
    if not (DOCS.parent / ".git").exists():
        pytest.skip("this is not a git checkout")
    return installed(f"git+file://localhost{DOCS.parent}", tmp_path_factory.mktemp("git"), mpich_mpirun)
