"""Finds a race in the graph of a step, and says what each of its jumps does.

A race compares the point u x total with the running sums of its rates, and each value that depends
on the winner is a chain of selections. Reading these off the graph serves every measure that tilts
a race, as all build it in this way.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from simcore.lang.graph import Node, in_order

FEWEST_JUMPS = 32


class Cases(NamedTuple):
    """A value that depends on which jump fires."""

    usual: Node
    by_jump: dict[int, Node]


@dataclass(frozen=True)
class Race:
    """The uniform `draw` that picks one of the jumps in proportion to its rate."""

    draw: Node
    total: Node
    rates: list[Node]
    places: dict[Node, int]  # Each of these says whether that jump or an earlier one fires.

    def fired(self, node: Node) -> int | None:
        """Returns the jump of which the node says that it fires, if it says just that."""
        places = self.places
        if node.op == "and" and node.args[1].op == "not":
            now, before = places.get(node.args[0]), places.get(node.args[1].args[0])
            return now if before is not None and now == before + 1 else None
        if node.op == "not" and places.get(node.args[0]) == len(self.rates) - 2:
            return len(self.rates) - 1
        return 0 if places.get(node) == 0 else None

    def cases(self, node: Node) -> Cases | None:
        """Returns the cases of a chain of selections or of conditions on the jump that fires."""
        by_jump: dict[int, Node] = {}
        if node.is_truth:
            return self._conditions(node)
        while node.op == "select":
            condition, if_true, if_false = node.args
            if (jump := self.fired(condition)) is None:
                jump, if_true, if_false = self.fired(~condition), if_false, if_true
            if jump is None:
                break
            by_jump.setdefault(jump, if_true)
            node = if_false
        return Cases(node, by_jump) if by_jump else None

    def written(self, cell: Node, new: Node) -> dict[int, Node] | None:
        """Returns a cell's new value by jump, if nothing but those jumps changes it."""
        if (found := self.cases(new)) and found.usual is cell:
            return found.by_jump
        if new.op == "select" and new.args[1] is cell:  # A step may pause, and then none fires.
            inner = self.written(cell, new.args[2]) or {}
            return {j: new.args[0].select(cell, value) for j, value in inner.items()} or None
        return None

    def _conditions(self, node: Node) -> Cases | None:
        graph, by_jump = node.graph, dict[int, Node]()
        while node is not graph.false:
            rest, term = node.args if node.op == "or" else (graph.false, node)
            jump, value = self.fired(term), graph.true
            if jump is None and term.op == "and":
                jump, value = self.fired(term.args[0]), term.args[1]
            if jump is None:
                return None
            by_jump[jump], node = by_jump.get(jump, graph.false) | value, rest
        return Cases(graph.false, by_jump) if by_jump else None


def race_in(roots: list[Node]) -> Race | None:
    """Returns the largest race that the roots read, if it has enough jumps to be worth a tree."""
    tests = defaultdict[Node, dict[Node, Node]](dict)
    for node in in_order(roots):
        if node.op == "lt" and node.args[0].op == "mul" and node.args[0].args[0].op == "uniform":
            tests[node.args[0]][node.args[1]] = node
    point = max(tests, key=lambda point: len(tests[point]), default=None)
    if point is None or len(left := dict(tests[point])) < FEWEST_JUMPS:
        return None
    draw, total = point.args
    edge, rates, edges = total, list[Node](), list[Node]()
    while left and not edge.is_constant:
        if edge.op != "add":
            return None
        rates.append(edge.args[1])
        edges.append(edge := edge.args[0])
        left.pop(edge, None)
    if not all(other.is_constant for other in left):
        return None
    # The sums of the first rates have been folded, if those are constants.
    for other in sorted(left, key=lambda other: -other.value):
        rates.append(edge - other)
        edges.append(edge := other)
    places = {tests[point][e]: j for j, e in enumerate(edges[::-1]) if e in tests[point]}
    return Race(draw, total, [edge, *rates[::-1]], places)
