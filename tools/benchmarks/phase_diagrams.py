"""Phase diagrams from one run, and an alloy's free-energy profile beside mchammer's."""

import logging
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from ase.build import bulk
from icet import ClusterExpansion, ClusterSpace
from mchammer.calculators import ClusterExpansionCalculator
from mchammer.ensembles import VCSGCEnsemble
from scipy.integrate import cumulative_trapezoid

import tmmc_mpi

from .runs import launch, print_header, print_row, timed_run, warm_up

logging.getLogger("icet").setLevel(logging.ERROR)

# In eV for each site: neighbours that order, second neighbours that hold L1_0 and L1_2, and triangles.
_PARAMETERS = [0.0, 0.0, 6 * 0.04, 3 * -0.01, 8 * 0.004]
_CUTOFFS, _ELEMENTS = [4.1, 3.0], ["Au", "Cu"]
_ALLOY = f"""
from ase.build import bulk
from icet import ClusterExpansion, ClusterSpace
import tmmc_mpi

space = ClusterSpace(bulk("Au", a=4.0), {_CUTOFFS}, {_ELEMENTS})
atoms = bulk("Au", a=4.0, cubic=True).repeat(3)
atoms.symbols[::2] = "Cu"
model = tmmc_mpi.from_icet(ClusterExpansion(space, {_PARAMETERS}), atoms)
"""
_KAPPA, _PHIS = 200, np.linspace(0.1, -2.1, 45)  # as in icet's tutorial
_COMPOSITIONS = np.linspace(0.05, 0.95, 19)
_TEMPERATURE = 500


def print_gas(scale: float) -> None:
    """Each pair of neighbours binds by 4, which makes it the Ising model, with coexistence at mu = -8."""
    grid, temperatures = tmmc_mpi.Lattice("square", 24), np.array([1.6, 1.8, 2.0])
    gas = tmmc_mpi.Model(grid, [0, 1], [tmmc_mpi.Term(grid.bonds(), [[0, 0], [0, -4]])])
    settings = {"model": gas, "macrostate": 1, "temperature_range": (1.6, 2.0)}
    warm_up(**settings)
    result, seconds = timed_run(**settings, sweeps=5e6 * scale, seed=1)
    table, yang = result.phase_diagram(temperatures), (1 - np.sinh(2 / temperatures) ** -4) ** 0.125
    misses = [table.low - (1 - yang) / 2, table.high - (1 + yang) / 2, table.field + 8]
    print_header("24x24 lattice gas: CPU seconds", "largest miss of gas", "of liquid", "of mu", "warnings")
    print_row(seconds, *np.abs(misses).max(axis=1), len(result.warnings))


def print_diagram(scale: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        script, output = Path(folder, "alloy.py"), Path(folder, "alloy.h5")
        script.write_text(_ALLOY)
        flags = ("--model", script, "--macrostate", "Cu", "--temperature-range", "200:800", "--seed", 1)
        _, elapsed = launch(2, output, *flags, "--target-error", 0.005 / scale**0.5)
        result = tmmc_mpi.load(output)
    table = result.phase_diagram("200:800:25")
    print_header("108 sites, 2 ranks: seconds", "tie lines", "largest error of x", "of mu, eV", "warnings")
    largest = max(table.low_error.max(), table.high_error.max())
    print_row(elapsed, len(table.field), largest, table.field_error.max(), len(result.warnings))


def _mixing_free_energy(composition: Any, free_energy: Any) -> Any:
    """Per site, less the line between the outermost compositions compared."""
    found = np.interp(_COMPOSITIONS, composition, free_energy)
    return found - np.interp(_COMPOSITIONS, _COMPOSITIONS[[0, -1]], found[[0, -1]])


def _by_mchammer(expansion: Any, atoms: Any, sweeps: int, seed: int) -> tuple[Any, float]:
    """Each phi starts from the last one's structure, and leaves out its first tenth."""
    atoms, rows = atoms.copy(), []
    atoms.symbols[:] = "Au"
    calculator, started = ClusterExpansionCalculator(atoms, expansion), time.process_time()
    for number, phi in enumerate(_PHIS):
        settings = {"temperature": _TEMPERATURE, "kappa": _KAPPA, "phis": {"Cu": phi}}
        settings |= {"random_seed": 1000 * seed + number, "trajectory_write_interval": 10**9}
        ensemble = VCSGCEnsemble(atoms, calculator, **settings)
        ensemble.run(sweeps * len(atoms))
        count, slope = ensemble.data_container.get("Cu_count", "free_energy_derivative_Cu")
        rows.append([count[sweeps // 10 :].mean() / len(atoms), slope[sweeps // 10 :].mean()])
        atoms = ensemble.structure
    composition, slope = np.array(rows).T
    free_energy = cumulative_trapezoid(slope, composition, initial=0)
    return _mixing_free_energy(composition, free_energy), time.process_time() - started


def print_gain(scale: float, repeats: int = 5) -> None:
    """Errors are the scatter between seeds, so neither program's bias counts against it."""
    expansion = ClusterExpansion(ClusterSpace(bulk("Au", a=4.0), _CUTOFFS, _ELEMENTS), _PARAMETERS)
    atoms = bulk("Au", a=4.0, cubic=True).repeat(3)
    atoms.symbols[::2] = "Cu"
    settings = {"model": tmmc_mpi.from_icet(expansion, atoms), "macrostate": "Cu"}
    warm_up(**settings, temperature_range=(200, 800))
    ranges = {f"{_TEMPERATURE} K alone": (_TEMPERATURE, _TEMPERATURE), "200 to 800 K": (200, 800)}
    runs: dict[str, list[tuple[Any, float]]] = {"mchammer's VCSGC": []} | {name: [] for name in ranges}
    for seed in range(1, repeats + 1):
        runs["mchammer's VCSGC"].append(_by_mchammer(expansion, atoms, max(10, round(300 * scale)), seed))
        for name, ends in ranges.items():
            result, seconds = timed_run(**settings, temperature_range=ends, sweeps=5e6 * scale, seed=seed)
            table = result.profile(_TEMPERATURE)
            runs[name].append((_mixing_free_energy(table.macrostate, table.free_energy), seconds))
    print_header(f"profile at {_TEMPERATURE} K", "rms error, meV", "least, meV", "CPU seconds", "gain")
    costs = []
    for name, own in runs.items():
        profiles, seconds = np.array([each[0] for each in own]), float(np.mean([each[1] for each in own]))
        variance = profiles[:, 1:-1].var(axis=0, ddof=1).mean()
        costs.append(variance * seconds)
        print_row(name, 1e3 * variance**0.5, 1e3 * profiles.mean(axis=0).min(), seconds, costs[0] / costs[-1])


PARTS = {"gas": print_gas, "diagram": print_diagram, "gain": print_gain}
