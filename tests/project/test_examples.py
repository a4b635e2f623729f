"""Every example runs at a small size, checks its result against a known value, and draws its figure."""

import re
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
    assert capsys.readouterr().out.strip() and re.search(r"^ *assert ", script.read_text(), re.M)
    assert [figure for figure in tmp_path.glob("*.png") if figure.stat().st_size > 5000]


@pytest.mark.parametrize(
    ("name", "right", "wrong"), [("queens", "6: 4,", "6: 5,"), ("hp_protein", "9: -2", "9: -4")]
)
@pytest.mark.slow
def test_an_example_fails_on_a_wrong_value(name, right, wrong, tmp_path, monkeypatch):
    (script := tmp_path / f"{name}.py").write_text(
        (EXAMPLES / f"{name}.py").read_text().replace(right, wrong)
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr("sys.argv", [str(script), str(SMALL_SIZES[name])])
    with pytest.raises(AssertionError):
        runpy.run_path(str(script), run_name="__main__")
