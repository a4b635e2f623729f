"""Stage 1, and the N-fold way, where a weak field or a second coupling makes many classes of move."""

import numpy as np
import pytest
from checkpoints import at_each_stage1_step, differences, run_in_steps
from truth import assert_agrees, enumerated, run

from tmmc_mpi._readers.build import build_model
from tmmc_mpi._settings.job import make_job
from tmmc_mpi._walkers.narrow import possible_jumps

FIELD = {"size": "4x4", "field": 0.1}


@pytest.mark.parametrize(
    "settings",
    [FIELD, {"size": "4x4", "coupling": "1,-0.55"}, {"size": "3x4", "field": -0.7, "boundary": "open"}],
)
def test_the_possible_jumps_are_those_of_all_states(settings):
    model = build_model(make_job(settings))
    spins = 2 * np.indices([2] * model.sites).reshape(model.sites, -1) - 1
    couplings = np.zeros((model.sites, model.sites))
    np.add.at(couplings, tuple(model.bonds.T), model.couplings)
    change = 2 * spins * ((couplings + couplings.T) @ spins + model.fields[:, None])
    assert list(possible_jumps(model)) == list(np.unique(np.rint(change / model.spectrum.step)))


@pytest.mark.parametrize(
    "choices", [{}, {"walker": "single"}, {"stage1_sweeps": 2e3}, {"algorithm": "wang-landau"}]
)
def test_a_weak_field_gives_the_exact_density(choices):
    assert_agrees(run(**FIELD, **choices, sweeps=2e5), enumerated(**FIELD))


def test_a_ferromagnet_in_a_weak_field_finishes():
    result = run(size=16, field=0.1, sweeps=1e5)
    assert result.status == "finished" and not result.warnings
    # The rarest level to reach holds the squares of 5 x 5 reversed spins, and nothing else.
    square = np.abs(result.energy - (-537.6 + 2 * 20 + 0.2 * 25)).argmin()
    assert abs(result.ln_dos[square] - np.log(256)) < 4 * result.ln_dos_error[square] < 0.6


@at_each_stage1_step
def test_annealing_resumes_bit_for_bit(tmp_path, step):
    settings = FIELD | {"sweeps": 1e4, "seed": 1}
    run(output=tmp_path / "whole.h5", **settings)
    assert "explore" in run_in_steps(12, step, output=tmp_path / "pieces.h5", **settings)
    assert not differences(tmp_path / "whole.h5", tmp_path / "pieces.h5")
