"""The seconds that a tiny job of each kind takes, from an empty kernel cache and then again."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from .runs import print_header, print_row

_QUEENS = Path(__file__).parents[2] / "examples" / "queens.py"
_HEAD = "import tmmc_mpi as tm\ngrid = tm.Lattice('square', 4)\n"
SCRIPTS = {
    "alloy.py": _HEAD + "pairs = tm.Term(grid.bonds(), [[1, 0], [0, 1]])\n"
    "model = tm.Model(grid, ['A', 'B'], pairs, composition={'A': 8, 'B': 8})",
    "queens.py": f"import runpy\nmodel = runpy.run_path({str(_QUEENS)!r})['queens'](6)",
}
_IN_A_RANGE = "--temperature-range 2:3 --sweeps 1e4"
JOBS = {
    "Ising, `nfold`": "--size 4 --sweeps 1e3",
    "Ising, `vector`": "--size 4 --walker vector --sweeps 1e4",
    "Ising, `ladder`": f"--size 4 {_IN_A_RANGE}",
    "Ising, `cluster`": f"--size 8 --walker cluster {_IN_A_RANGE}",
    "Potts": "--model potts --states 3 --size 4 --sweeps 1e3",
    "Gaussian glass": f"--model spin-glass --disorder gaussian --size 4 {_IN_A_RANGE}",
    "XY": f"--model xy --size 4 {_IN_A_RANGE}",
    "Anisotropic magnet": f"--model heisenberg --anisotropy 0.2 --size 4 {_IN_A_RANGE}",
    "Blume-Capel": f"--model blume-capel --size 4 {_IN_A_RANGE}",
    "Alloy": f"--model alloy.py {_IN_A_RANGE}",
    "Phase diagram": f"--model blume-capel --size 4 --macrostate vacancies {_IN_A_RANGE}",
    "Structure factor": f"--size 4 --measure structure-factor {_IN_A_RANGE}",
    "16 glasses, with overlaps": f"--model spin-glass --size 4 --samples 16 --measure overlap {_IN_A_RANGE}",
    "Custom model": "--model queens.py --sweeps 1e3",
}


def timed(flags: str, folder: Path) -> tuple[float, str]:
    """The whole command's seconds on one rank, and what it said on standard error."""
    words = [sys.executable, "-m", "tmmc_mpi", *flags.split(), "--seed", "1", "--overwrite"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    started = time.perf_counter()
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr)
    return time.perf_counter() - started, done.stderr


@click.command(help=__doc__)
@click.argument("words", nargs=-1)
def main(words: tuple[str, ...]) -> None:
    print_header("Job", "First run", "Later runs", "Says that it compiles")
    for name, flags in JOBS.items():
        if words and not any(word.lower() in name.lower() for word in words):
            continue
        with tempfile.TemporaryDirectory() as folder:
            for file, text in SCRIPTS.items():
                Path(folder, file).write_text(text)
            cold, said = timed(flags, Path(folder))
            warm = min(timed(flags, Path(folder))[0] for _ in range(2))
        print_row(name, f"{cold:.1f}", f"{warm:.1f}", "yes" if "Compiling" in said else "no")
