"""The MPI launchers and the throwaway Slurm cluster that tests run under.

A test that takes `launcher` runs under Open MPI by srun, and as a slow test also under MPICH and by mpirun.
What is not installed is skipped, or fails if TMMC_REQUIRE_CLUSTER=1.

PYTEST_DONT_REWRITE: tests may import this module before pytest loads it as a plugin.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn

import pytest

LOCAL_SLURM = Path(__file__).with_name("local-slurm")
SLURM_PROGRAMS = ("slurmctld", "slurmd", "munged", "mungekey", "sbatch", "srun")
OPEN_MPI_SETTINGS = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


@dataclass(frozen=True)
class Launcher:
    """Use as `subprocess.run([*launcher.command(2), program], env=launcher.environment)`."""

    words: tuple[str, ...]
    settings: dict[str, str] = field(default_factory=dict)

    def command(self, ranks: int) -> list[str]:
        return [*self.words, "-n", str(ranks)]

    @property
    def environment(self) -> dict[str, str]:
        # A real cluster's variables must not steer the tests' jobs.
        ours = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "SBATCH_", "SQUEUE_"))}
        return ours | self.settings

    def with_settings(self, **settings: str) -> "Launcher":
        return replace(self, settings=self.settings | settings)


def absent(reason: str) -> NoReturn:
    if os.environ.get("TMMC_REQUIRE_CLUSTER") == "1":
        pytest.fail(f"{reason}, and TMMC_REQUIRE_CLUSTER is set", pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def slurm() -> Iterator[dict[str, str]]:
    """The settings that point Slurm's commands at a running cluster. Each xdist worker gets its own."""
    if missing := [program for program in SLURM_PROGRAMS if not shutil.which(program)]:
        absent(f"Slurm is absent (no {missing[0]}): apt-get install slurmctld slurmd slurm-client munge")
    if os.geteuid() != 0:
        absent("the throwaway Slurm cluster needs root")
    # The cluster lives until `cat` loses its input, so it ends even if pytest is killed.
    command = [str(LOCAL_SLURM), "sh", "-c", 'echo "$SLURM_CONF"; exec cat']
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=Launcher(()).environment
    ) as cluster:
        assert cluster.stdout is not None
        configuration = cluster.stdout.readline().strip()
        assert configuration, "the throwaway Slurm cluster did not start"
        yield {"SLURM_CONF": configuration}


@pytest.fixture(scope="session")
def mpich_mpirun() -> Launcher:
    mpirun = Path(sys.executable).with_name("mpiexec.hydra")
    if not mpirun.exists():
        absent("MPICH is absent: pip install '.[mpich]'")
    return Launcher((str(mpirun),))


@pytest.fixture(scope="session")
def openmpi_mpirun() -> Launcher:
    if not shutil.which("mpirun.openmpi"):
        absent("Open MPI is absent: apt-get install openmpi-bin")
    return Launcher(("mpirun.openmpi",), OPEN_MPI_SETTINGS)


@pytest.fixture(scope="session")
def mpich_srun(mpich_mpirun: Launcher, slurm: dict[str, str]) -> Launcher:
    return Launcher(("srun", "--overcommit", "--mpi=pmi2"), mpich_mpirun.settings | slurm)


@pytest.fixture(scope="session")
def openmpi_srun(openmpi_mpirun: Launcher, slurm: dict[str, str]) -> Launcher:
    launcher = Launcher(("srun", "--overcommit", "--mpi=pmix"), openmpi_mpirun.settings | slurm)
    trial = subprocess.run([*launcher.command(1), "true"], env=launcher.environment, timeout=60)
    if trial.returncode != 0:
        absent("srun cannot load PMIx: apt-get install libpmix-dev")
    return launcher


LAUNCHERS = ("mpich_mpirun", "openmpi_mpirun", "mpich_srun", "openmpi_srun")


def slow(*values):
    """Parameters that only the slow tests try."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.fixture(params=[*slow(*LAUNCHERS[:-1]), LAUNCHERS[-1]])
def launcher(request: pytest.FixtureRequest) -> Launcher:
    """Each launcher in turn. For fewer, parametrize `launcher` with their names and `indirect=True`."""
    return request.getfixturevalue(request.param)
