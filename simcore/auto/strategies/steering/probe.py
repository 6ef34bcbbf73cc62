"""Runs a few chains under trial tilts, through the target and up to their focus time.

The chain is compiled once, and its table is rewritten for each trial.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simcore import limits
from simcore.engine.compiled import Compiled
from simcore.engine.kernels.evaluator import Evaluator
from simcore.engine.kernels.lanes import row_inputs
from simcore.engine.linearisation import Linearisation, Variable
from simcore.engine.simulator import TARGET, Simulator
from simcore.lang.graph import Node, draws_of, substitute
from simcore.lowering.chain import LOG_WEIGHT, Chain
from simcore.lowering.free_run import UNTIL
from simcore.lowering.problem import Problem
from simcore.lowering.stepping import Stepping
from simcore.lowering.tilt_sites import TiltSites, clock_of, tick_of
from simcore.measures.exponential_tilt import TiltTable, drawn_values
from simcore.measures.steering import FOCUS, KNOT, knot_rows, steered_step
from simcore.numerics.types import Reals

_MOST_LOST = 0.25  # of the chains, to faults
_LONGER = 16  # Tilted chains may take so many times the steps of the longest run before.
_TABLE_WORDS = 2_000_000


class Sample(NamedTuple):
    """What the chains of one run met."""

    lags: Reals
    points: Reals  # the inputs of the step, as [lag, chain, input]
    ends: Reals  # the inputs of the margins, at the focus time
    margins: Reals
    log_weights: Reals


class StaticProbe:
    """Draws tilted points of a static model. Its `step` gives the margins and then the chances."""

    most_knots, ending = 1, None

    def __init__(self, like: Simulator, sites: TiltSites, margins: list[Node]) -> None:
        problem, self._like = like.compiled.problem, like
        row, self._margins = problem.time.graph.input(KNOT), len(margins)
        self._table = TiltTable(sites, np.arange(sites.width), 1, row)
        made, log_ratio = self._table.of_draws(problem)
        margins = substitute(margins, problem.start_values)
        self.step, drawn = _linearised_draws(like, [], sites, margins, made)
        outputs = [log_ratio, *substitute(margins, made), *drawn]
        self._sampler = Evaluator([row], outputs, draws_of(outputs), like.watch)
        self.path_cost = self._sampler.cost / 32

    def run(
        self, lags: Reals, tilts: Reals, focus: float, stops: Reals, count: int
    ) -> Sample | None:
        self._table.write(tilts, np.zeros(1))
        self._like.meter.steps += count
        self._like.meter.cost += count * self.path_cost
        rows = np.zeros((count, 2))
        rows.view(np.uint64)[:, 0] = self._like.random.bit_generator.random_raw(count)
        logs, margins, points = np.hsplit(self._sampler(rows), [1, 1 + self._margins])
        is_kept = np.isfinite(margins).all(axis=1)
        if is_kept.mean() < 1 - _MOST_LOST:
            return None
        return Sample(np.ones(1), points[None, is_kept], points, margins[is_kept], logs[is_kept, 0])


class SteppingProbe:
    """Runs tilted chains. `step` and `ending` linearise their step and the margins."""

    def __init__(self, like: Simulator, sites: TiltSites, margins: list[Node]) -> None:
        problem = like.compiled.problem
        self.most_knots = max(min(_TABLE_WORDS // sites.width, limits.KNOTS), 16)
        row, self._tick = problem.time.graph.input(KNOT), tick_of(problem)
        self._table = TiltTable(sites, np.arange(sites.width), self.most_knots + 2, row)
        chain, made = _probing_chain(problem, self._table, margins)
        self.simulator = like.sibling(Compiled(problem, chain, like.watch))
        own = {*sites.cells, *chain.free}
        others = [cell for cell in chain.cells if cell not in own]
        state, moved = [*sites.cells, *others], _variables(sites)
        self.ending = Linearisation(like, state, moved, margins)
        if sites.branches:
            self.step, drawn = _linearised_race(like, state, sites)
        else:
            outputs = [problem.dynamics.next[cell] for cell in sites.cells]
            self.step, drawn = _linearised_draws(like, state, sites, outputs, made)
        self._state = [*map(self.simulator.compiled.column, (cell.value for cell in state))]
        self._drawn = Evaluator(row_inputs(chain), drawn, draws_of(drawn), like.watch)
        self._margins, self._most_steps = margins, math.inf
        self.path_cost = 0.0

    def run(
        self, lags: Reals, tilts: Reals, focus: float, stops: Reals, count: int
    ) -> Sample | None:
        """Returns what the chains met at the lags `stops`, or None if many faulted or ran away."""
        simulator, column = self.simulator, self.simulator.compiled.column
        self._table.write(*knot_rows(lags, tilts))
        before, steps = simulator.meter.cost, simulator.meter.steps
        population = simulator.start(count)
        # Rounding cannot move a step across an edge, if the focus lies halfway through one.
        rows, inside = population.rows, focus - self._tick / 2
        rows[:, column(FOCUS)], rows[:, column(KNOT)] = inside, np.searchsorted(lags, inside) + 1
        points, most = [], 2 ** min(math.ceil(math.log2(min(self._most_steps, 2**40))), 40)
        for lag in (*stops[::-1], 0.0):
            if focus - lag > 0:
                rows[:, column(UNTIL)] = focus - lag
                population.score[population.score < TARGET] = 0.0
                if simulator.advance(population, TARGET, most):
                    return None
            points.append(np.hstack([rows[:, self._state], self._drawn(rows)]) if lag else rows)
        margins = simulator.evaluate("margins", lambda _: self._margins, rows)
        is_kept = (population.score < TARGET) & np.isfinite(margins).all(axis=1)
        is_kept &= np.isfinite(log_weights := rows[:, column(LOG_WEIGHT)])
        if is_kept.mean() < 1 - _MOST_LOST:
            return None
        longest = _LONGER * max((simulator.meter.steps - steps) / count, 64)
        self._most_steps = max(longest, self._most_steps if self.path_cost else 0)
        self.path_cost = (simulator.meter.cost - before) / count
        kept = np.array(points[-2::-1])[:, is_kept]
        return Sample(
            stops, kept, rows[is_kept][:, self._state], margins[is_kept], log_weights[is_kept]
        )


def _variables(sites: TiltSites) -> list[Variable]:
    return [Variable(feature.place, feature.level) for feature in sites.features]


def features_of(sites: TiltSites, states: Reals) -> Reals:
    """Returns the features of states that begin with the cells."""
    places, levels = np.array(_variables(sites), np.intp).reshape(-1, 2).T
    return np.where(levels < 0, states[:, places], states[:, places] > levels)


def _probing_chain(
    problem: Problem, table: TiltTable, margins: list[Node]
) -> tuple[Chain, dict[Node, Node]]:
    """Returns the chain that ends at `UNTIL`, or at +inf on a fault, and its tilted draws."""
    graph, clock = problem.time.graph, clock_of(problem)
    until, focus = graph.input(UNTIL), graph.input(FOCUS)
    paused, tilt, next_knot = steered_step(problem, table, until)
    model, dynamics = Stepping(paused), paused.dynamics
    log_ratio = dynamics.dead_end.select(0.0, tilt.log_ratio)
    if dynamics.races and not dynamics.paused:
        model.new |= {c: dynamics.dead_end.select(c, new) for c, new in dynamics.next.items()}
    weight = model.add(LOG_WEIGHT, log_ratio)
    model.first |= dict.fromkeys((until, focus, table.row), graph.zero)
    model.new |= {until: until, focus: focus, table.row: next_knot}
    is_over = model.new[clock] >= until * (1 - 1e-12)
    if not dynamics.races:  # A diffusion's time stops at a horizon that cuts its last step short.
        is_over |= dynamics.dead_end
    fault = dynamics.timing_fault | (~dynamics.dead_end & dynamics.update_fault)
    score = fault.select(math.inf, is_over.select(-math.inf, 0.0))
    chain = model.chain(
        (graph.zero, graph.false),
        (score, graph.false),
        graph.false,
        free=[weight, until, focus, table.row],
        order=margins,
        step_changes=tilt.replacements | {log_ratio: log_ratio},
    )
    return replace(chain, order=[]), tilt.replacements


def _linearised_draws(
    like: Simulator,
    state: list[Node],
    sites: TiltSites,
    outputs: list[Node],
    made: dict[Node, Node],
) -> tuple[Linearisation, list[Node]]:
    """Returns the linearisation of the outputs and all chances, and its inputs after the state."""
    graph, changes = outputs[0].graph, dict[Node, Node]()
    inputs, variables = list(state), _variables(sites)
    for place, noise in enumerate(sites.noise):
        variables.append(Variable(len(inputs)))
        inputs.append(changes.setdefault(noise.variate, graph.input(f"noise {place}")))
    for place, choice in enumerate(sites.choices):
        count, outcome = len(choice.outcomes), graph.input(f"outcome {place}")
        variables += [Variable(len(inputs), k) for k in range(count - 1)]
        inputs.append(outcome)
        changes |= choice.decided([outcome < k + 0.5 for k in range(count - 1)] + [graph.true])
    outputs = substitute([*outputs, *(c for ch in sites.choices for c in ch.chances)], changes)
    untilted = draws_of(outputs)
    return Linearisation(like, [*inputs, *untilted], variables, outputs), [
        *drawn_values(sites, made),
        *untilted,
    ]


def _linearised_race(
    like: Simulator, state: list[Node], sites: TiltSites
) -> tuple[Linearisation, list[Node]]:
    outputs = [branch.rate for branch in sites.branches]
    varying = [(b, c) for b in sites.branches for c in b.changes.values() if not c.is_constant]
    outputs += [(branch.rate > 0.0).select(branch.rate * change, 0.0) for branch, change in varying]
    moved = _variables(sites)
    written = [*like.compiled.problem.rates, *(change for _, change in varying)]
    untilted = draws_of([*outputs, *written])
    return Linearisation(like, [*state, *untilted], moved, outputs, written), untilted
