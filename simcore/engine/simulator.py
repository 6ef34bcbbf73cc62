"""What the methods work with: start chains, branch them, and advance them to a level."""

import math
from collections.abc import Callable

import numpy as np

from simcore.engine.compiled import Compiled
from simcore.engine.diagnosis import diagnose
from simcore.engine.population import SCORE, Indices, Population, Reals

TARGET = math.inf  # the level that only the target reaches

Watch = Callable[[], None]
"""Called many times a second while work goes on. It raises `Interrupted` to end the work."""

_CALL_NANOSECONDS = 20e6  # native code cannot be interrupted, so it returns this often
_WIDEST_VECTOR = 32
_LONGEST_SWEEP = 64


class Simulator:
    """One run's access to a compiled model: its randomness, and its count of steps."""

    def __init__(self, compiled: Compiled, random: np.random.Generator, watch: Watch) -> None:
        self.compiled = compiled
        self.random = random
        self.steps = 0
        self.chains = 0  # how many times a chain was advanced
        self._watch = watch
        self._frame = compiled.stepper.new_frame()
        self._budget = int(_CALL_NANOSECONDS / compiled.step_cost)
        # A power of two, so that every length of sweep divides it.
        self._most_patience = 2 ** max(self._budget // _WIDEST_VECTOR, 1).bit_length()
        self._mean_steps = 16.0

    @property
    def cost(self) -> float:
        """The modelled nanoseconds spent so far."""
        return self.steps * self.compiled.step_cost + self.chains * self.compiled.chain_cost

    def start(self, count: int) -> Population:
        compiled = self.compiled
        population = self.branch(Population(compiled.first_row), np.zeros(count, np.intp))
        block = max(int(_CALL_NANOSECONDS / compiled.chain_cost), 1)
        for first in range(0, count if compiled.starter else 0, block):
            self._watch()
            rows = population.rows[first : first + block]
            started = compiled.starter(rows)
            if (faulty := _first_fault(started)) is not None:
                raise diagnose(compiled.chain, compiled.chain.start, rows[faulty])
            rows[:] = started
        return population

    def branch(self, population: Population, parents: Indices) -> Population:
        """Copies of the parents, which go on independently."""
        keys = self.random.bit_generator.random_raw(2).tolist()
        return Population(self.compiled.stepper.spawn(population.rows, parents, keys))

    def advance(self, population: Population, level: float) -> None:
        """Moves each chain, in place, until its score is at least `level` or it has ended."""
        stuck = self.compiled.stuck
        patience = min(_LONGEST_SWEEP, self._most_patience) if stuck else self._most_patience
        while self._advance_by(population.rows, level, patience):
            if stuck:
                score = population.score
                waiting = np.flatnonzero((score > -math.inf) & (score < level))
                block = max(int(_CALL_NANOSECONDS * 8 / stuck.cost), 1)
                for first in range(0, len(waiting), block):
                    self._watch()
                    some = waiting[first : first + block]
                    score[some[stuck(population.rows[some])[:, 0] != 0]] = -math.inf
            patience = min(patience * 4, self._most_patience)

    def _advance_by(self, rows: Reals, level: float, patience: int) -> bool:
        """Gives each chain up to `patience` steps, and says whether any needs more."""
        compiled = self.compiled
        unfinished = 0
        while len(rows):
            self._watch()
            sweep = min(self._sweep_length(), patience)
            leg = compiled.stepper.advance(rows, self._frame, level, patience, sweep, self._budget)
            if compiled.stepper.can_fault and (faulty := _first_fault(rows[: leg.rows])) is not None:
                raise diagnose(compiled.chain, compiled.chain.step, rows[faulty])
            self.steps += leg.steps
            self.chains += leg.chains
            unfinished += leg.unfinished
            if leg.chains:
                self._mean_steps = leg.steps / leg.chains
            rows = rows[leg.rows :]
        return unfinished > 0

    def _sweep_length(self) -> int:
        """A finished chain idles for half a sweep, and every sweep has a fixed cost: balance them."""
        best = math.sqrt(self._mean_steps * 1.5 / self.compiled.step_cost)
        return int(min(2 ** max(round(math.log2(best)), 0), _LONGEST_SWEEP))


def _first_fault(rows: Reals) -> int | None:
    faulty = np.isnan(rows[:, SCORE])
    return int(faulty.argmax()) if faulty.any() else None
