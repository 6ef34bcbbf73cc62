"""A continuous-time chain: its jump chain, with exponential holding times (Gillespie's method)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from simcore.lang import syntax
from simcore.lang.faults import Site, Source, flag, format_number
from simcore.lang.graph import Node, substitute
from simcore.lang.parser import parse_loops
from simcore.lang.unroll import Bindings
from simcore.lang.values import Choice, Scalar
from simcore.models.dynamics import Dynamics, Move
from simcore.models.scope import STATE, Field, Parsed, Place, Scope
from simcore.models.updates import Updates
from simcore.spec.model import Ctmc, Transition

_RATE = Place("a ctmc's rate", STATE)
_GUARD = Place("a ctmc's guard", STATE)


@dataclass(frozen=True)
class _Jump:
    source: Source
    rate: Node  # 0 where the guard does not hold
    rate_fault: Node
    writes: dict[Node, Node]
    update_fault: Node


def lower_ctmc(scope: Scope, model: Ctmc) -> Dynamics:
    jumps: list[_Jump] = []
    for place, transition in enumerate(model.transitions):
        with scope.noting_mistakes():
            jumps += _copies(scope, f"/model/transitions/{place}", transition)
    return _race(scope, jumps)


def _race(scope: Scope, jumps: list[_Jump]) -> Dynamics:
    graph = scope.graph
    *edges, total = accumulate([jump.rate for jump in jumps] or [graph.zero])
    # The uniform is below 1, so the point is below the total, and a rate of 0 never fires.
    draw = graph.draw("uniform")
    point = draw * total
    scope.build.choices += [Choice(jump.source, draw, jump.rate / total) for jump in jumps]
    duration = graph.draw("exponential") / total
    new: dict[Node, Node] = {}
    update_fault = earlier = graph.false
    for jump, so_far in zip(jumps, [*(point < edge for edge in edges), graph.true], strict=False):
        fired = so_far & ~earlier
        for cell, value in jump.writes.items():
            new[cell] = fired.select(value, new.get(cell, cell))
        update_fault |= fired & jump.update_fault
        earlier = so_far
    # An update happens at the moment of its jump.
    *values, update_fault = substitute(
        [*new.values(), update_fault], {scope.time: scope.time + duration}
    )
    overflow = Site(Source("/model/transitions", "rate"), "sums to more than a double holds")
    rate_fault = graph.any(jump.rate_fault for jump in jumps) | flag(~total.is_finite(), overflow)
    moves = [Move(jump.rate > 0.0, jump.writes) for jump in jumps]
    return Dynamics(
        dict(zip(new, values, strict=True)), duration, moves, total <= 0.0, rate_fault, update_fault
    )


def _copies(scope: Scope, pointer: str, transition: Transition) -> Iterator[_Jump]:
    build = scope.build
    rounds, variables = _rounds(scope, f"{pointer}/each", transition.each)
    fields: list[Field] = []
    for name, place in (("when", _GUARD), ("rate", _RATE)):
        with scope.noting_mistakes():
            fields += [
                scope.parse(f"{pointer}/{name}", getattr(transition, name), place, variables)
            ]
    updates = Updates(scope, f"{pointer}/then", transition.then, variables)
    if len(fields) < 2:
        return
    for bound, kept in rounds:
        build.spend(8)
        label = _label(transition.name, bound)
        guard = build.truth(scope.scalar(fields[0], bound, label, guarded=kept is not None))
        guard = build.both(kept, guard) if kept else guard
        rate = build.constant(0.0)
        if guard.node is not scope.graph.false:
            rate = scope.magnitude(fields[1], "rate", bound, label, not guard.node.is_constant)
        source = build.source
        effective = guard.node.select(rate.number, 0.0)
        rate_fault = guard.fault | (guard.node & rate.fault)
        if effective is not scope.graph.zero:
            yield _Jump(source, effective, rate_fault, *updates.unroll(bound, label, guarded=True))
        elif not rate_fault.is_constant:
            yield _Jump(source, effective, rate_fault, {}, scope.graph.false)


def _rounds(
    scope: Scope, pointer: str, each: str | None
) -> tuple[list[tuple[Bindings, Scalar | None]], frozenset[str]]:
    if each is None:
        return [({}, None)], frozenset()
    parsed = scope.parse(pointer, each, _GUARD, parser=parse_loops)
    assert isinstance(parsed, Parsed) and isinstance(parsed.tree, syntax.Comprehension)
    loops = parsed.tree.loops
    return list(scope.unroller.iterations(loops, {})), frozenset(loop.variable for loop in loops)


def _label(name: str | None, bound: Bindings) -> str:
    values = ", ".join(
        f"{variable} = {format_number(value.node.value)}"
        for variable, value in bound.items()
        if isinstance(value, Scalar) and value.node.is_constant
    )
    parts = (f"transition '{name}'" if name else "", f"with {values}" if values else "")
    return " ".join(filter(None, parts))
