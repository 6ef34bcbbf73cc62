"""Reads from a graph how its outputs depend on what is random, and on the time."""

from collections.abc import Set

from simcore.lang.gradient import depending_on
from simcore.lang.graph import VARIATES, Node, in_order
from simcore.lowering.problem import Problem

_ADDITIVE = frozenset({"add", "sub", "neg"})


def is_linear_in(node: Node, varying: Set[Node]) -> bool:
    """Says whether one operation is affine in those of its operands that vary."""
    varies = [arg in varying for arg in node.args]
    if node.op == "mul":
        return not all(varies)
    if node.op in ("div", "select"):
        return not varies[node.op == "div"]
    return node.op in _ADDITIVE or not any(varies)


def time_enters(problem: Problem, cells: list[Node], margins: list[Node]) -> tuple[bool, bool]:
    """Says whether the time bears on the cells' laws or the margins, and whether it is as a factor.

    A cell that changes with nothing random behind it is a clock as well.
    """
    dynamics, diffusion = problem.dynamics, problem.dynamics.diffusion
    laws: dict[Node, list[Node]] = {cell: [] for cell in cells}
    random, first_jump = set[Node](), 0
    if diffusion:
        first_jump, random = 1, {cell for motion in diffusion.noise for cell in motion}
        for terms in (diffusion.drift, *diffusion.noise):
            for cell in terms.keys() & laws.keys():
                laws[cell].append(terms[cell])
    for move in dynamics.moves[first_jump:]:
        for cell in move.writes.keys() & laws.keys():
            laws[cell].append(move.writes[cell])
            random |= {cell} if diffusion or dynamics.races else set()
    factors = problem.rates
    factors += diffusion.coefficients[len(diffusion.drift) :] if diffusion else []
    roots = [*margins, *factors, *(node for law in laws.values() for node in law)]
    random |= {node for node in in_order(roots) if node.op in VARIATES}
    readers: dict[Node, list[Node]] = {}
    for node in in_order(roots):
        for arg in node.args:
            readers.setdefault(arg, []).append(node)
    for cell, law in laws.items():
        for node in law:
            readers.setdefault(node, []).append(cell)
    reached = list(random)
    while reached:
        new = [node for node in readers.get(reached.pop(), ()) if node not in random]
        random.update(new)
        reached += new
    timed = set(depending_on(roots, {problem.time, problem.steps, *cells} - random))
    varying = random | timed
    scales = not all(is_linear_in(node, varying) for node in timed & random)
    return bool(timed), scales or not timed.isdisjoint(factors)
