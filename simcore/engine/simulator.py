"""The operations from which the methods are built: starting, copying and advancing chains."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from simcore.engine.bands import Band, Zones, band_from, limits_of
from simcore.engine.compiled import AnyStepper, Compiled
from simcore.engine.fault_report import diagnose
from simcore.engine.kernels.particle_columns import ParticleColumns
from simcore.engine.kernels.particle_stack import WorkQueues
from simcore.engine.kernels.qmc_variates import QmcVariates
from simcore.engine.kernels.splitting import SplittingKernel
from simcore.engine.population import SCORE, STATE, STREAM, Population
from simcore.errors import Watch
from simcore.lang.graph import Node
from simcore.lowering.chain import Chain, Transit
from simcore.lowering.problem import Problem
from simcore.numerics.types import Indices, Reals
from simcore.sampling.korobov import generator_for
from simcore.sampling.points import point_set
from simcore.sampling.sobol import Words
from simcore.spec.method import Sampling

T = TypeVar("T")

TARGET = math.inf  # Only the target reaches this level.

_CALL_NANOSECONDS = 20e6  # Native code cannot be interrupted, so it returns this often.
_MOST_LANES = 64
_FIRST_STEPS = 64  # A chain is first tested for being stuck after this many steps.


@dataclass
class Meter:
    """The steps, cost and compile time that the simulators of one pilot or replication spend."""

    steps: int = 0
    cost: float = 0.0  # It is in modelled nanoseconds.
    compile_seconds: float = 0.0


class Simulator:
    """Runs the chains of one compiled model with one kind of sampling. Neither ever changes.

    `sampling` applies to `start` and to `RqmcDriver`. `advance` always uses the chains' own
    pseudorandom streams.
    """

    def __init__(
        self,
        compiled: Compiled,
        random: np.random.Generator,
        watch: Watch,
        meter: Meter | None = None,
        sampling: Sampling = "mc",
    ) -> None:
        self.compiled, self.random, self.watch = compiled, random, watch
        self.meter, self.sampling = meter or Meter(), sampling
        # One native call takes about this many steps.
        self.budget = int(_CALL_NANOSECONDS / compiled.step_cost)
        self._longest_call = 1 << max(self.budget // _MOST_LANES, 1).bit_length()
        self._mean_steps = self._steps_in_zone = 16.0
        self._frames: dict[object, Reals] = {}
        self._coordinates = 0  # The newest chains used this many of their points' coordinates.
        self._particles: ParticleColumns | None = None

    def sibling(self, compiled: Compiled, sampling: Sampling | None = None) -> "Simulator":
        """Returns a new simulator that shares this one's random numbers and its meter."""
        return Simulator(compiled, self.random, self.watch, self.meter, sampling or self.sampling)

    def other(self, chain_of: Callable[[Problem], Chain]) -> "Simulator":
        """Returns a sibling that runs another chain of the same problem."""
        return self.sibling(self.compiling(lambda: self.compiled.other(chain_of, self.watch)))

    def compiling(self, build: Callable[[], T]) -> T:
        """Returns `build()`, and counts its time as compiling, which a replication leaves out."""
        began = time.thread_time()
        built = build()
        self.meter.compile_seconds += time.thread_time() - began
        return built

    def in_blocks(self, rows: Reals, size: int) -> Iterator[Reals]:
        """Yields the rows in views of `size`, and calls `watch` before each so that work can stop.

        An array with no rows gives one empty block.
        """
        for first in range(0, max(len(rows), 1), size):
            self.watch()
            yield rows[first : first + size]

    def start(self, count: int) -> Population:
        """Returns `count` new chains in their starting states, or raises `JobFailed` on a fault."""
        compiled = self.compiled
        population = self.branch(Population(compiled.first_row), np.zeros(1, np.intp), count)
        self.meter.steps += count * compiled.chain.first_steps
        if compiled.starter is None:
            self._fail_on_fault(compiled.first_row, compiled.chain.start)
            return population
        block = max(int(_CALL_NANOSECONDS / compiled.chain_cost), 1)
        if self.sampling != "mc":
            self._start_from_points(population.rows, block)
            return population
        for rows in self.in_blocks(population.rows, block):
            if compiled.plugin_stepper:
                compiled.plugin_stepper.begin(rows)
            started = compiled.starter(rows)
            rows[:, SCORE : SCORE + started.shape[1]] = started
            self._fail_on_fault(rows, compiled.chain.start)
            rows.view(np.uint64)[:, STREAM] += compiled.starter.stride
        return population

    def _start_from_points(self, all_rows: Reals, block: int) -> None:
        """Writes starting states into the rows, with row i drawn from quasi-random point i."""
        compiled, chain = self.compiled, self.compiled.chain
        plugin = compiled.plugin_stepper
        nodes = plugin.start_draws if plugin else chain.start.draws
        variates, points = self.variates("start", nodes), self.point_set(len(nodes), len(all_rows))
        starter = self.compiling(lambda: compiled.qmc_starter(self.watch))
        variates.renew(points)
        self._coordinates = len(nodes)
        for first in range(0, len(all_rows), block):
            self.watch()
            rows = all_rows[first : first + block]
            draws = variates(points, np.arange(first, first + len(rows), dtype=np.uint64))
            if plugin:
                plugin.begin(rows, draws)
                draws = draws[:, :0]
            started = starter(np.hstack([rows[:, : STATE + len(chain.cells)], draws]))
            rows[:, SCORE : SCORE + started.shape[1]] = started
            if (faulty := np.isnan(rows[:, SCORE])).any():
                raise diagnose(chain, chain.start, rows[faulty.argmax()], draws[faulty.argmax()])

    def point_set(self, dimensions: int, count: int) -> Words:
        """Returns a new point set for about `count` chains that take `dimensions` draws a step."""
        if self.sampling == "rqmc":
            self.compiling(lambda: generator_for(count))
        return point_set(self.sampling, dimensions, count, self.random, self._coordinates)

    def variates(self, name: str, draws: list[Node]) -> QmcVariates:
        """Returns the code that makes the draws from points. `name` is their key in a cache."""
        return self.compiling(lambda: self.compiled.variates(name, self.sampling, draws))

    def particle_columns(self, keys: int) -> ParticleColumns:
        """Returns empty storage with `keys` columns for sort keys, reusing the last if it fits."""
        if not (self._particles and self._particles.clear_for(self.compiled.width, keys)):
            self._particles = ParticleColumns(self.compiled.width, keys)
        return self._particles

    def adopt(self, rows: Reals, source: Compiled) -> Population:
        """Returns new chains, with score 0, in the states that rows of the chain `source` hold."""
        own, theirs = self.compiled.shared_columns(source)
        adopted = np.zeros((len(rows), self.compiled.width))
        adopted[:, own] = rows[:, theirs]
        return self.branch(Population(adopted), np.arange(len(rows)), len(rows))

    def evaluate(self, name: str, nodes: Callable[[Chain], list[Node]], rows: Reals) -> Reals:
        """Returns a column for each function of the rows. `name` is their key in a cache."""
        evaluator = self.compiling(lambda: self.compiled.evaluator(name, nodes, self.watch))
        block = max(int(_CALL_NANOSECONDS * 8 / (evaluator.cost + 1)), 1)
        return np.concatenate([evaluator(some) for some in self.in_blocks(rows, block)])

    def at_or_above(self, population: Population, level: float) -> Indices:
        """Returns the indices of the chains whose score is at least `level`."""
        return self.compiled.resampler.at_or_above(population.rows, level)

    def branch(self, population: Population, parents: Indices, count: int) -> Population:
        """Returns `count` copies of the chains that `parents` index, each with a new stream.

        This is systematic resampling: a parent has count / len(parents) copies on average, and
        always that number rounded up or down.
        """
        self._coordinates = 0
        offset = int(self.random.integers(len(parents)))
        key = self.random.bit_generator.random_raw()
        rows = self.compiled.resampler.spawn(population.rows, parents, count, offset, key)
        return Population(rows)

    def advance(self, population: Population, band: Band, most_steps: int | None = None) -> bool:
        """Moves each chain, in place, until it has left its band or ended.

        It returns whether any chain was cut short by `most_steps`, which must be a power of two.
        """
        can_stick, steps_before = self.compiled.can_stick, self.meter.steps
        most = min(most_steps or self._longest_call, self._longest_call)
        max_steps = min(_FIRST_STEPS, most) if can_stick and not most_steps else most
        left = most_steps or math.inf
        while unfinished := self._advance_by(population.rows, band, max_steps):
            if can_stick:
                self._end_stuck(population, band)
            if (left := left - max_steps) <= 0:
                break
            max_steps = min(max_steps * 4, most)
        # The cost is added once, as its rounding must not depend on how the calls were cut.
        self.meter.cost += (self.meter.steps - steps_before) * self.compiled.step_cost
        self.meter.cost += len(population) * self.compiled.chain_cost
        return unfinished

    def run_splitting(
        self, splitting_kernel: SplittingKernel, queues: WorkQueues, table: Reals, top: float
    ) -> None:
        """Steps and splits the queued chains for one native call, which may leave some queued."""
        self.watch()
        before, frame = queues.work, self._frame_for(splitting_kernel)
        sweep = self._sweep_length(self._steps_in_zone)
        left = splitting_kernel.run(queues, table, top, frame, sweep, self.budget)
        newest_first = queues.waiting.rows[: queues.waiting.count][::-1]
        self._fail_on_fault(newest_first[:left], self.compiled.chain.step)
        steps, events = self.charge(queues, before)
        self._steps_in_zone = steps / max(events, 1)

    def charge(
        self, queues: WorkQueues, before: tuple[int, int], more: float = 0.0
    ) -> tuple[int, int]:
        """Adds the queues' work since `before` to the meter, and returns its steps and events.

        Each step costs `more` nanoseconds beyond the usual. An event is one application of the
        splitting rules.
        """
        steps, events = (now - then for now, then in zip(queues.work, before, strict=True))
        self.meter.steps += steps
        event_cost = 12.0 + self.compiled.width
        self.meter.cost += steps * (self.compiled.step_cost + more) + events * event_cost
        return steps, events

    def _frame_for(self, stepper: SplittingKernel | AnyStepper) -> Reals:
        if stepper not in self._frames:
            self._frames[stepper] = stepper.new_frame()
        return self._frames[stepper]

    def _end_stuck(self, population: Population, band: Band) -> None:
        """Ends each chain that is still in its band but can no longer reach the target."""
        score, (floors, ceilings) = population.score, limits_of(band, len(population))
        waiting = np.flatnonzero((score >= floors) & (score < ceilings))
        stuck = self.evaluate("stuck", lambda chain: [chain.stuck], population.rows[waiting])
        score[waiting[stuck[:, 0] != 0]] = -math.inf

    def _advance_by(self, rows: Reals, band: Band, max_steps: int) -> bool:
        """Gives each chain up to `max_steps` steps, and says whether any needs more."""
        compiled, stepper = self.compiled, self.compiled.stepper
        if isinstance(band, Zones):
            stepper = self.compiling(lambda: compiled.zoned_stepper(self.watch))
        frame, unfinished = self._frame_for(stepper), 0
        while len(rows):
            self.watch()
            sweep = self._sweep_length(self._mean_steps)
            progress = stepper.advance(rows, frame, band, max_steps, sweep, self.budget)
            if stepper.can_fault:
                self._fail_on_fault(rows[: progress.rows], compiled.chain.step)
            self.meter.steps += progress.steps
            unfinished += progress.unfinished
            if progress.chains:
                self._mean_steps = progress.steps / progress.chains
            rows, band = rows[progress.rows :], band_from(band, progress.rows)
        return unfinished > 0

    def _sweep_length(self, mean_steps: float) -> int:
        """Returns the power of two that best balances a sweep's fixed cost against idle lanes.

        A finished chain idles for half a sweep on average.
        """
        best = math.sqrt(mean_steps * 1.5 / self.compiled.step_cost)
        return 1 << round(math.log2(max(best, 1.0)))

    def _fail_on_fault(self, rows: Reals, transit: Transit) -> None:
        faulty = np.isnan(rows[:, SCORE])
        if faulty.any():
            raise diagnose(self.compiled.chain, transit, rows[faulty.argmax()])
