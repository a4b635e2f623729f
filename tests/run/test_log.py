"""A job says once that it is compiling, whichever loop runs it."""

import pytest

import tmmc_mpi
from tmmc_mpi._kernels import compiling


@pytest.mark.parametrize("settings", [{}, {"samples": 8}], ids=["run", "study"])
@pytest.mark.parametrize("quiet", [False, True])
def test_compiling_is_announced_once(settings, quiet, monkeypatch, capsys):
    def not_in_the_cache(factory, *constants):
        compiling.announce_compiling()
        return compiling.kernel(factory, *constants)

    for module in ("_walkers.ladder.walker", "_samples.lanes.bits"):
        monkeypatch.setattr(f"tmmc_mpi.{module}.kernel", not_in_the_cache)
    job = {"model": "spin-glass", "size": 4, "walker": None if settings else "ladder", "sweeps": 1e3}
    tmmc_mpi.run(**job, **settings, seed=1, quiet=quiet)
    assert capsys.readouterr().err.count("Compiling the kernels") == (not quiet)
