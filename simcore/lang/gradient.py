"""Reverse-mode automatic differentiation of the graph, whose derivatives are nodes again.

The root's adjoint is 1. From the root down, each node adds its own adjoint times its partial
derivative to the adjoint of each operand. A variable's adjoint is then the root's derivative in it.
"""

import math
from collections.abc import Iterable, Set

from simcore.lang.graph import Node, in_order


def depending_on(roots: Iterable[Node], variables: Set[Node]) -> list[Node]:
    """Returns the nodes under the roots that are or read any of the variables, operands first."""
    found: dict[Node, None] = {}
    for node in in_order(roots):
        if node in variables or any(arg in found for arg in node.args):
            found[node] = None
    return list(found)


def gradient(root: Node, variables: Set[Node]) -> dict[Node, Node] | None:
    """Returns the derivative of `root` in each of the variables that it reads.

    The result is None if a variable passes through a condition or an operation with no rule, since
    `root` may then be discontinuous.
    """
    varying = depending_on([root], variables)
    adjoints = {root: root.graph.one}
    is_varying = set(varying).__contains__
    for node in reversed(varying):
        partials = _partials(node)
        if partials is None or (node.op == "select" and is_varying(node.args[0])):
            return None
        for arg, partial in zip(node.args, partials, strict=True):
            if is_varying(arg):
                term = adjoints[node] * partial
                adjoints[arg] = adjoints[arg] + term if arg in adjoints else term
    return {node: adjoints[node] for node in varying if node in variables}


def _partials(node: Node) -> list[Node] | None:
    """Returns the node's derivative in each operand, or None if the operation has no rule."""
    if not node.args:
        return []
    one, a, b = node.graph.one, node.args[0], node.args[-1]
    match node.op:
        case "add":
            return [one, one]
        case "sub":
            return [one, -one]
        case "neg":
            return [-one]
        case "mul":
            return [b, a]
        case "div":
            return [one / b, -node / b]
        case "abs":
            return [(a < 0.0).select(-1.0, 1.0)]
        case "min" | "max":
            first = node.equals(a).select(1.0, 0.0)
            return [first, 1.0 - first]
        case "select":
            return [node.graph.zero, a.select(1.0, 0.0), a.select(0.0, 1.0)]
        case "sqrt":
            return [one / (node * 2.0)]
        case "exp":
            return [node]
        case "log":
            return [one / a]
        case "log1p":
            return [one / (a + 1.0)]
        case "log10":
            return [one / (a * math.log(10))]
        case "pow":
            return [b * node / a, node * a.apply("log")]
        case "sin":
            return [a.apply("cos")]
        case "cos":
            return [-a.apply("sin")]
        case "tan":
            return [node * node + 1.0]
        case "tanh":
            return [1.0 - node * node]
    return None
