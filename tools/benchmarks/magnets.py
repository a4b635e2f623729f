"""The cost of a move for a cubic magnet with DM vectors and anisotropy, beside Spirit's.

tools/benchmark.py magnets --spirit PYTHON, where that interpreter can import `spirit`.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import click
import numpy as np

import tmmc_mpi as tm

from .runs import print_header, print_row, quietly, seconds_per_move, timed_run, warm_up

_EXCHANGE, _DM, _ANISOTROPY = 10.0, 1.0, 0.5  # meV, with each bond counted once
_RANGE = 140.0, 220.0  # kelvin, around T_c
_SWEEPS, _SPIRIT_SWEEPS = 2e5, 2000  # about a second each, on 12^3 sites


def chiral_magnet(side: int) -> tm.Model:
    """E = -sum J s_i . s_j - D r_ij . (s_i x s_j) - K s_z^2."""
    grid = tm.Lattice("cubic", side)
    terms = [tm.Term(np.hstack([grid.singles()] * 2), np.diag([0, 0, -_ANISOTROPY]))]
    for axis in np.eye(3):
        crossed = np.cross(axis, np.eye(3))
        terms.append(tm.Term(grid.clusters([0 * axis, axis]), -_EXCHANGE * np.eye(3) - _DM * crossed))
    return tm.Model(grid, tm.UnitVectors(3), terms, units="meV")


def _spirit(python: Path, side: int, sweeps: float) -> float:
    script = Path(__file__).with_name("spirit_peer.py")
    arguments = map(str, (side, _EXCHANGE, _DM, _ANISOTROPY, np.mean(_RANGE), sweeps))
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [python.absolute(), "-I", script, *arguments],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise SystemExit(done.stderr)
    return float(done.stdout.rpartition("found ")[2].split()[0])


@click.command(help=__doc__)
@click.option("--spirit", type=click.Path(exists=True, path_type=Path), help="Default: leave Spirit out.")
@click.option("--size", default=12, show_default=True, type=click.IntRange(3))
@click.option("--repeats", default=3, show_default=True, type=click.IntRange(1))
@click.option("--length", default=1.0, type=click.FloatRange(0, min_open=True), help="Scales every run.")
def main(spirit: Path | None, size: int, repeats: int, length: float) -> None:
    settings = {"model": chiral_magnet(size), "temperature_range": _RANGE}
    warm_up(**settings)
    seconds: dict[str, list[float]] = {"tmmc-mpi": []}
    for seed in range(repeats):
        with quietly():
            result, _ = timed_run(**settings, stage1_sweeps=3e4, sweeps=_SWEEPS * length, seed=seed)
        seconds["tmmc-mpi"].append(seconds_per_move(result))
        if spirit:
            seconds.setdefault("Spirit", []).append(_spirit(spirit, size, _SPIRIT_SWEEPS * length))
    print_header(f"{size}^3 sites", "ns a move", "ratio")
    for name, values in seconds.items():
        print_row(name, 1e9 * np.median(values), np.median(values) / np.median(seconds["tmmc-mpi"]))


if __name__ == "__main__":
    main()
