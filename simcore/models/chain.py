"""A problem as the engine sees it: a chain with a score.

The score is the importance while the chain lives, +inf once it has reached the target and -inf once
it has ended without. So a chain at the target has passed every level, with no special case.
"""

import math
import sys
from dataclasses import dataclass
from functools import cached_property

from simcore.lang.bounds import bounds_of
from simcore.lang.graph import Node, draws_of, in_order, substitute
from simcore.lang.loosen import loosened
from simcore.lang.values import Choice
from simcore.models.problem import Problem
from simcore.models.stuck import stuck_for_ever

# Three steps of 0.1 are within a horizon of 0.3, though their sum in doubles is not.
_HORIZON_SLACK = 1 + 1e-12


@dataclass(frozen=True)
class Transit:
    """How a chain gets to a state: by starting, or by a step."""

    state: list[Node]
    score: Node
    move_fault: Node  # belongs to the state before
    score_fault: Node  # belongs to the new state
    model_choices: list[Choice]

    @property
    def nodes(self) -> list[Node]:
        return [*self.state, self.score, self.move_fault, self.score_fault]

    @cached_property
    def draws(self) -> list[Node]:
        return draws_of(self.nodes)

    @property
    def choices(self) -> list[Choice]:
        made = set(self.draws)
        return [choice for choice in self.model_choices if choice.draw in made]


@dataclass(frozen=True)
class Chain:
    cells: list[Node]  # the model's state, then the clocks that anything reads
    start: Transit
    step: Transit
    stuck: Node

    @property
    def is_exact(self) -> bool:
        """Whether every chain ends alike."""
        ended = self.start.score.is_constant and math.isinf(self.start.score.value)
        return not self.start.draws and (ended or not self.step.draws)


def chain_of(problem: Problem) -> Chain:
    graph, dynamics, time, steps = problem.time.graph, problem.dynamics, problem.time, problem.steps
    new = {cell: dynamics.next.get(cell, cell) for cell in problem.starts}
    new |= {time: time + dynamics.duration, steps: steps + 1.0}
    if dynamics.duration.is_constant:
        new[time] = new[steps] * dynamics.duration  # a running sum would drift
    late = graph.false
    if problem.horizon is not None:
        late = new[time] > problem.horizon * _HORIZON_SLACK
    ends = dynamics.dead_end | late
    stuck = stuck_for_ever(problem)

    score, score_fault = substitute(_score(problem, problem.avoid.node, problem.avoid.fault), new)
    score, score_fault = ends.select(-math.inf, score), ~ends & score_fault
    move_fault = dynamics.timing_fault | (~ends & dynamics.update_fault)
    read = set(in_order([score, score_fault, move_fault, stuck, *dynamics.next.values()]))
    if time in read:
        read.update(in_order([new[time]]))
    cells = [*problem.starts, *(clock for clock in (time, steps) if clock in read)]
    step = Transit([new[cell] for cell in cells], score, move_fault, score_fault, problem.choices)

    first = {cell: start.number for cell, start in problem.starts.items()}
    first |= {time: graph.zero, steps: graph.zero}
    score, score_fault = substitute(_score(problem, graph.false, graph.false), first)
    first_ends, first_fault = substitute([ends, dynamics.timing_fault], first)
    if first_fault is graph.false and bounds_of([first_ends], {})[first_ends].low is graph.true:
        score = score.equals(math.inf).select(score, -math.inf)
    start_fault = graph.any(start.fault for start in problem.starts.values())
    start = Transit(
        [first[cell] for cell in cells], score, start_fault, score_fault, problem.choices
    )
    return Chain(cells, start, step, stuck)


def _score(problem: Problem, avoided: Node, avoid_fault: Node) -> list[Node]:
    target, importance = problem.target, problem.importance
    finite = loosened(importance.number).clipped(-sys.float_info.max, sys.float_info.max)
    score = target.node.select(math.inf, avoided.select(-math.inf, finite))
    return [score, target.fault | (~target.node & (avoid_fault | (~avoided & importance.fault)))]
