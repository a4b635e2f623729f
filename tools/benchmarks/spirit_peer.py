"""Times Spirit's Metropolis on the cubic magnet of magnets.py. It runs in an environment that has `spirit`.

Arguments: the side, J, D and K in meV, the temperature in kelvin, and the sweeps. After "found" it prints
the CPU seconds of a move.
"""

import sys
import time
from importlib import import_module


def main() -> None:
    side, exchange, dm, anisotropy, temperature, sweeps = map(float, sys.argv[1:])
    state, geometry, hamiltonian, configuration, simulation, mc = (
        import_module(f"spirit.{name}")
        for name in (
            "state",
            "geometry",
            "hamiltonian",
            "configuration",
            "simulation",
            "parameters.mc",
        )
    )
    with state.State("", quiet=True) as spins:
        geometry.set_n_cells(spins, [int(side)] * 3)
        hamiltonian.set_boundary_conditions(spins, [1, 1, 1])
        hamiltonian.set_field(spins, 0, [0, 0, 1])
        hamiltonian.set_exchange(spins, 1, [exchange])
        hamiltonian.set_dmi(spins, 1, [dm], hamiltonian.CHIRALITY_BLOCH)
        hamiltonian.set_anisotropy(spins, anisotropy, [0, 0, 1])
        mc.set_output_general(spins, False, False, False)
        mc.set_temperature(spins, temperature)
        configuration.plus_z(spins)
        simulation.start(spins, simulation.METHOD_MC, n_iterations=int(sweeps) // 4 + 1)  # tunes its cone
        started = time.process_time()
        simulation.start(spins, simulation.METHOD_MC, n_iterations=int(sweeps) + 1)
        print("found", (time.process_time() - started) / (int(sweeps) + 1) / side**3)


if __name__ == "__main__":
    main()
