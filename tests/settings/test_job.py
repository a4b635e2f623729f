"""Settings, from job files and from flags."""

import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tmmc_mpi import InputError
from tmmc_mpi._cli.run import output_of
from tmmc_mpi._settings.job import make_job
from tmmc_mpi._settings.job_file import read_job_file

JOBS = Path(__file__).parents[2] / "jobs"

POSITIVE = st.floats(1e-9, 1e15)
SIDE = st.integers(2, 999)
MODELS = st.one_of(
    st.fixed_dictionaries({}, optional={"coupling": POSITIVE, "bin_width": POSITIVE, "joint": st.booleans()}),
    st.fixed_dictionaries({"coupling": st.lists(POSITIVE, min_size=1, max_size=3), "field": POSITIVE}),
    st.fixed_dictionaries({"model": st.just("blume-capel"), "crystal_field": POSITIVE}),
    st.fixed_dictionaries({"model": st.just("potts"), "states": st.integers(2, 255)}),
    st.fixed_dictionaries({"model": st.just("spin-glass"), "disorder_seed": st.integers(0, 2**63 - 1)}),
)
LATTICES = st.one_of(
    st.fixed_dictionaries({"size": st.lists(SIDE, min_size=1, max_size=3)}),
    st.fixed_dictionaries({"size": SIDE, "lattice": st.sampled_from(["chain", "cubic", "honeycomb"])}),
)
METHODS = st.fixed_dictionaries(
    {},
    optional={
        "seed": st.integers(0, 2**63 - 1),
        "sweeps": POSITIVE,
        "stage1_sweeps": POSITIVE,
        "target_error": POSITIVE,
        "algorithm": st.integers(0, 12) | st.just("wang-landau"),
        "energy_range": st.sampled_from(["-12.5:3", ":0", "-1e3:"]),
        "boundary": st.just("open"),
        "both_halves": st.booleans(),
    },
)


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=["too_slow"])
@given(MODELS, LATTICES, METHODS)
def test_a_jobs_toml_makes_the_same_job(model, lattice, method):
    def meaning(job):
        written = job.model_dump(exclude={"size", "lattice", "sweeps"})
        return written, job.sides, job.lattice_name, job.sweep_limit

    job = make_job(model | lattice | method)
    assert meaning(make_job(tomllib.loads(job.to_toml()))) == meaning(job)


@pytest.mark.parametrize("path", sorted(JOBS.glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_job_files_are_valid(path):
    make_job(read_job_file(path))


@pytest.mark.parametrize(
    ("text", "seconds"), [("90s", 90), ("1.5 h", 5400), ("01:02:03", 3723), ("2-00:00:01", 172801)]
)
def test_durations(text, seconds):
    assert make_job({"walltime": text}).walltime == seconds


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"walltime": "10:00"}, "ambiguous"),
        ({"checkpoint_every": "0s"}, "greater than 0"),
        ({"size": "1x8"}, "at least 2"),
        ({"size": "2x2x2x2"}, "one to three sides"),
        ({"size": "8x8", "lattice": "cubic"}, "3 side"),
        ({"sweeps": "nan"}, "expected a number"),
        ({"sweeps": -1}, "--sweeps -1"),
        ({"seed": 1.5}, "whole number"),
        ({"model": "isng"}, "did you mean 'ising'"),
        ({"model": "heisenburg"}, "did you mean 'heisenberg'"),
        ({"model": "blume"}, "did you mean 'blume-capel'"),
        ({"model": "sherrington"}, "choose from ising"),
        ({"model": "dimer"}, "choose from ising"),
        ({"lattice": "hcp"}, "choose from chain"),
        ({"lattice": "rectangular"}, "choose from chain"),
        ({"model": "clock"}, "needs --states"),
        ({"crystal_field": 1}, "needs --model blume-capel"),
        ({"coupling": "1,,2"}, "one for each shell"),
        ({"coupling": [0, 0]}, "neither zero"),
        ({"model": "mine.py", "field": 1}, "leave out --field"),
        ({"energy_range": "5:1"}, "LO must be below HI"),
    ],
    ids=str,
)
def test_a_bad_value_is_explained(setting, message):
    with pytest.raises(InputError, match=message):
        make_job(setting)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size = 32x32", "not valid TOML.*line 1"),
        ("# to do", "no settings"),
        ("[run]\nsize = 8", "top-level"),
        ("target-error = 1\ntarget_error = 2", "twice"),
    ],
)
def test_a_bad_job_file_is_explained(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_job_file(tmp_path / "job.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_job_file_may_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "job.toml").write_bytes('# Néel\r\nsize = "8x8"\r\nwalltime = 01:30:00'.encode(encoding))
    assert make_job(read_job_file(tmp_path / "job.toml")) == make_job({"size": "8x8", "walltime": "90m"})


def test_inputs_are_found_beside_the_job_file(tmp_path):
    (tmp_path / "job.toml").write_text('couplings = "bonds.txt"')
    (tmp_path / "bonds.txt").touch()
    assert read_job_file(tmp_path / "job.toml") == {"couplings": tmp_path / "bonds.txt"}


def test_flags_override_the_job_file():
    job_file = str(JOBS / "ising64.toml")
    assert output_of([]) == Path("tmmc.h5")
    assert output_of(["run", job_file]) == Path("ising64.h5")
    assert output_of([job_file, "-o", "mine.h5"]) == Path("mine.h5")
