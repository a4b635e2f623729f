"""What a job says in its log, whichever loop runs it."""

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


def test_every_line_of_a_varied_job_names_it_and_is_written_at_once(monkeypatch):
    writes = []
    monkeypatch.setattr("sys.stderr.write", writes.append)
    tmmc_mpi.run(vary="size=8,12", sweeps=20, seed=1)
    tmmc_mpi.run(size=8, sweeps=20, seed=1)
    assert all(text.endswith("\n") for text in writes if text)
    warnings = {text.split(": ")[1][:7] for text in writes if text.startswith("Warning")}
    assert {"size=8", "size=12"} < warnings
    assert [text.split()[2] for text in writes if " at stage " in text][:2] == ["size=8:", "size=12:"]
