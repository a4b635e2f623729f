"""How do vacancies change the ordering of a magnet?

In the Blume-Capel model a site holds a spin of -1 or 1, at a cost D, or is empty. As D nears 2 the transition
moves down and sharpens, until the vacancies jump. Run as `python blume_capel.py [SIZE]`.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tmmc_mpi as tm

COLDEST, HOTTEST = 0.5, 2.2


def blume_capel(size, crystal_field):
    grid = tm.Lattice("square", size)
    return tm.Model(
        sites=grid.sites,
        values=[-1, 0, 1],
        terms=[
            tm.Term(grid.bonds(), lambda a, b: -a * b),
            tm.Term(grid.singles(), lambda s: crystal_field * s * s),
        ],
        observables={"vacancies": tm.Term(grid.singles(), lambda s: s == 0)},
    )


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 16
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
    for crystal_field in (0, 1.5, 1.95):
        model = blume_capel(size, crystal_field)
        result = tm.run(model=model, temperature_range=(COLDEST, HOTTEST), target_error=0.01)
        peak = result.peak("specific_heat")
        print(f"D = {crystal_field}: C peaks at T = {peak.temperature:.4f} +- {peak.temperature_error:.4f}")

        table = result.thermodynamics(np.linspace(COLDEST, HOTTEST, 200))
        for panel, name in zip(panels, ("specific_heat", "magnetization", "vacancies"), strict=True):
            value, error = getattr(table, name), getattr(table, f"{name}_error")
            panel.errorbar(table.temperature, value, error, label=f"D = {crystal_field}")
            panel.set(xlabel="temperature", ylabel=name.replace("_", " "))
    panels[0].legend()
    figure.savefig("blume_capel.png")
