"""Every example runs, at a small size, and draws its figure."""

import runpy

import pytest
from custom_models import EXAMPLES

SMALL_SIZES = {"alloy": 2, "hp_protein": 9, "lennard_jones": 12, "queens": 6}
DEFAULT_SIZE = 4


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda script: script.stem)
def test_an_example_answers_its_question_and_draws_a_figure(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr("sys.argv", [str(script), str(SMALL_SIZES.get(script.stem, DEFAULT_SIZE))])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()
    assert [figure for figure in tmp_path.glob("*.png") if figure.stat().st_size > 5000]
