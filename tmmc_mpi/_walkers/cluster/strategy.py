"""Stage 1 of the cluster walker: a few short epochs, at the temperatures that were asked for."""

from dataclasses import replace

import numpy as np

from tmmc_mpi._data.arrays import Floats, no_numbers
from tmmc_mpi._data.plan import Plan
from tmmc_mpi._data.rounds import Reports
from tmmc_mpi._models.hamiltonian import PairHamiltonian
from tmmc_mpi._record import Record
from tmmc_mpi._stages.layout import Layout
from tmmc_mpi._stages.strategy import Strategy
from tmmc_mpi._walkers.cluster import history
from tmmc_mpi._walkers.cluster.tuning import (
    FIRST_TURN,
    SPACING,
    better_turn,
    first_betas,
    slabs_for,
    spaced_betas,
    turn_of,
    wanted_betas,
)
from tmmc_mpi._walkers.moves.slabs import BITS, WORDS

_FIRST_EPOCH, _FIRST_SPACING_EPOCH, _SHORTEST_LAST_EPOCH = 4, 8, 32  # turns
_SETTLED_SLOWNESS = 0.25  # the last epoch then lasts 7 correlation times, and as many came before it
_SETTLED_DRIFT = 0.6  # standard deviations from one epoch's mean to the next; their noise is about 0.15
_SPACINGS_KEPT = (0.75, 1.4)  # temperatures are moved if the need for them is outside these factors
_SETTLING_RELAXATIONS = 3  # after a change of ranks, which copies replicas
_UNKNOWN_RELAXATION = 16  # turns; critical points have 3 to 8


class ClusterStrategy(Strategy):
    """Epochs double in length, and `Progress` counts them in turns. Rank 0's replicas judge them."""

    def __init__(self, record: Record, layout: Layout) -> None:
        super().__init__(record, layout)
        assert isinstance(record.model, PairHamiltonian)
        self._model, self._sets = record.model, WORDS // slabs_for(record.model)

    @property
    def stride(self) -> int:
        plan = self._progress.plan
        return len(plan.betas) * BITS * turn_of(plan).sweeps * self._model.sites

    @property
    def explorers(self) -> int:
        return BITS * self._layout.ranks

    def first_plan(self) -> Plan:
        self._progress.epoch_sweeps = _FIRST_EPOCH
        betas = first_betas(self._record.job, self._model, self._sets)
        return Plan(
            np.array([[0, self._spectrum.top] * 2]),
            betas=betas,
            centres=np.full_like(betas, self._spectrum.origin),
            arrays={"turn": np.array(FIRST_TURN)},
        )

    def round_moves(self, shortest: float) -> float:
        return (self._progress.epoch_sweeps - self._progress.epoch_done) * self.stride * self._layout.ranks

    def stage1_forecast(self) -> float:
        progress = self._progress
        left = (
            2 * max(progress.epoch_sweeps, _SHORTEST_LAST_EPOCH) - progress.epoch_sweeps - progress.epoch_done
        )
        return progress.stage1_moves + left * self.stride * self._layout.ranks

    def explore(self, reports: Reports) -> Plan:
        progress, plan, memory = self._progress, self._progress.plan, self._progress.memory
        progress.epoch_moments = reports.more[0] + (progress.epoch_moments if progress.epoch_done else 0)
        progress.epoch_done += reports.moves[0] / self.stride
        if progress.epoch_done < progress.epoch_sweeps:
            return plan
        turns, visits = progress.epoch_done, progress.epoch_moments[0] / progress.epoch_done
        resolution = np.array([self._spectrum.step, 2 / self._model.sites])
        epoch = history.summarized(progress.epoch_moments[1:].reshape(len(plan.betas), BITS, -1), resolution)
        progress.epoch_sweeps, progress.epoch_done, progress.epoch_moments = 2 * turns, 0, no_numbers()
        self._forget_all_but(turns * self.stride * self._layout.ranks)

        slowness, slowest = float(epoch.slowness.max()), epoch.jumps.sum(axis=1).argmin()
        turn = better_turn(turn_of(plan), visits, epoch.mean[slowest, history.ORDER], *epoch.jumps[slowest])
        betas = plan.betas
        if turns >= _FIRST_SPACING_EPOCH:
            betas = self._respaced(betas, epoch.spread[:, history.ENERGY])
        before = memory.get("means", no_numbers())
        steady = (
            len(before)
            and betas is plan.betas
            and (abs(epoch.mean - before) <= _SETTLED_DRIFT * epoch.spread).all()
        )
        memory["means"] = epoch.mean if betas is plan.betas else no_numbers()
        memory["relaxed"] = np.array(
            [steady and turns >= _SHORTEST_LAST_EPOCH and slowness <= _SETTLED_SLOWNESS], float
        )
        return replace(
            plan,
            betas=betas,
            centres=np.interp(-betas, -plan.betas, epoch.mean[:, history.ENERGY]),
            relaxation=max(1.0, slowness * turns) * turn.sweeps,
            arrays={"turn": np.array(turn)},
        )

    def _forget_all_but(self, moves: float) -> None:
        tally = self._record.stage1
        later = np.cumsum([block.moves for block in tally.blocks[::-1]])
        tally.forget_oldest(max(0, int((later >= 0.99 * moves).sum()) - 1))

    def _respaced(self, betas: Floats, spread: Floats) -> Floats:
        """The same betas, unless they are far too many or leave a gap."""
        ends = wanted_betas(self._record.job, self._model)
        better, (fewest, widest) = spaced_betas(ends, betas, spread, self._sets), _SPACINGS_KEPT
        # The stretches at the ends count twice, as each has a temperature on one side only.
        steps = -np.diff([2 * ends[0] - betas[0], *betas, 2 * ends[1] - betas[-1]])
        gaps = steps * np.convolve(np.pad(spread, 1, "edge"), [0.5, 0.5], "valid")
        return better if len(better) < fewest * len(betas) or gaps.max() > widest * SPACING else betas

    def _has_relaxed(self) -> bool:
        return bool(self._progress.memory.get("relaxed", no_numbers()).any())

    def has_explored(self) -> bool:
        return self._has_relaxed()

    def measuring_plan(self) -> Plan:
        plan = self._progress.plan
        if self._has_relaxed():
            return plan
        return replace(plan, relaxation=max(plan.relaxation, _UNKNOWN_RELAXATION * turn_of(plan).sweeps))

    def has_settled(self) -> bool:
        progress = self._progress
        if self._has_relaxed() and not progress.generation:
            return True
        turns = progress.phase_moves / (self.stride * self._layout.ranks)
        return turns * turn_of(progress.plan).sweeps >= _SETTLING_RELAXATIONS * progress.plan.relaxation
