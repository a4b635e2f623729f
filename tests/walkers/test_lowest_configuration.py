"""The configuration that a walker keeps has the lowest energy that the run reports."""

import numpy as np
import pytest
from truth import run

GLASS = {"model": "spin-glass", "size": "6x6"}
POTTS = {"model": "potts", "states": 3, "size": "4x4"}


@pytest.mark.parametrize(
    "settings",
    [
        GLASS,
        GLASS | {"joint": True},
        GLASS | {"walker": "vector", "stage1_sweeps": 1, "sweeps": 2e4},
        GLASS | {"walker": "ladder", "sweeps": 1e6},
        {"size": "6x6", "energy_range": "-41:0"},
        {"size": "6x6", "energy_range": "-41:0", "walker": "vector", "sweeps": 2e4},
        POTTS | {"energy_range": "-20:-5"},
        POTTS | {"coupling": -1, "walker": "vector", "sweeps": 2e4},
        POTTS | {"coupling": -1, "states": 2, "walker": "ladder", "sweeps": 1e6},
    ],
    ids=lambda settings: " ".join(map(str, settings.values())),
)
def test_the_lowest_configuration_has_the_lowest_energy(settings):
    result = run(**{"sweeps": 2e3} | settings)
    model, spins = result._record.model, result.lowest_configuration
    first, second = spins[model.bonds.T]
    if "states" in settings:
        energy = -model.couplings @ (first == second)
    else:
        assert spins.dtype == np.int8 and set(spins) <= {-1, 1}
        energy = -model.couplings @ (first * second)
    assert energy == result.lowest_energy == result.energy.min()
