"""Compiles a job's chains to native code, and keeps the code for the replications that follow."""

import math
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np
from cachetools import LRUCache

from simcore import limits
from simcore.engine.codegen.operations import cost_of
from simcore.engine.kernels.evaluator import Evaluator
from simcore.engine.kernels.lanes import row_inputs
from simcore.engine.kernels.qmc_variates import QmcVariates
from simcore.engine.kernels.ranking import Ranker
from simcore.engine.kernels.resampling import resampler_for
from simcore.engine.kernels.rqmc import RqmcKernel
from simcore.engine.kernels.split_rules import SplitRules
from simcore.engine.kernels.splitting import SplittingKernel
from simcore.engine.kernels.stepper import Stepper
from simcore.engine.plugin_stepper import PluginStepper
from simcore.engine.population import SCORE, STATE
from simcore.engine.sparse.schedule import Schedule
from simcore.engine.sparse.stepper import SparseStepper
from simcore.errors import Intractable, Watch, unwatched
from simcore.lang.graph import Node, in_order
from simcore.lowering.chain import LOG_WEIGHT, Chain
from simcore.lowering.first_passage import first_passage_chain
from simcore.lowering.problem import Problem, collector_paused, read_problem
from simcore.spec.job import Spec
from simcore.spec.method import Method, Sampling

T = TypeVar("T")
AnyStepper = Stepper | SparseStepper | PluginStepper

# Choices never use the clock, so costs are modelled, for a core with 512-bit vectors.
_OPERATIONS_PER_NANOSECOND = 56
_RACE_SLOWNESS = 2.0  # A long race in lanes takes this many times its modelled cost.
_recent = LRUCache[tuple[str, str], "Compiled"](maxsize=16)
_building = threading.RLock()


class Compiled:
    """A chain with the native code that starts, steps and resamples it.

    It holds no state of any run, so threads share it. Every chain starts as `first_row`, which
    `starter` completes if the start is not constant. `step_cost` and `chain_cost` are the modelled
    nanoseconds of one step and of handling one chain.
    """

    def __init__(self, problem: Problem, chain: Chain, watch: Watch) -> None:
        self.problem, self.chain = problem, chain
        self.importance = problem.importance_text
        self._columns = {cell.value: STATE + place for place, cell in enumerate(chain.cells)}
        self.weight_column = self._columns.get(LOG_WEIGHT)
        spellings = {node: name for name, node in chain.shown.items()}
        if dt := problem.dynamics.time_step:
            # An importance must keep its meaning at another time step.
            reads_time = problem.time in problem.clock_names
            reads_time &= problem.dynamics.duration.is_constant
            spellings[problem.steps] = f"time / {dt!r}" if reads_time else ""
        self.cell_names = [spellings.get(cell) for cell in chain.cells]
        self._later: dict[Hashable, Any] = {}
        watch()
        self.stepper: AnyStepper
        self.plugin_stepper: PluginStepper | None = None
        self.is_exact, self.is_short, fill_cost = chain.is_exact, False, 0.0
        if problem.dynamics.races and (schedule := _schedule_of(chain)):
            self.stepper = SparseStepper(schedule, watch)
            self.step_cost, fill_cost = schedule.cost, schedule.fill_cost
        else:
            self.stepper = native = Stepper(chain, watch=watch)
            self.is_short = native.routine.is_short
            self.step_cost = native.routine.cost / _OPERATIONS_PER_NANOSECOND
        if plugin := problem.dynamics.plugin:
            regenerates = problem.returned is not None
            self.stepper = self.plugin_stepper = PluginStepper(plugin, chain, native, regenerates)
            self.is_exact = not (plugin.draws or plugin.start_draws)
            self.step_cost += self.stepper.cost
        self.width = self.stepper.width
        rows_that_fit = limits.POPULATION_CELLS * 2 // self.width or 1
        self.most_particles = min(problem.most_particles, rows_that_fit)
        self.resampler = resampler_for(self.width)
        self.can_stick = chain.stuck is not chain.stuck.graph.false

        start = chain.start
        score = start.fault.select(math.nan, start.score)
        self._start_row = row = [score, chain.first_peak or score, *start.state]
        self.first_row = np.zeros((1, self.width))
        self.starter = None
        if all(node.is_constant for node in row):
            self.first_row[0, SCORE:] = [node.value for node in row]
        else:
            self.starter = Evaluator(row_inputs(chain), row, start.draws, watch)
        self.chain_cost = 12.0 + self.width + (self.starter.cost / 32 if self.starter else 0)
        self.chain_cost += fill_cost

    def column(self, cell: str) -> int:
        """Returns the column of a row that holds the cell with this name."""
        return self._columns[cell]

    def shared_columns(self, other: "Compiled") -> tuple[list[int], list[int]]:
        """Returns the columns that two chains of one model share, in this one and in the other."""
        names = [name for name in self._columns if name in other._columns]
        # These columns, counted from the end, hold a plugin's state.
        beyond = range(STATE + len(self._columns) - self.width, 0)
        return [*map(self.column, names), *beyond], [*map(other.column, names), *beyond]

    # The rest is compiled only if a run comes to need it.

    def other(self, chain_of: Callable[[Problem], Chain], watch: Watch) -> "Compiled":
        """Returns the compiled form of the chain that `chain_of` makes from the same problem."""
        return self._once(chain_of, lambda: Compiled(self.problem, chain_of(self.problem), watch))

    def zoned_stepper(self, watch: Watch) -> AnyStepper:
        """Returns a stepper that gives each chain the band of its own zone."""
        if not isinstance(self.stepper, Stepper):
            return self.stepper
        return self._once("zoned", lambda: Stepper(self.chain, watch=watch, zoned=True))

    def splitting_kernel(self, rules: SplitRules, watch: Watch) -> SplittingKernel | None:
        """Returns the native splitting loop for these rules, if one can serve.

        The result is None if chains do not run in lanes, if Python must see them between steps, or
        if periodic roulette needs their order to be fixed.
        """
        if not isinstance(self.stepper, Stepper) or self.can_stick or rules.survivors == "periodic":
            return None
        return self._once(str(rules), lambda: SplittingKernel(self.chain, rules, watch))

    def rqmc_kernel(
        self, rules: SplitRules, sampling: Sampling, sorts_by_weight: bool, watch: Watch
    ) -> RqmcKernel:
        """Returns the native loop that steps and splits chains on quasi-random points."""
        ranker = None if sampling == "rqmc" else self.ranker(sorts_by_weight, watch)
        build = partial(
            RqmcKernel, self.chain, self.width, rules, sampling, ranker, sorts_by_weight, watch
        )
        return self._once(f"{rules} {sampling} {sorts_by_weight}", build)

    def ranker(self, sorts_by_weight: bool, watch: Watch) -> Ranker:
        """Returns the native sort that ranks chains for array-RQMC."""
        build = partial(Ranker, self.chain, self.width, sorts_by_weight, watch)
        return self._once(f"ranker {sorts_by_weight}", build)

    def variates(self, name: str, sampling: Sampling, draws: list[Node]) -> QmcVariates:
        """Returns the code that makes the draws from points. `name` is their key in a cache."""
        return self._once(f"{name} by {sampling}", lambda: QmcVariates(sampling, draws))

    def qmc_starter(self, watch: Watch) -> Evaluator:
        """Returns an evaluator of the start that reads its draws from a row, after the cells."""
        inputs = [*row_inputs(self.chain), *self.chain.start.draws]
        return self._once("qmc start", lambda: Evaluator(inputs, self._start_row, [], watch))

    def evaluator(self, name: str, nodes: Callable[[Chain], list[Node]], watch: Watch) -> Evaluator:
        """Returns an evaluator of some functions of a row. `name` is their key in a cache."""
        chain = self.chain
        return self._once(name, lambda: Evaluator(row_inputs(chain), nodes(chain), [], watch))

    def _once(self, name: Hashable, build: Callable[[], T]) -> T:
        if name not in self._later:
            with _building:
                if name not in self._later:
                    self._later[name] = build()
        made: T = self._later[name]
        return made


def _schedule_of(chain: Chain) -> Schedule | None:
    """Returns the sparse form of a race, if that is faster than computing every rate in lanes."""
    with suppress(Intractable):
        in_lanes = cost_of(in_order(chain.step.nodes)) / _OPERATIONS_PER_NANOSECOND
        return Schedule(chain, in_lanes * _RACE_SLOWNESS)
    return None


def compiled_for(spec: Spec, importance: str | None = None, watch: Watch = unwatched) -> Compiled:
    """Returns the job's chain to the target, compiled now or kept from a recent call.

    An `importance` takes the place of the document's. Fields that no chain reads are left out of
    the key, so plans that differ only in those share their code.
    """
    given, guide = spec.method, spec.method.learned
    method = Method().changed(
        strata=given.strata,
        sort=given.sort,
        scheme=given.scheme,
        rho=given.rho,
        window=1.0 if given.scheme and given.window else None,
        guide=guide.model_copy(
            update={"boosts": guide.boosts or None, "reach": given.scheme and guide.reach}
        ),
        warmup=given.warmup and 1.0,
    )
    key = spec.model_dump_json(include={"model", "query", "passage"}, exclude_unset=True)
    key += method.model_dump_json()
    method = method.changed(importance=importance or given.importance)
    with _building, collector_paused():
        compiled = _recent.get((key, importance)) if importance else None
        if compiled is None:
            problem = read_problem(spec.model_copy(update={"method": method}))
            compiled = _recent.get((key, problem.importance_text))
        if compiled is None:
            watch()
            rewritten = filter(None, (measure.apply(problem) for measure in method.measures()))
            chain = next(rewritten, None) or first_passage_chain(problem)
            compiled = Compiled(problem, chain, watch)
        _recent[key, compiled.importance] = compiled
        return compiled
