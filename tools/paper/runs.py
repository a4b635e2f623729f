"""Runs in the paper's set-up. They are kept in a folder, so that each is made once and serves many tables."""

import io
from contextlib import redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import tmmc_mpi
from tmmc_mpi import Result, exact

_PAPER_SETUP = {"estimator": "unweighted", "histogram": "flat", "both_halves": True, "windows": 1}


@dataclass(frozen=True)
class Runs:
    folder: Path
    longest: float  # moves in one run; longer ones are left out
    budget: float  # moves for one entry of a table, over all its seeds
    fewest_seeds: int = 1  # whatever they cost: one run's error scatters by half

    def seeds(self, moves: float, most: int = 16) -> range:
        """As many as the budget allows."""
        count = min(most, max(self.fewest_seeds, round(self.budget / moves)))
        return range(1, count + 1) if moves <= self.longest else range(0)

    def run(self, label: str, **settings: Any) -> Result:
        path = self.folder / f"{label}.h5"
        if path.exists() and (kept := tmmc_mpi.load(path)).status in ("finished", "incomplete"):
            return kept
        with redirect_stderr(io.StringIO()):  # short runs and poor rates are the point here, and all warn
            return tmmc_mpi.run(**_PAPER_SETUP | settings, output=path, quiet=True)

    def method(self, method: str, side: int, sweeps: float, seed: int, walker: str = "nfold") -> Result:
        """On the square Ising lattice: "two-stage", or one algorithm alone."""
        settings: dict[str, Any] = {"algorithm": method, "stage1_sweeps": sweeps, "sweeps": 0}
        if method == "two-stage":
            settings = {"stage1_sweeps": sweeps, "sweeps": sweeps}
        elif method == "-1":
            settings = {"algorithm": method, "start_from": self._exact_table(side), "sweeps": sweeps}
        elif method.startswith("wang-landau"):
            settings["estimator"] = None
        label = f"L{side}_{method}_{walker}_{sweeps:.0e}_{seed}"
        return self.run(label, size=side, seed=seed, walker=walker, **settings)

    def _exact_table(self, side: int) -> Path:
        path = self.folder / f"L{side}_exact.txt"
        if not path.exists():
            np.savetxt(path, np.column_stack(exact.ising_square(side, side)))
        return path
