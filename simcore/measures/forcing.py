"""Makes rare choices common, and keeps the likelihood ratio that makes up for it."""

from collections import Counter
from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple

from simcore.errors import InvalidDocument, pointer_to, shortened
from simcore.lang.graph import Graph, Node, draws_of, substitute_into
from simcore.lang.values import Choice
from simcore.lowering.chain import LOG_WEIGHT, Chain
from simcore.lowering.discrete_choices import DiscreteChoice, by_draw
from simcore.lowering.first_passage import first_passage
from simcore.lowering.problem import Problem
from simcore.lowering.transitions import fired_of
from simcore.measures.tail_scaling import with_scaled_tails
from simcore.protocols import MEASURES, Measure
from simcore.spec.method import Method


class Boosted(NamedTuple):
    """The replacements that force some choices, and their log likelihood ratio.

    `forced` counts the discrete outcomes that came up with a raised probability.
    """

    replacements: dict[Node, Node]
    log_ratio: Node
    forced: Node


def rechosen(
    discrete: DiscreteChoice, chances: list[Node], lifted: list[Node], draw: Node | None = None
) -> tuple[dict[Node, Node], Node, Node]:
    """Makes the outcomes of a choice come up in proportion to `lifted` in place of `chances`.

    It returns the replacements that do so, the ratio chances[i] / lifted[i] of the outcome i that
    comes up, and the sum of `lifted`. The likelihood ratio is the product of the last two, divided
    by the sum of `chances`. A uniform `draw` may take the place of the choice's own.
    """
    draw = draw or discrete.outcomes[0].draw
    *edges, total = accumulate(lifted)
    so_far = [*(draw * total < edge for edge in edges), draw.graph.true]
    old = new = draw.graph.one
    for fires, chance, lift in zip(fired_of(so_far), chances, lifted, strict=True):
        if lift is not chance:
            old, new = fires.select(chance, old), fires.select(lift, new)
    return discrete.decided(so_far), old / new, total


def boosted(graph: Graph, choices: list[Choice], boosts: Mapping[str, float]) -> Boosted:
    """Returns the rewriting that gives each place in `boosts` at least about that probability.

    The outcomes written at a place share its boost equally. An outcome's probability p becomes
    max(p, share) before all are normalised, and an impossible one stays so. A continuous draw has
    its tails scaled instead.
    """
    sharing = Counter(choice.source.pointer for choice in choices)
    replacements: dict[Node, Node] = {}
    log_ratio = forced = graph.zero
    # The draws are taken in the order made, as a chance may read an earlier one.
    for draw, group in by_draw(choices).items():
        least = [boosts.get(c.source.pointer, 0.0) / sharing[c.source.pointer] for c in group]
        if any(least) and group[0].chance is None:
            replacements[draw], log_stretch = with_scaled_tails(draw, least[0])
            log_ratio += log_stretch
        if len(group) < 2 or not any(least):
            continue
        chances = substitute_into([c.chance for c in group if c.chance], replacements)
        lifted = [
            (chance > 0.0).select(chance.apply("max", floor), 0.0) if floor else chance
            for chance, floor in zip(chances, least, strict=True)
        ]
        changes, shrink, total = rechosen(DiscreteChoice(group), chances, lifted)
        replacements |= changes
        log_ratio += (shrink * total).apply("log")
        forced += (shrink < 1.0).select(1.0, 0.0)
    # These two read the draws as they come, so they must not be rewritten in turn.
    return Boosted(replacements | {log_ratio: log_ratio, forced: forced}, log_ratio, forced)


@MEASURES.register
class Forcing(Measure):
    """Applies the guide's `boosts`, and keeps the weights and strata that fixed effort reads."""

    name, rank = "boosts", 90

    def is_named_by(self, method: Method) -> bool:
        return bool(method.learned.boosts) or method.strata is not None

    def apply(self, problem: Problem) -> Chain | None:
        if problem.is_static:
            return None
        model, start, step, move_fault, stuck, _ = first_passage(problem)
        boosts = problem.method.learned.boosts or {}
        drawn_first = set(draws_of(model.first.values()))
        first = boosted(model.graph, [c for c in problem.choices if c.draw in drawn_first], boosts)
        plain = model.chain(start, step, move_fault, stuck)
        each = boosted(model.graph, plain.step.choices, boosts)
        weight = model.add(LOG_WEIGHT, each.log_ratio, first.log_ratio)
        forced = model.add("forced choices", each.forced, first.forced)
        return model.chain(
            *(start, step, move_fault, stuck),
            stratum=[forced, *([problem.strata.number] if problem.strata else [])],
            free=[weight],
            start_changes=first.replacements,
            step_changes=each.replacements,
        )

    def check(self, problem: Problem) -> None:
        boosts = problem.method.learned.boosts or {}
        places = {choice.source.pointer for choice in problem.choices}
        for pointer in sorted(boosts.keys() - places):
            detail = f"there is no rate and no distribution at '{shortened(pointer)}'"
            raise InvalidDocument.at(pointer_to("/method/guide/boosts", pointer), detail)
