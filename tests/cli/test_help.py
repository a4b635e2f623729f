"""Help in groups, and the templates."""

import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import tmmc_mpi
from tmmc_mpi._cli._commands import COMMANDS, tmmc
from tmmc_mpi._cli._help import flag_groups
from tmmc_mpi._settings.job import Job, flag

JOBS = Path(__file__).parents[2] / "jobs"


def printed(*words):
    return CliRunner().invoke(tmmc, words, catch_exceptions=False).stdout


def test_every_command_is_listed_once_with_a_whole_sentence():
    unwrapped = re.sub(r"\n {6,}", " ", printed("--help"))
    assert re.findall(r"^  (\w+)  +[A-Z].*[^.]\.$", unwrapped, re.M) == list(COMMANDS)


def test_every_flag_is_listed_once_and_the_everyday_ones_first():
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", printed("run", "--help"), re.M)
    assert sorted(listed) == sorted([*map(flag, Job.model_fields), "--help"])
    assert {"--model", "--size", "--temperature-range", "--target-error", "--output"} < set(listed[:8])


@pytest.mark.parametrize(
    ("before", "companion"),
    [("size", "boundary"), ("sign", "couplings"), ("estimator", "walker"), ("output", "walltime")],
)
def test_a_new_setting_joins_the_topic_that_it_follows(before, companion):
    settings = list(Job.model_fields)
    settings.insert(settings.index(before) + 1, "new")
    assert [companion in names for names in flag_groups(settings).values() if "new" in names] == [True]


def test_every_shipped_file_is_listed_and_printed_whole():
    purposes = dict(line.split(maxsplit=1) for line in printed("template").splitlines())
    assert sorted(purposes) == sorted(path.name for path in JOBS.iterdir())
    for path in JOBS.iterdir():
        assert printed("template", path.name) == printed("template", path.stem) == path.read_text()


def test_an_unknown_template_gets_the_nearest():
    with pytest.raises(tmmc_mpi.InputError, match="did you mean 'requeue'"):
        printed("template", "requeu")
