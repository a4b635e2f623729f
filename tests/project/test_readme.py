"""Every command of the README runs as written, from an installation outside the checkout."""

import json
import re

import pytest
from pages import DOCS, follow, page

README = (DOCS.parent / "README.md").read_text()


def test_the_python_example(tmp_path, mpich_mpirun):
    printed = follow(README.replace("```sh", "```text"), tmp_path, mpich_mpirun)
    assert printed.count("Peak(") == 2 and "nan" not in printed


@pytest.mark.slow
@pytest.mark.parametrize("installation", ["from_wheel", "from_git"])
def test_every_command_runs_and_the_folders_give_their_transitions(installation, tmp_path, request):
    exchange = re.search(r"```sh\ncat > exchange.out.*?```", page("tutorials/curie-temperature.md"), re.S)[0]
    script = re.search(r"```python\n# ice.py.*?```", page("tutorials/hamiltonian.md"), re.S)[0]
    python = re.search(r"```python.*?```", README, re.S)[0]
    jobs = [re.search(r"^mpirun -n 4 (.*?) +#", README, re.M)[1], *re.findall(r"`(tmmc --.*?)`", README)]
    readers = re.findall(r"`(tmmc \w+ .*?)`", README)
    known = {"critical": 2.269185, "magnet": 167.45, "glass": 1.102}
    commands = [
        *(f"mpirun -n 2 {job} --seed 1" for job in jobs),
        *readers,
        *(f"tmmc scaling {folder} --json > {folder}.json" for folder in known),
    ]
    text = "\n".join([exchange, script, python, "```sh", *commands, "```"])
    printed = follow(text, tmp_path, request.getfixturevalue(installation))

    assert (len(jobs), len(readers), printed.count("finished")) == (7, 5, 15)
    assert {figure.stem for figure in tmp_path.glob("*.png")} == {"ising", "phases", "collapse"}
    for folder, temperature in known.items():
        found = json.loads((tmp_path / f"{folder}.json").read_text())
        assert abs(found["temperature"] - temperature) < 3 * found["temperature_error"] < temperature
