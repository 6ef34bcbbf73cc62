"""What the methods work with: start chains, branch them, and advance them to a level."""

import math

import numpy as np

from simcore.engine.compiled import Compiled
from simcore.engine.diagnosis import diagnose
from simcore.engine.population import SCORE, STREAM, Indices, Population, Reals
from simcore.errors import Watch
from simcore.models.chain import Transit

TARGET = math.inf  # the level that only the target reaches

_CALL_NANOSECONDS = 20e6  # native code cannot be interrupted, so it returns this often
_MOST_LANES = 64
_FIRST_PATIENCE = 64  # steps before a chain is first tested for being stuck


class Simulator:
    """One run's access to a compiled model: its randomness, and its count of steps."""

    def __init__(self, compiled: Compiled, random: np.random.Generator, watch: Watch) -> None:
        self.random = random
        self.steps = 0
        self.cost = 0.0  # modelled nanoseconds
        self.watch = watch
        self._mean_steps = 16.0
        self.switch_to(compiled)

    def switch_to(self, compiled: Compiled) -> None:
        self.compiled = compiled
        self._frame = compiled.stepper.new_frame()
        self._budget = int(_CALL_NANOSECONDS / compiled.step_cost)
        self._most_patience = 1 << max(self._budget // _MOST_LANES, 1).bit_length()

    def start(self, count: int) -> Population:
        compiled = self.compiled
        population = self.branch(Population(compiled.first_row), np.zeros(1, np.intp), count)
        if compiled.starter is None:
            self._fail_on_fault(compiled.first_row, compiled.chain.start)
            return population
        block = max(int(_CALL_NANOSECONDS / compiled.chain_cost), 1)
        for first in range(0, count, block):
            self.watch()
            rows = population.rows[first : first + block]
            rows[:, SCORE:] = compiled.starter(rows)
            self._fail_on_fault(rows, compiled.chain.start)
            rows.view(np.uint64)[:, STREAM] += compiled.starter.stride
        return population

    def at_or_above(self, population: Population, level: float) -> Indices:
        return self.compiled.brancher.at_or_above(population.rows, level)

    def branch(self, population: Population, parents: Indices, count: int) -> Population:
        """`count` copies, spread evenly over the parents, which go on independently.

        This is systematic resampling: every parent has count / len(parents) copies on average,
        and that number rounded up or down always.
        """
        offset, key = (
            int(self.random.integers(len(parents))),
            self.random.bit_generator.random_raw(),
        )
        return Population(
            self.compiled.brancher.spawn(population.rows, parents, count, offset, key)
        )

    def advance(self, population: Population, level: float) -> None:
        """Moves each chain, in place, until its score is at least `level` or it has ended."""
        can_stick, steps_before = self.compiled.can_stick, self.steps
        patience = min(_FIRST_PATIENCE, self._most_patience) if can_stick else self._most_patience
        while self._advance_by(population.rows, level, patience):
            if can_stick:
                self._end_stuck(population, level)
            patience = min(patience * 4, self._most_patience)
        # Once, and not call by call: the sum's rounding must not depend on how calls were cut.
        self.cost += (self.steps - steps_before) * self.compiled.step_cost
        self.cost += len(population) * self.compiled.chain_cost

    def _end_stuck(self, population: Population, level: float) -> None:
        score, stuck = population.score, self.compiled.stuck(self.watch)
        waiting = np.flatnonzero((score > -math.inf) & (score < level))
        block = max(int(_CALL_NANOSECONDS * 8 / (stuck.cost + 1)), 1)
        for first in range(0, len(waiting), block):
            self.watch()
            some = waiting[first : first + block]
            score[some[stuck(population.rows[some])[:, 0] != 0]] = -math.inf

    def _advance_by(self, rows: Reals, level: float, patience: int) -> bool:
        """Gives each chain up to `patience` steps, and says whether any needs more."""
        compiled = self.compiled
        unfinished = 0
        while len(rows):
            self.watch()
            sweep = self._sweep_length()
            leg = compiled.stepper.advance(rows, self._frame, level, patience, sweep, self._budget)
            if compiled.stepper.can_fault:
                self._fail_on_fault(rows[: leg.rows], compiled.chain.step)
            self.steps += leg.steps
            unfinished += leg.unfinished
            if leg.chains:
                self._mean_steps = leg.steps / leg.chains
            rows = rows[leg.rows :]
        return unfinished > 0

    def _sweep_length(self) -> int:
        """Balances a sweep's fixed cost against the half sweep for which a finished chain idles."""
        best = math.sqrt(self._mean_steps * 1.5 / self.compiled.step_cost)
        return 1 << round(math.log2(max(best, 1.0)))

    def _fail_on_fault(self, rows: Reals, transit: Transit) -> None:
        faulty = np.isnan(rows[:, SCORE])
        if faulty.any():
            raise diagnose(self.compiled.chain, transit, rows[faulty.argmax()])
