"""Section 4: the dynamics of the energy's transition matrix."""

import numpy as np

from .report import Section, markdown, new_figure
from .runs import Runs


def chain_matrix(runs: Runs) -> Section:
    sites, temperature = 32, 2.0
    settings = {"lattice": "chain", "size": sites, "stage1_sweeps": 1e4, "sweeps": 1e5, "seed": 1}
    dynamics = runs.run("chain_matrix", **settings).energy_dynamics(temperature)
    k, gamma = (dynamics.energy + sites) / 4, np.tanh(2 / temperature)
    down = k * (2 * k - 1) / (sites - 1) * (1 + gamma)
    up = (sites - 2 * k) * (sites - 2 * k - 1) / (2 * (sites - 1)) * (1 - gamma)
    rows = []
    for name, found, truth in (("down", dynamics.matrix[:, 0], down), ("up", dynamics.matrix[:, 2], up)):
        error = np.abs(sites * found[truth > 0] / truth[truth > 0] - 1)
        rows.append((name, f"{error.mean():.1g}", f"{error.max():.1g}"))
    table = markdown(("Moves", "Mean relative difference", "Largest"), rows)
    return Section("A chain of 32 at T = 2 against the closed form, 1e5 sweeps", table)


def relaxation(runs: Runs) -> Section:
    figure, axes = new_figure("T", "slowest relaxation time in sweeps", "linear", "linear")
    temperatures, rows = np.linspace(1.8, 3.6, 10), []
    for side in (4, 8, 16, 32):
        sweeps = 1e5 if runs.seeds(side**2 * 1e5) else 1e4
        result = runs.method("-1", side, sweeps, 1)
        times, predicted = [], []
        for temperature in (*temperatures, 2.269, 3.0):
            dynamics = result.energy_dynamics(temperature)
            modes = dynamics.relaxation(4)
            diffusion = dynamics.equilibrium @ dynamics.matrix @ dynamics.delta_energy**2 / 2
            heat = result.thermodynamics(temperature).specific_heat[0]
            times.append(modes.time[0])
            predicted.append(temperature**2 * heat / diffusion)
            if len(times) > len(temperatures):
                ratios = ", ".join(f"{ratio:.2f}" for ratio in modes.rate[1:] / modes.rate[0])
                rows.append((temperature, side, f"{times[-1]:.3g}", f"{predicted[-1]:.3g}", ratios))
        (line,) = axes.plot(temperatures, times[:-2], "o", markersize=3, label=f"L = {side}")
        axes.plot(temperatures, predicted[:-2], color=line.get_color())
    axes.legend(title="lines: from the specific heat")
    table = markdown(("T", "L", "Relaxation time", "T² c / D", "Rates 2, 3, 4 over rate 1"), sorted(rows))
    return Section("Relaxation of the energy on the square lattice, Glauber rate", table, figure)
