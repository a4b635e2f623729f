"""The ordering of a Cu3Au-like alloy: its specific heat, entropy, short-range order and ground state.

    python alloy.py [CELLS]
    mpirun -n 2 python alloy.py [CELLS]

CELLS is the number of cubic cells along a side, 4 by default. It writes alloy.h5, alloy.png and alloy.xyz.
"""

import sys

from ase.build import bulk
from icet import ClusterExpansion, ClusterSpace
from mpi4py import MPI

import tmmc_mpi as tm

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 4

# The parameters are made up, in eV per site. For a fit of your own, use ClusterExpansion.read("fit.ce").
space = ClusterSpace(bulk("Cu", a=3.75), cutoffs=[4.0, 3.0], chemical_symbols=["Cu", "Au"])
constant, single, first_pairs, second_pairs, triangles = 0.0, 0.0, 0.114, -0.012, 0.004
expansion = ClusterExpansion(space, [constant, single, first_pairs, second_pairs, triangles])

# The structure gives the cell and the composition. Where its atoms start does not matter.
atoms = bulk("Cu", a=3.75, cubic=True).repeat(cells)
atoms.symbols[: len(atoms) // 4] = "Au"

result = tm.run(
    model=tm.from_icet(expansion, atoms),
    temperature_range="300:",  # in kelvin; reaching to infinity makes the entropy absolute
    target_error=0.02,
    output="alloy.h5",
    overwrite=True,
    seed=1,
)

if MPI.COMM_WORLD.rank == 0:
    print(result.thermodynamics([400, 700, 1000, 1500]))
    print(result.peak())
    panels = ["specific-heat", "entropy", "short-range-order"]
    result.plot(panels, temperatures="300:1200:2").savefig("alloy.png", dpi=200)

    atoms.symbols = result.lowest_configuration
    atoms.write("alloy.xyz")
    print(f"The lowest arrangement, in alloy.xyz, has {expansion.predict(atoms):.6f} eV per site.")

    # With these interactions the ground state is L1_2: gold on the corners of the cubes.
    ordered = bulk("Cu", a=3.75, cubic=True)
    ordered.symbols[0] = "Au"
    assert abs(expansion.predict(atoms) - expansion.predict(ordered)) < 1e-9
