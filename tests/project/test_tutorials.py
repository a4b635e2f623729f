"""The tutorials: made smaller, and under the slow marker as written, from a wheel in a new environment."""

import os
import re
import subprocess
import sys

import pytest
from pages import DOCS, follow, page

# Each ends by checking its result against a `known` value. The others are tested with their features.
SMALLER = {
    "first-run": {"--size 32 --sweeps 2e5": "--size 8 --sweeps 2e4", "(32, 32,": "(8, 8,"},
    "qubo": {"sites = 100": "sites = 30", "sweeps=2e6": "sweeps=2e5", "known = 6088": "known = 38"},
    "hamiltonian": {"size=3": "size=2", "--sweeps 1e6": "--sweeps 1e5", "< 0.03": "< 0.1"},
    "alloy": {"size=6": "size=4", "--sweeps 4e6": "--sweeps 2e5", "< 0.05": "< 0.1"},
    "moves": {"ORDER = 5": "ORDER = 3", "--sweeps 4e6": "--sweeps 1e5", "known = 2_202_441_792": "known = 8"},
}
TUTORIALS = sorted(SMALLER)


def assert_a_wrong_value_fails(text, folder, launcher):
    check = re.findall(r"^```python\n(?:(?!```).)*\nknown = .*?^```", text, re.S | re.M)[-1]
    with pytest.raises(AssertionError, match="AssertionError"):
        follow(check.replace("known = ", "known = 2 * "), folder, launcher)


def assert_draws_its_figures(text, folder):
    figures = re.findall(r"\]\(images/(\S+\.png)\)", text)
    assert figures and all((folder / name).stat().st_size > 5000 for name in figures)


@pytest.mark.parametrize("name", TUTORIALS)
@pytest.mark.slow
def test_a_tutorial_runs_at_a_small_size(name, tmp_path, mpich_mpirun):
    text = page(f"tutorials/{name}.md")
    for long, short in SMALLER[name].items():
        assert long in text
        text = text.replace(long, short)
    follow(text.replace("mpirun -n 2 ", ""), tmp_path, mpich_mpirun)
    assert_draws_its_figures(text, tmp_path)
    assert_a_wrong_value_fails(text, tmp_path, mpich_mpirun)


@pytest.fixture(scope="module")
def installed(tmp_path_factory, mpich_mpirun):
    """A launcher whose commands are those of a new environment, which has only the wheel."""
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, DOCS.parent], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    (wheel,), programs = folder.glob("*.whl"), folder / "venv" / "bin"
    subprocess.run([programs / "pip", "install", "--quiet", f"{wheel}[mpich]"], check=True)
    return mpich_mpirun.with_settings(PATH=f"{programs}{os.pathsep}{os.defpath}")


@pytest.mark.slow
@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_gives_its_answer_and_its_figure(name, tmp_path, installed):
    text = page(f"tutorials/{name}.md")
    print(follow(text, tmp_path, installed))
    assert_draws_its_figures(text, tmp_path)


@pytest.mark.slow
def test_every_command_of_the_readme_runs_from_a_wheel(tmp_path, installed):
    """With the exchange file and the script of the tutorials that it links to."""
    exchange = re.search(r"```sh\ncat > exchange.out.*?```", page("tutorials/curie-temperature.md"), re.S)[0]
    script = re.search(r"```python\n# ice.py.*?```", page("tutorials/hamiltonian.md"), re.S)[0]
    readme = (DOCS.parent / "README.md").read_text()
    commands = ["mpirun -n 2 python -m tmmc_mpi", *re.findall(r"`(tmmc (?:--|plot ).*?)`", readme)]
    python = re.search(r"```python.*?```", readme, re.S)[0]
    printed = follow("\n".join([exchange, script, python, "```sh", *commands, "```"]), tmp_path, installed)
    assert len(commands) == 8 and printed.count("finished") == 15
