"""Lists what an exponential tilt can act on: the noise, the discrete choices, or a race's rates.

Each noise, each outcome of a choice but its first, and each branch of a race is one column of
tilts, in that order.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from simcore.lang.graph import VARIATES, Node, draws_of, in_order, substitute_into
from simcore.lowering.cell_levels import highest_levels, may_fire, value_after
from simcore.lowering.discrete_choices import DiscreteChoice, discrete_choices, tiltable
from simcore.lowering.dynamics import counts
from simcore.lowering.problem import Problem
from simcore.lowering.regeneration import bearing_on


class Noise(NamedTuple):
    """A standard variate as the model reads it, and a node with the same law to make it from."""

    variate: Node
    draw: Node

    @property
    def kind(self) -> str:
        """A gamma variate is tilted as a sum of `shape` exponential ones."""
        return "exponential" if self.draw.op == "gamma" else self.draw.op

    @property
    def shape(self) -> float:
        return float(self.draw.args[0].value) if self.draw.op == "gamma" else 1.0


class Branch(NamedTuple):
    """A jump of a race. One that may change the features in several ways has a branch for each."""

    jump: int
    holds: Node
    rate: Node  # It is 0 where the branch does not hold.
    changes: dict[Node, Node]  # by the node of each feature


class Feature(NamedTuple):
    """A term in which V is linear: the cell at `place`, or whether that is above a `level`.

    A part that is sound, worn or broken has two of the second sort, as no line fits three values.
    """

    node: Node
    place: int
    level: int = -1


@dataclass(frozen=True)
class TiltSites:
    """The sites of a model's step, or of a static model's point.

    `cells` are those that change and that bear on the target. `picks` has a uniform draw for each
    of the `choices`.
    """

    cells: list[Node]
    noise: list[Noise]
    choices: list[DiscreteChoice]
    picks: list[Node]
    branches: list[Branch]
    features: list[Feature]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.noise) + sum(len(c.outcomes) - 1 for c in self.choices) + len(self.branches)


def clock_of(problem: Problem) -> Node:
    """Returns the time if a step can be planned by it, and otherwise the count of steps."""
    dynamics = problem.dynamics
    is_even = dynamics.duration.is_constant and dynamics.duration.value > 0
    return (
        problem.time if is_even or dynamics.time_step or dynamics.mean_duration else problem.steps
    )


def tick_of(problem: Problem) -> float:
    """Returns how far that clock goes in a whole step, or 0 if it runs continuously."""
    dynamics = problem.dynamics
    if clock_of(problem) is problem.steps:
        return 1.0
    return dynamics.time_step or (0.0 if dynamics.mean_duration else float(dynamics.duration.value))


def tilt_sites(problem: Problem) -> TiltSites:
    """Returns the problem's sites, in an order that depends only on the model and the query."""
    if problem.is_static:
        return _of_static(problem)
    dynamics = problem.dynamics
    read = bearing_on([problem.question.goal], dynamics)
    cells = [c for c in problem.starts if c in read and dynamics.next.get(c, c) is not c]
    choices, noise = tiltable(problem)
    picks = [choice.outcomes[0].draw for choice in choices]
    highest = highest_levels(problem, cells) if dynamics.races else {}
    features = {
        cell: [Feature((cell > k + 0.5).select(1.0, 0.0), place, k) for k in range(highest[cell])]
        if cell in highest
        else [Feature(cell, place)]
        for place, cell in enumerate(cells)
    }
    return TiltSites(
        cells,
        _with_gammas([Noise(d, d) for d in noise], [*dynamics.next.values(), dynamics.duration]),
        choices,
        picks,
        _branches(problem, features) if dynamics.races else [],
        [feature for own in features.values() for feature in own],
    )


def _with_gammas(noise: list[Noise], roots: list[Node]) -> list[Noise]:
    """Puts each gamma variate of a constant shape in the place of a normal that only it reads."""
    order = in_order(roots)
    readers = Counter(arg for node in order for arg in node.args) + Counter(roots)
    gammas = {n.args[1]: n for n in order if n.op == "gamma" and n.args[0].is_constant}
    own = (gammas.get(each.variate) if readers[each.variate] == 1 else None for each in noise)
    return [Noise(gamma, gamma) if gamma else each for gamma, each in zip(own, noise, strict=True)]


def _branches(problem: Problem, features: dict[Node, list[Feature]]) -> list[Branch]:
    branches = []
    for jump, (rate, move) in enumerate(zip(problem.rates, problem.dynamics.moves, strict=True)):
        written = [
            cell for cell, new in move.writes.items() if cell in features and new is not cell
        ]
        changes = {
            feature.node: _change(feature.node, cell, move.writes[cell])
            for cell in written
            for feature in features[cell]
        }
        ways = [(rate.graph.true, changes)]
        varying = [c for c in changes.values() if not c.is_constant and not draws_of([c])]
        if levelled := [cell for cell in written if len(features[cell]) > 1]:
            own = features[cell := levelled[0]]
            values = [value for value in range(len(own) + 1) if may_fire(rate, cell, value)]
            ways = [
                (
                    cell.equals(value),
                    changes | _crossings(own, value, value_after(move, cell, value)),
                )
                for value in values
            ]
        elif varying:
            ways = [(varying[0] > 0.0, changes), (~(varying[0] > 0.0), changes)]
        branches += [Branch(jump, holds, holds.select(rate, 0.0), made) for holds, made in ways]
    return branches


def _change(feature: Node, cell: Node, new: Node) -> Node:
    if feature is cell and (step := counts(cell, new)):
        return cell.graph.constant(step)
    return (new if feature is cell else substitute_into([feature], {cell: new})[0]) - feature


def _crossings(features: list[Feature], old: float, new: float) -> dict[Node, Node]:
    return {f.node: f.node.graph.constant((new > f.level) - (old > f.level)) for f in features}


def _of_static(problem: Problem) -> TiltSites:
    """An input that no copula joins to others is drawn directly, and not from its normal."""
    graph, variates = problem.time.graph, problem.dynamics.variates
    under = {draw: [v] if v.op in VARIATES else draws_of([v]) for draw, v in variates.items()}
    readers = Counter(normal for normals in under.values() for normal in normals)
    direct = {
        draw: graph.draw(draw.op) if variate.args else variate
        for draw, variate in variates.items()
        if under[draw] in ([variate], [*variate.args]) and readers[under[draw][0]] == 1
        if variate.op in (draw.op, f"normal_to_{draw.op}")
    }
    listed = discrete_choices(problem, [*direct])
    picks = [direct.pop(choice.outcomes[0].draw) for choice in listed]
    known = {cell: start.node for cell, start in problem.starts.items()} | variates

    def resolved(node: Node | None) -> Node | None:
        return node and substitute_into([node], known)[0]

    choices = [
        choice._replace(
            outcomes=[
                replace(
                    o, draw=variates[o.draw], chance=resolved(o.chance), so_far=resolved(o.so_far)
                )
                for o in choice.outcomes
            ]
        )
        for choice in listed
    ]
    own = {under[draw][0] for draw in (*direct, *(c.outcomes[0].draw for c in listed))}
    noise = [Noise(variates[draw], made) for draw, made in direct.items()]
    noise += [Noise(normal, normal) for normal in readers if normal not in own]
    return TiltSites(
        [], _with_gammas(noise, [*problem.start_values.values()]), choices, picks, [], []
    )
