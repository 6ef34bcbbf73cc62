"""Builds a chain that runs under a tilted law and carries its likelihood ratio."""

import math
from itertools import pairwise
from typing import NamedTuple

from simcore import limits
from simcore.lang.graph import Node, substitute
from simcore.lowering.chain import LOG_WEIGHT, TOTAL_LOG_WEIGHT, Chain
from simcore.lowering.first_passage import FirstPassage, first_passage
from simcore.lowering.problem import Problem
from simcore.lowering.stepping import finite_importance
from simcore.protocols import MEASURES, Measure
from simcore.spec.guide import Reach

# This cell stands in for the table in the regions that it does not list.
LAST_REACH = "last known log reach"
_LAST_SCORE = "last score in the window"
_STEEPEST_FALL = math.log(32)  # of that score, in one step


class Tilt(NamedTuple):
    """The nodes that a change of measure replaces in a step, and that step's log(dP / dQ)."""

    replacements: dict[Node, Node]
    log_ratio: Node


@MEASURES.register
class Untilted(Measure):
    """Serves the scheme `learned` where no guide tilts the step, so that only a window acts."""

    name, rank, is_scheme = "learned", 80, True

    def apply(self, problem: Problem) -> Chain | None:
        tilt = Tilt({}, problem.time.graph.zero)
        return None if problem.is_static else weighted_chain(first_passage(problem), tilt)


def weighted_chain(plain: FirstPassage, tilt: Tilt, first: Node | None = None) -> Chain:
    """Returns the tilted chain, with a cell that sums the log likelihood ratio from `first`.

    Under a window its score is log(weight x reach probability), less that at the start. The reach
    probability comes from the guide's table or committor, or else from its `reach`.
    """
    model, start, step, move_fault, stuck, _ = plain
    problem, graph = model.problem, model.graph
    # A committor's own level may be far off, so a `reach` that was measured for it comes first.
    regions = problem.regions or (
        problem.committor if problem.method.learned.reach is None else None
    )
    weight, order = model.add(LOG_WEIGHT, tilt.log_ratio, first), []
    if regions:
        last, log_chance = graph.input(LAST_REACH), regions.log_chance
        known = regions.log_reach(last)
        [first] = model.at_start(substitute([known], {last: graph.constant(log_chance)}))
        [new] = model.after([known])
        if regions.listed is not graph.true:
            model.first[last], model.new[last] = first, new
        order = [*regions.features[: limits.SORT_KEYS - 1], known + graph.input(TOTAL_LOG_WEIGHT)]
        if problem.method.window:
            # A table may write off a region that does lead on. If a chain faced all of that
            # roulette at once, no job would ever meet a survivor, and the estimate would be low.
            before, score = graph.input(_LAST_SCORE), model.new[weight] + new - log_chance
            model.first[before] = first - log_chance
            model.new[before] = score.apply("max", before - _STEEPEST_FALL)
            start, step = _rescored(start, first - log_chance), _rescored(step, model.new[before])
    elif (reach := problem.method.learned.reach) is not None:
        start = _log_contribution(start[0], graph.zero, reach), start[1]
        step = _log_contribution(step[0], model.new[weight], reach), step[1]
        order = [finite_importance(problem)]
    # The ratio reads the draws as they come, so it must not be rewritten in turn.
    kept = tilt.replacements and tilt.replacements | {tilt.log_ratio: tilt.log_ratio}
    return model.chain(
        start, step, move_fault, stuck, free=[weight], order=order, step_changes=kept
    )


def _rescored(scored: tuple[Node, Node], new: Node) -> tuple[Node, Node]:
    """Returns a score and its fault, with `new` in place of the score while the chain lives."""
    score, fault = scored
    return score.is_finite().select(new.clipped(-1e300, 1e300), score), fault


def _log_contribution(importance: Node, log_weight: Node, reach: list[Reach]) -> Node:
    """Adds to the log weight the log reach probability, linear between the points of `reach`."""
    total = log_weight
    for low, high in pairwise(reach):
        slope = (high.log_chance - low.log_chance) / (high.level - low.level)
        if 0 < slope < math.inf:
            total += (importance.clipped(low.level, high.level) - low.level) * slope
    return importance.is_finite().select(total, importance)
