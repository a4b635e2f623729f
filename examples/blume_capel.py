"""How do vacancies change the ordering of a magnet?

In the Blume-Capel model a site holds a spin of -1 or 1, at a cost D, or is empty. As D nears 2 the transition
moves down and sharpens, until the vacancies jump. D is their chemical potential, so one run that samples
every number of them gives every D. Run as `python blume_capel.py [SIZE]`.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tmmc_mpi as tm

COLDEST, HOTTEST = 0.4, 2.2
KNOWN_D = 1.99681  # of the infinite lattice's transition at T = 0.4, by the transfer matrices of strips


def blume_capel(size):
    grid = tm.Lattice("square", size)
    return tm.Model(
        sites=grid.sites,
        values=[-1, 0, 1],
        terms=[tm.Term(grid.bonds(), lambda a, b: -a * b)],
        observables={"vacancies": tm.Term(grid.singles(), lambda s: s == 0)},
    )


if __name__ == "__main__":
    model = blume_capel(int(sys.argv[1]) if len(sys.argv) > 1 else 16)
    result = tm.run(
        model=model, macrostate="vacancies", temperature_range=(COLDEST, HOTTEST), target_error=0.03
    )
    figure, panels = plt.subplots(1, 4, figsize=(14, 3.5), layout="constrained")
    for crystal_field in (0, 1.5, 1.95):
        peak = result.peak("specific_heat", field=crystal_field)
        print(f"D = {crystal_field}: C peaks at T = {peak.temperature:.4f} +- {peak.temperature_error:.4f}")

        table = result.thermodynamics(np.linspace(COLDEST, HOTTEST, 200), field=crystal_field)
        for panel, name in zip(panels, ("specific_heat", "magnetization", "vacancies"), strict=False):
            value, error = getattr(table, name), getattr(table, f"{name}_error")
            panel.errorbar(table.temperature, value, error, label=f"D = {crystal_field}")
            panel.set(xlabel="temperature", ylabel=name.replace("_", " "))
    panels[0].legend()

    line = result.phase_diagram(np.arange(COLDEST, 0.61, 0.02))
    print(f"At T = {COLDEST}, the vacancies jump at D = {line.field[0]:.4f} +- {line.field_error[0]:.4f}")
    # Two magnetized phases weigh against one empty one, which shifts a finite lattice's line.
    shift = COLDEST * np.log(2) / result.sites / (line.high[0] - line.low[0])
    assert abs(line.field[0] - shift - KNOWN_D) < 0.003 + 5 * line.field_error[0]
    panels[3].errorbar(line.field, line.temperature, xerr=line.field_error)
    panels[3].set(xlabel="D", ylabel="temperature", title="Where the vacancies jump")
    figure.savefig("blume_capel.png")
