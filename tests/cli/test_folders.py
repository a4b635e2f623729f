"""The commands that take the folder that --vary wrote, and what they say of a range of temperatures."""

from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from program import only_error, tmmc
from truth import run

import tmmc_mpi
from tmmc_mpi._cli._reading import files_in


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    run(vary="size=24,6", temperature_range="2.4:2.6", sweeps=3e6, output=folder)
    return folder


def test_a_folders_files_come_in_the_order_of_their_numbers(tmp_path):
    names = [
        "J=-1,size=8",
        "J=-0.5,size=8",
        "J=0.25,size=8",
        "J=0.25,size=16",
        "J=0.5,size=8",
        "other-2",
        "other-10",
    ]
    for name in names:
        (tmp_path / f"{name}.h5").touch()
    assert [file.stem for file in files_in([tmp_path, Path("last.h5")])] == [*names, "last"]


def test_a_folder_is_drawn_without_a_word(folder, tmp_path):
    assert not tmmc("plot", folder, "--panels", "specific-heat", "-o", tmp_path / "heat.svg").stderr
    drawn = (tmp_path / "heat.svg").read_text()
    assert 0 < drawn.index("6x6 square") < drawn.index("24x24 square")


def test_overlaid_curves_keep_to_the_range_that_was_asked_for(folder):
    plt.switch_backend("agg")
    small, large = map(tmmc_mpi.load, files_in([folder]))
    assert small.thermodynamics().temperature.min() < 1.5
    lines = tmmc_mpi.plot(small, large, panels="specific-heat").axes[0].lines
    plt.close("all")
    assert [line.get_xdata()[[0, -1]] for line in lines] == [pytest.approx([2.4, 2.6], abs=0.002)] * 2


def test_a_closed_range_has_no_entropy_and_that_is_no_warning(folder):
    said = tmmc("thermo", folder / "size=24.h5").stderr
    assert said.startswith("Note: ") and "no upper end fixes it" in said
    assert "Warning" not in said


def test_a_command_for_one_file_names_one_in_the_folder(folder):
    assert f"such as {folder / 'size=24.h5'}" in only_error(tmmc("check", folder, status=2).stderr)


def test_a_folder_of_seeds_is_merged(tmp_path):
    run(size=4, vary="seed=1,2,3", sweeps=1e4, output=tmp_path / "seeds")
    assert "from 3 runs" in tmmc("merge", "seeds", "-o", "all.h5", cwd=tmp_path).stdout


def test_a_name_that_the_system_refuses_gets_one_message(tmp_path):
    only_error(tmmc("plot", "x" * 300, "-o", "figure.png", status=2, cwd=tmp_path).stderr)
