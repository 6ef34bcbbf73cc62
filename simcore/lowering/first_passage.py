"""Builds the chain that runs until the target, `avoid`, the horizon or a return to its start."""

import math
from dataclasses import replace
from typing import NamedTuple

from simcore.lang.bounds import bounds_of
from simcore.lang.graph import Node, substitute
from simcore.lowering.absorbing_states import stuck_for_ever
from simcore.lowering.chain import Chain
from simcore.lowering.problem import Problem
from simcore.lowering.stepping import Stepping, finite_importance, score_of

# Three steps of 0.1 are within a horizon of 0.3, though their sum in doubles is not.
HORIZON_SLACK = 1 + 1e-12


class FirstPassage(NamedTuple):
    """The parts of the chain under the model's own law, for a measure to rewrite.

    `start` and `step` are each a score and the fault that may be met in computing it.
    """

    model: Stepping
    start: tuple[Node, Node]
    step: tuple[Node, Node]
    move_fault: Node
    stuck: Node
    first_peak: Node


def first_passage_chain(problem: Problem, timed: bool = False) -> Chain:
    """Returns the chain under the model's own law. If `timed`, it keeps the model time."""
    model, start, step, move_fault, stuck, peak = first_passage(problem)
    chain = model.chain(start, step, move_fault, stuck, timed=timed)
    return replace(chain, first_peak=peak, first_steps=1) if problem.is_static else chain


def first_passage(problem: Problem) -> FirstPassage:
    """Returns the scores and faults of the run to the target, before they are made a chain."""
    model, dynamics = Stepping(problem), problem.dynamics
    graph, target, avoid = model.graph, problem.target, problem.avoid
    ends = dynamics.dead_end
    if problem.horizon is not None:
        ends |= model.new[problem.time] > problem.horizon * HORIZON_SLACK
    ranking_fault = problem.importance.fault | (problem.strata or problem.importance).fault
    parts = [target.node, target.fault, finite_importance(problem), ranking_fault]

    def scored(parts: list[Node], met: Node, avoided: Node, fault: Node) -> tuple[Node, Node]:
        reached, target_fault, importance, ranking_fault = parts
        later_fault = ~(reached | met) & (fault | (~avoided & ranking_fault))
        return score_of(reached | met, avoided, importance), target_fault | later_fault

    *after, avoided, avoid_fault = model.after([*parts, problem.given_up, avoid.fault])
    avoided |= problem.avoid_touched | (problem.returned or graph.false)
    if problem.idle:
        avoided, avoid_fault = ~problem.idle & avoided, ~problem.idle & avoid_fault
    score, score_fault = scored(after, problem.target_touched, avoided, avoid_fault)
    step = ends.select(-math.inf, score), ~ends & score_fault
    halted = model.halted(problem.returned)
    move_fault = dynamics.timing_fault | halted | (~ends & dynamics.update_fault)

    peak, score_fault = scored(model.at_start(parts), graph.false, graph.false, graph.false)
    first_ends, first_fault = model.at_start([ends, dynamics.timing_fault | halted])
    ends_at_once = bounds_of([first_ends], {})[first_ends].low is graph.true
    [is_hopeless] = model.at_start([problem.question.hopeless or graph.false])
    score = peak
    if (first_fault is graph.false and ends_at_once) or is_hopeless is graph.true:
        score = peak.equals(math.inf).select(peak, -math.inf)
    start = score, score_fault

    stuck = stuck_for_ever(problem) if problem.question.may_stick else graph.false
    stuck |= problem.question.frozen or graph.false
    return FirstPassage(model, start, step, move_fault, stuck, peak)


def unaided_chain(problem: Problem) -> Chain:
    """Returns the plain chain without the shortcuts that end it where the target is out of reach.

    It goes on through such states, so that it can meet the model's faults there.
    """
    question = replace(problem.question, hopeless=None, frozen=None, may_stick=False)
    if substitute([question.barred], problem.start_values)[0].value:
        question = replace(question, hopeless=question.barred)
    return first_passage_chain(replace(problem, question=question))
