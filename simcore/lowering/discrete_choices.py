"""Divides a step's draws into discrete choices, whose outcomes can be listed, and noise."""

from collections import defaultdict
from typing import NamedTuple

from simcore.lang.graph import Node, draws_of
from simcore.lang.values import Choice
from simcore.lowering.problem import Problem

KNOT_GAP = 0.5
KNOTS = [k * KNOT_GAP for k in range(-8, 9)]  # A table may shift these normal quantiles.
_MOST_INTEGERS = 16  # A uniform integer with more values counts as noise.
MOST_RARE_OUTCOMES = 4  # Shocks get regimes for up to so many on one path.


class DiscreteChoice(NamedTuple):
    """A draw with a list of outcomes.

    If `is_whole`, the outcomes are equally likely integers, and the model reads the draw itself in
    place of each outcome's `so_far`.
    """

    outcomes: list[Choice]
    is_whole: bool = False

    @property
    def chances(self) -> list[Node]:
        return [choice.chance for choice in self.outcomes if choice.chance]

    def decided(self, so_far: list[Node]) -> dict[Node, Node]:
        """Returns the replacements that make the model take the outcome that `so_far` selects.

        Entry i of `so_far` says whether outcome i or an earlier one came up.
        """
        if self.is_whole:
            place = sum((came.select(0.0, 1.0) for came in so_far[1:]), so_far[0].select(0.5, 1.5))
            return {self.outcomes[0].draw: place / float(len(self.outcomes))}
        pairs = zip(self.outcomes[:-1], so_far, strict=False)
        return {choice.so_far: came for choice, came in pairs if choice.so_far}


def by_draw(choices: list[Choice]) -> dict[Node, list[Choice]]:
    """Groups the choices by the draw that decides them. Any other draw maps to an empty list."""
    groups = defaultdict(list)
    for choice in choices:
        groups[choice.draw].append(choice)
    return groups


def discrete_choices(problem: Problem, draws: list[Node]) -> list[DiscreteChoice]:
    """Returns the discrete choices among the draws.

    They keep the draws' order, as a probability may read an earlier draw.
    """
    groups, discrete_draws = by_draw(problem.choices), []
    for draw in draws:
        count = problem.value_counts.get(draw, 0)
        if groups[draw] and groups[draw][0].chance:
            discrete_draws.append(DiscreteChoice(groups[draw]))
        elif 1 < count <= _MOST_INTEGERS:
            choice = Choice(groups[draw][0].source, draw, draw.graph.constant(1 / count))
            discrete_draws.append(DiscreteChoice([choice] * count, is_whole=True))
    return discrete_draws


def tiltable(problem: Problem) -> tuple[list[DiscreteChoice], list[Node]]:
    """Returns the discrete choices and the noise of a step for which a table holds tilts.

    A race of transitions has none, as its rates are tilted by the reach probability itself.
    """
    dynamics = problem.dynamics
    if dynamics.races:
        return [], []
    draws = draws_of([*dynamics.next.values(), dynamics.duration])
    discrete_draws = discrete_choices(problem, draws)
    listed = {discrete.outcomes[0].draw for discrete in discrete_draws}
    noise = [draw for draw in draws if draw not in listed]
    # The moment of an sde's jump within its step hardly matters.
    return discrete_draws, [draw for draw in noise if draw.op == "normal" or not dynamics.time_step]


def tilt_count(problem: Problem, by_quantiles: bool) -> int:
    """Returns how many columns of tilts a table needs for the problem's step.

    Each discrete outcome takes one. A noise takes one for each knot if `by_quantiles`. Otherwise it
    takes a scale and, unless it is exponential, a shift.
    """
    discrete_draws, noise = tiltable(problem)
    each = [len(KNOTS) if by_quantiles else 1 + (draw.op != "exponential") for draw in noise]
    return sum(len(discrete.outcomes) for discrete in discrete_draws) + sum(each)


def variate_at(draw: Node, normal: Node) -> Node:
    """Returns the variate of the draw's kind that has the same quantile as a standard normal."""
    return normal if draw.op == "normal" else normal.apply(f"normal_to_{draw.op}")
