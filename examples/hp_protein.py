"""At what temperature does a lattice protein fold, and into what shape?

In the HP model a protein is a self-avoiding chain on the square lattice. Each contact between two hydrophobic
monomers (H) that are not neighbours along the chain has energy -1. Run as `python hp_protein.py [LENGTH]`.
"""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np

import tmmc_mpi as tm

SEQUENCE = "HPHPPHHPHPPHPHHPPHPH"
GROUND_STATES = {9: -2, 20: -9}  # by the length of the sequence, from exhaustive searches
ROW = 1000  # a chain is the sites of its monomers, each as x + ROW * y
STEPS = (1, ROW, -1, -ROW)


def adjacent(site, other):
    return abs(site - other) == 1 or abs(site - other) == ROW


def occupied(chain, site):
    count = 0
    for taken in chain:
        count += taken == site
    return count > 0


def pull(chain, new, head, back, first_step, second_step):
    """A pull move: `head` goes two steps, and the monomers behind it follow until the chain is whole again.

    Writes the result to `new`, and says whether the move can be made. Each is undone by exactly one other,
    which pulls the last monomer that moved back to its old place.
    """
    behind, ahead = head + back, head - back
    via = chain[head] + first_step
    goal = via + second_step
    if not 0 <= behind < len(chain) or (0 <= ahead < len(chain) and not adjacent(goal, chain[ahead])):
        return False
    if occupied(chain, goal) or (via != chain[behind] and occupied(chain, via)):
        return False
    for monomer in range(len(chain)):
        new[monomer] = chain[monomer]
    new[head], new[behind] = goal, via
    monomer = behind + back
    while 0 <= monomer < len(chain) and not adjacent(chain[monomer], new[monomer - back]):
        if adjacent(goal, chain[behind]):
            return False  # the end would form a hook, at which the reverse pull stops short
        new[monomer] = chain[monomer - 2 * back]
        monomer += back
    return True


def protein(sequence):
    n, hydrophobic = len(sequence), np.flatnonzero([letter == "H" for letter in sequence])

    def energy(chain):
        contacts = 0
        for i in hydrophobic:
            for j in hydrophobic:
                contacts += j > i + 1 and adjacent(chain[i], chain[j])
        return -contacts

    def propose(chain, move, random):
        choice = int(32 * n * random.random())
        head, back = choice // 32, 1 if choice & 16 else -1
        if not pull(chain, move, head, back, STEPS[choice % 4], STEPS[choice // 4 % 4]):
            return 0, -math.inf
        return energy(move) - energy(chain), 0.0

    def apply(chain, move):
        for monomer in range(n):
            chain[monomer] = move[monomer] - move[0]

    return tm.CustomModel(
        name=f"HP protein {sequence}",
        sites=n,
        start=lambda random: np.arange(n),
        energy=energy,
        propose=propose,
        apply=apply,
        move_size=n,
        energy_range=(-len(hydrophobic) - 1, 0),  # an H has room for two contacts, or three at an end
        step=1,
    )


if __name__ == "__main__":
    sequence = SEQUENCE[: int(sys.argv[1])] if len(sys.argv) > 1 else SEQUENCE
    result = tm.run(model=protein(sequence), target_error=0.02)
    print(result)

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
    table = result.thermodynamics("0.1:1.5:0.02")
    left.errorbar(table.temperature, table.specific_heat, table.specific_heat_error)
    left.set(xlabel="temperature", ylabel="specific heat per monomer")
    y, x = np.divmod(result.lowest_configuration + ROW // 2, ROW)
    right.plot(x, y, color="grey", zorder=0)
    right.scatter(
        x, y, 150, ["black" if letter == "H" else "white" for letter in sequence], edgecolors="black"
    )
    right.set(aspect="equal", title=f"The lowest fold found, E = {result.lowest_energy:g}")
    right.axis("off")
    figure.savefig("hp_protein.png")
    assert result.lowest_energy == GROUND_STATES.get(len(sequence), result.lowest_energy)
