"""Inputs past a limit are refused before their memory is taken."""

import resource
import subprocess
import sys

import pytest

CUSTOM = "sites=2, start=None, energy=None, propose=None, apply=None, energy_range=(0, 1), step=1"
CASES = {
    "values": ("tm.Model(4, range(10**9), [])", "2 to 255"),
    "move": (f"tm.CustomModel({CUSTOM}, move_size=10**10)", "past the limit"),
    "cell": ("tm.Lattice(vectors=[(1, 0), (1, 1e-7)], size=4).bonds()", "independent"),
    "jobs": ("tm.run(vary={'size': range(4, 10**9)}, output='study')", "past the limit"),
    "exchange": ("open('exchange.out', 'w').close(); tm.from_tb2j('exchange.out', 4)", "exchange.out"),
}


@pytest.mark.parametrize(("code", "cause"), CASES.values(), ids=CASES)
def test_the_cause_is_named_within_a_gigabyte(code, cause, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", f"import tmmc_mpi as tm; {code}"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
    )
    last = done.stderr.splitlines()[-1]
    assert "InputError" in last and cause in last
