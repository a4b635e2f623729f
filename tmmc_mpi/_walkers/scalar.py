"""The walkers that hold one configuration: the N-fold way, single moves, and canonical runs of either."""

import math

import numpy as np

from .._arrays import Array, Floats
from .._models.model import Model
from .._plan import FIXED_RULE, WANG_LANDAU_RULE, Plan, rate_table
from .._tally import WEIGHT, Columns
from .binned import BinnedEngine
from .engine import Engine
from .nfold_ising import IsingEngine
from .nfold_potts import PottsEngine
from .primitives import random_state
from .rates import Guide, make_guide
from .trips import ANNEALING, RECORD, new_trips, take_crossings
from .walker import Offer

_LEAD_STRENGTH = 8.0  # the tilt that leads a walker to its window, in ln weight per window width
_SHORTEST_LEAD = 1024  # moves between looks at whether it has arrived
_FIRST_ANNEALING = 256  # such steps
_COLDEST_SLOPE = 2.0  # ln weight per bin


def make_engine(model: Model) -> Engine:
    if model.spectrum.binned:
        return BinnedEngine(model)
    return PottsEngine(model) if model.kind == "potts" else IsingEngine(model)


class ScalarWalker:
    lanes = stride = groups = 1

    def __init__(
        self, model: Model, columns: Columns, seed: np.random.SeedSequence, single: bool, lanes: int = 1
    ) -> None:
        self._model, self._columns, self._engine = model, columns, make_engine(model)
        self._single = single or model.spectrum.binned
        self.lowest_energy = math.inf
        work = 2 * len(model.bonds) / model.sites + (0 if model.spectrum.binned else columns.classes)
        self.pace = min(1.0, 10 / max(1.0, work))
        self.rows = model.spectrum.cells
        start_seed, walk_seed = seed.spawn(2)
        generator = np.random.default_rng(start_seed)
        cold = model.ground_state
        spins = [self._engine.random_spins(generator) if cold is None else cold for _ in range(lanes)]
        self.state: dict[str, Array] = {
            "spins": np.array(spins),
            "random": random_state(walk_seed),
            "trips": new_trips(lanes),
        }
        if cold is None:
            self.state["trips"][:, RECORD] = model.spectrum.cells

    def follow(self, plan: Plan, window: int) -> None:
        spectrum = self._model.spectrum
        self._window = plan.window(window)
        self._guide = make_guide(spectrum, self._window, plan, self._single)
        if len(plan.ln_weight):
            self._guide = self._guide._replace(rates=rate_table(spectrum, self._window, plan.ln_weight))
        self._cell: int | None = None

    def _run(self, guide: Guide, sums: Floats, moves: int, lane: int = 0) -> int:
        advance = self._engine.kernel(adaptive=guide.rule != FIXED_RULE)
        spins, random, trip = self.state["spins"][lane], self.state["random"], self.state["trips"][lane]
        made, self._cell, lowest = advance(
            self._engine.arrays, spins, random, trip, guide, sums, self._columns, moves
        )
        self.lowest_energy = min(self.lowest_energy, lowest)
        return made

    def prepare(self) -> None:
        self.follow(Plan(np.zeros((1, 4), int)), 0)
        for rule in (0, FIXED_RULE):
            self._run(self._guide._replace(rule=rule), np.zeros((0, 0)), 0)
        self.lowest_energy = math.inf

    @property
    def cell(self) -> int:
        if self._cell is None:
            self._run(self._guide, np.zeros((0, 0)), 0)
        assert self._cell is not None
        return self._cell

    def advance(self, sums: Floats, moves: int) -> None:
        practice = None
        while moves:
            if self._guide.low <= self.cell <= self._guide.high:
                self.state["trips"][0, ANNEALING] = 0
                moves -= self._run(self._guide, sums[0], moves)
            if moves:
                practice = np.zeros(sums.shape[1:]) if practice is None else practice
                step = min(moves, max(self._model.sites, _SHORTEST_LEAD))
                moves -= self._run(self._lead(practice), practice, step)

    def _lead(self, practice: Floats) -> Guide:
        """A guide that pulls towards the window, and is open on the side that the walker comes from."""
        guide, spectrum = self._guide, self._model.spectrum
        direction = 1 if 2 * self.cell < guide.low + guide.high else -1
        guide = guide._replace(low=0) if direction > 0 else guide._replace(high=spectrum.cells - 1)
        if spectrum.binned:
            # Annealing, begun again at half the speed whenever it fails.
            self.state["trips"][0, ANNEALING] += 1
            elapsed = 2 * math.frexp(_FIRST_ANNEALING + self.state["trips"][0, ANNEALING])[0] - 1
            slope = _COLDEST_SLOPE * elapsed**2
            practice[:, self._columns.ln_estimate] = -direction * slope * np.arange(len(practice))
            return guide._replace(rule=WANG_LANDAU_RULE, gain=0.0)
        slope = min(
            1 / spectrum.reach, _LEAD_STRENGTH * spectrum.width / (self._guide.high - self._guide.low)
        )
        tilt = np.exp(direction * slope * spectrum.offsets / spectrum.width)
        return guide._replace(rule=0, single=False, tilt=tilt)

    def report(self) -> Floats:
        return np.array([take_crossings(self.state["trips"])])

    def offer(self) -> Offer:
        levels = np.array([self.cell // self._model.spectrum.width])
        return Offer(levels, self.state["spins"].copy(), self.state["trips"][:, RECORD].copy())

    def take(self, offer: Offer, lanes: Array) -> None:
        self.state["spins"][lanes] = offer.spins[lanes]
        self.state["trips"][lanes, RECORD] = offer.records[lanes]
        self._cell = None


class CanonicalWalker(ScalarWalker):
    """One configuration for each temperature, and one histogram."""

    def __init__(
        self,
        model: Model,
        columns: Columns,
        seed: np.random.SeedSequence,
        single: bool,
        ensembles: int,
        glauber: bool,
    ) -> None:
        super().__init__(model, columns, seed, single, ensembles)
        self.lanes = self.stride = ensembles
        self._glauber = glauber

    def follow(self, plan: Plan, window: int) -> None:
        super().follow(plan, window)
        spectrum = self._model.spectrum
        energy = spectrum.energy(np.arange(spectrum.levels))
        self._guides = [
            self._guide._replace(rates=rate_table(spectrum, self._window, -beta * energy, self._glauber))
            for beta in plan.betas
        ]

    def advance(self, sums: Floats, moves: int) -> None:
        for lane, guide in enumerate(self._guides):
            own = np.zeros(sums.shape[1:])
            self._run(guide, own, moves // self.lanes, lane)
            own[:, self._columns.histogram + lane] = own[:, WEIGHT]
            sums[0] += own
