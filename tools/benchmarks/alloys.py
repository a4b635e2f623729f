"""Alloys beside icet's mchammer. The two take turns on one core."""

import itertools
import logging
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from ase.build import bulk
from icet import ClusterExpansion, ClusterSpace
from mchammer.calculators import ClusterExpansionCalculator
from mchammer.ensembles import CanonicalEnsemble, WangLandauEnsemble
from scipy.special import logsumexp

import tmmc_mpi

from .runs import launch, print_header, print_row, quietly, seconds_per_move, timed_run, warm_up

logging.getLogger("icet").setLevel(logging.ERROR)

_PAIR_ENERGY = 0.01  # eV, of a pair of like neighbours
# Records so far apart cost mchammer nothing. Only at one of them does it see that it has converged.
_RECORD_INTERVAL = 50_000
_MOST_STEPS = 20_000_000
_FOUR_ELEMENTS = """
import numpy as np
import tmmc_mpi as tm

lattice = tm.Lattice("bcc", size=8)
tables = np.random.default_rng(1).normal(size=(2, 4, 4)) * np.array([0.02, 0.01])[:, None, None]
terms = [tm.Term(lattice.bonds(shell), (table + table.T) / 2) for shell, table in enumerate(tables, 1)]
elements = ["Nb", "Mo", "Ta", "W"]
model = tm.Model(lattice.sites, elements, terms, composition=dict.fromkeys(elements, 256), units="eV")
"""


def _half_and_half(cutoffs: list[float], cells: int) -> tuple[Any, Any]:
    atoms = bulk("Au", a=4.0, cubic=True).repeat(cells)
    atoms.symbols[np.random.default_rng(0).permutation(len(atoms))[: len(atoms) // 2]] = "Cu"
    return ClusterSpace(bulk("Au", a=4.0), cutoffs, ["Au", "Cu"]), atoms


def _timed_steps(kind: Any, expansion: Any, atoms: Any, steps: int, **settings: Any) -> tuple[Any, float]:
    records = dict.fromkeys(("ensemble_data_write_interval", "trajectory_write_interval"), _RECORD_INTERVAL)
    ensemble = kind(atoms.copy(), ClusterExpansionCalculator(atoms, expansion), **records, **settings)
    started = time.process_time()
    ensemble.run(steps)
    return ensemble, time.process_time() - started


def print_moves(repeats: int) -> None:
    space, atoms = _half_and_half([7.0, 5.0, 4.1], 4)
    sizes = [0.004 * row["multiplicity"] / max(1, row["order"]) ** 2 for row in space.as_list]
    expansion = ClusterExpansion(space, np.random.default_rng(0).normal(size=len(sizes)) * sizes)
    settings = {"model": tmmc_mpi.from_icet(expansion, atoms), "temperature_range": (500, 2000)}
    warm_up(**settings)
    ours, theirs, steps = [], [], 50_000
    for seed in range(repeats):
        with quietly():
            ours.append(seconds_per_move(timed_run(**settings, stage1_sweeps=1e4, sweeps=3e4, seed=seed)[0]))
        seconds = _timed_steps(CanonicalEnsemble, expansion, atoms, steps, temperature=1000, random_seed=seed)
        theirs.append(seconds[1] / steps)
    print_header(f"ns a swap, {len(atoms)} sites, {len(sizes)} parameters", "mchammer's", "ratio")
    print_row(1e9 * np.median(ours), 1e9 * np.median(theirs), np.median(theirs) / np.median(ours))


def _exact_ln_dos(atoms: Any) -> dict[int, float]:
    """By the sum of s s' over neighbours. Every arrangement is a pair of arrangements of two halves."""
    bonds = (np.abs(atoms.get_all_distances(mic=True) - 8**0.5) < 0.01).astype(np.float32)
    half, most = len(atoms) // 2, int(bonds.sum()) // 2
    spins = np.array(list(itertools.product([-1, 1], repeat=half)), np.float32)
    low, high = (
        ((spins @ part) * spins).sum(axis=1) / 2 for part in (bonds[:half, :half], bonds[half:, half:])
    )
    counts, net = np.zeros(2 * most + 1), spins.sum(axis=1)
    for each in np.unique(net):
        partners = net == -each
        for rows in np.array_split(np.flatnonzero(net == each), 16):
            sums = spins[rows] @ bonds[:half, half:] @ spins[partners].T + low[rows, None] + high[partners]
            counts += np.bincount(sums.astype(np.int64).ravel() + most, minlength=len(counts))
    return {int(place) - most: float(np.log(counts[place])) for place in np.flatnonzero(counts)}


def _error(found: dict[int, float], exact: dict[int, float]) -> float:
    """The mean of |n / n_exact - 1|, once both have the same total. A missing level counts as n = 0."""
    ours, truth = np.array([found.get(level, -np.inf) for level in exact]), np.array(list(exact.values()))
    return float(np.abs(np.expm1(ours - logsumexp(ours) + logsumexp(truth) - truth)).mean())


def print_accuracy(seeds: int) -> None:
    space, atoms = _half_and_half([3.0], 2)
    expansion, exact = ClusterExpansion(space, [0, 0, 6 * _PAIR_ENERGY]), _exact_ln_dos(atoms)
    model = tmmc_mpi.from_icet(expansion, atoms)
    warm_up(model=model)
    runs: dict[str, list[tuple[float, float]]] = {"tmmc-mpi": [], "mchammer's Wang-Landau": []}
    for seed in range(1, seeds + 1):
        for own_seed in range(4 * seed, 4 * seed + 4):
            result, seconds = timed_run(model=model, sweeps=1e7, seed=own_seed)
            levels = np.rint(result.energy / _PAIR_ENERGY).astype(int).tolist()
            runs["tmmc-mpi"].append((_error(dict(zip(levels, result.ln_dos, strict=True)), exact), seconds))
        theirs, seconds = _timed_steps(
            WangLandauEnsemble, expansion, atoms, _MOST_STEPS, energy_spacing=_PAIR_ENERGY, random_seed=seed
        )
        runs["mchammer's Wang-Landau"].append((_error(theirs._entropy, exact), seconds))
    means = {name: np.mean(rows, axis=0) for name, rows in runs.items()}
    costs = {name: error**2 * seconds for name, (error, seconds) in means.items()}
    print_header(f"{len(atoms)} fcc sites", "runs", "eps_n", "CPU seconds", "gain")
    for name, mean in means.items():
        print_row(name, len(runs[name]), *mean, costs["mchammer's Wang-Landau"] / costs[name])


def print_four_elements(seconds: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        script, output = Path(folder, "alloy.py"), Path(folder, "alloy.h5")
        script.write_text(_FOUR_ELEMENTS)
        length = ("--sweeps", "inf", "--walltime", f"{seconds}s", "--seed", 1)
        _, elapsed = launch(2, output, "--model", script, "--temperature-range", "300:2000", *length)
        result = tmmc_mpi.load(output)
        table, peak = result.thermodynamics(np.geomspace(300, 2000, 400)), result.peak()
    assert peak is not None
    worst = 100 * np.max(table.specific_heat_error / table.specific_heat)
    print_header("1024 sites, 2 ranks: seconds", "peak, K", "its height", "largest error of C, %", "warnings")
    print_row(elapsed, peak.temperature, peak.height, worst, len(result.warnings))
