"""Gives each route to the target as the constraints that must all hold at its end."""

from typing import NamedTuple

from simcore import limits
from simcore.lang.graph import Node, in_order
from simcore.lang.routes import plain_modes
from simcore.lowering.problem import Problem


class Route(NamedTuple):
    """One way to the target. It holds where all its margins and gates are at least 0."""

    margins: list[Node]
    equalities: list[bool]  # These margins must be 0, and may come to that from either side.
    gates: list[Node]  # These read only the clocks.
    is_mixed: bool  # It hides several routes, which were too many to be told apart.


def routes_to_target(problem: Problem) -> list[Route]:
    """Returns the routes in the order written."""
    clocks, routes = {problem.time, problem.steps}, []
    for mode in plain_modes(problem.question.goal, limits.COURSES):
        margins, equalities, gates = list[Node](), list[bool](), list[Node]()
        for part in _conjuncts(mode.margin):
            if clocks.issuperset(node for node in in_order([part]) if node.op == "input"):
                gates.append(part)
            else:
                equalities.append(part.op == "neg" and part.args[0].op == "abs")
                margins.append(part.args[0].args[0] if equalities[-1] else part)
        routes.append(Route(margins, equalities, gates, mode.is_mixed))
    return routes


def _conjuncts(margin: Node) -> list[Node]:
    """Undoes the margin of an `and`, which is min(a, 0) + min(b, 0)."""
    found, stack = list[Node](), [margin]
    while stack:
        node = stack.pop()
        if node.op == "add" and all(map(_is_shortfall, node.args)):
            stack += [arg.args[0] for arg in node.args[::-1] if arg.args]
        else:
            found.append(node)
    return list(dict.fromkeys(found))


def _is_shortfall(node: Node) -> bool:
    return node.is_constant or (node.op == "min" and node.args[1] is node.graph.zero)
