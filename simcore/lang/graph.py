"""A graph of scalar operations: the one form that every model is lowered to.

Equal operations on equal operands are one node, and constants fold as the graph is built.
A node is a number (a double) or a truth. Besides the operations in `FOLD` there are:

    const                          value: the number or the truth
    input                          value: the name of a column of the population
    uniform, normal, exponential   a standard variate; value: which draw it inverts
    select(condition, a, b)
    table(position)                value: the entries; the position is whole and within them
    search(key)                    value: rising entries; the place of the last that is at most key
    gamma(shape, z)                the gamma quantile at the normal probability of z
    flag(condition, shown)         the condition, marked as a fault; value: where and what it is
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

from simcore.lang.entries import Entries
from simcore.lang.folding import FOLD

VARIATES = frozenset({"uniform", "normal", "exponential"})
INCREASING = frozenset({"floor", "ceil", "sqrt", "exp", "log", "log1p", "log10", "tanh"})
_TRUTHS = frozenset({"lt", "le", "eq", "isnan", "not", "and", "or", "flag"})


class Node:
    """One operation on its operands, which Python's operators combine into further nodes.

    `==` is identity, as nodes are dictionary keys: compare values with `equals`.
    """

    __slots__ = ("args", "graph", "is_constant", "is_truth", "op", "value")

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], value: Any) -> None:
        self.graph = graph
        self.op = op
        self.args = args
        self.value = value
        self.is_constant = op == "const"
        self.is_truth = op in _TRUTHS or value is True or value is False

    def apply(self, op: str, *others: Operand) -> Node:
        return self.graph.apply(op, self, *map(self.graph.node, others))

    def __add__(self, other: Operand) -> Node:
        return self.apply("add", other)

    def __sub__(self, other: Operand) -> Node:
        return self.apply("sub", other)

    def __rsub__(self, other: float) -> Node:
        return self.graph.constant(other) - self

    def __mul__(self, other: Operand) -> Node:
        return self.apply("mul", other)

    def __truediv__(self, other: Operand) -> Node:
        return self.apply("div", other)

    def __neg__(self) -> Node:
        return self.apply("neg")

    def __abs__(self) -> Node:
        return self.apply("abs")

    def __lt__(self, other: Operand) -> Node:
        return self.apply("lt", other)

    def __le__(self, other: Operand) -> Node:
        return self.apply("le", other)

    def __gt__(self, other: Operand) -> Node:
        return self.graph.node(other) < self

    def __ge__(self, other: Operand) -> Node:
        return self.graph.node(other) <= self

    def equals(self, other: Operand) -> Node:
        return self.apply("eq", other)

    def __and__(self, other: Node) -> Node:
        if self.is_constant:
            return other if self.value else self
        if other.is_constant or other is self:
            return other if other.value is False else self
        return self.graph.intern("and", (self, other))

    def __or__(self, other: Node) -> Node:
        if self.is_constant:
            return self if self.value else other
        if other.is_constant or other is self:
            return other if other.value is True else self
        return self.graph.intern("or", (self, other))

    def __invert__(self) -> Node:
        return self.args[0] if self.op == "not" else self.apply("not")

    def select(self, if_true: Operand, if_false: Operand) -> Node:
        """Returns `if_true` where this truth holds, and `if_false` elsewhere."""
        a, b = self.graph.node(if_true), self.graph.node(if_false)
        if self.is_constant or a is b:
            return a if self.value else b
        if a.is_truth:
            return (self & a) | (~self & b)
        if self.op == "not":
            return self.args[0].select(b, a)
        return self.graph.intern("select", (self, a, b))

    def lookup(self, entries: tuple[float, ...] | Entries) -> Node:
        """Returns the entry at this position, which must be whole and within the table."""
        if self.is_constant:
            return self.graph.constant(entries[int(self.value)])
        return self.graph.intern("table", (self,), entries)

    def position_in(self, entries: Entries) -> Node:
        """Returns the position of the last sorted entry that is at most this value, or else 0."""
        if self.is_constant:
            return self.graph.constant(entries.position_of(self.value))
        return self.graph.intern("search", (self,), entries)

    def clipped(self, low: Operand, high: Operand) -> Node:
        """Returns this value limited to the range from `low` to `high`. A NaN becomes `low`."""
        return self.apply("max", low).apply("min", high)

    def is_finite(self) -> Node:
        return abs(self) < float("inf")


Operand = Node | float


class Graph:
    """Makes and owns the nodes of one model, and shares equal ones by hash consing."""

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        self.draws: list[Node] = []
        self.certain: set[Node] = set()  # These faults are true whatever the state.
        self.true = Node(self, "const", (), True)
        self.false = Node(self, "const", (), False)
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def constant(self, value: float) -> Node:
        if value is True or value is False:
            return self.true if value else self.false
        value = float(value)
        # As keys, -0 would equal 0 and a NaN would never be found, so these go by their text.
        key = value if value and value == value else repr(value)
        node = self._nodes.get(key)
        if node is None:
            node = self._nodes[key] = Node(self, "const", (), value)
        return node

    def node(self, operand: Operand) -> Node:
        return operand if isinstance(operand, Node) else self.constant(operand)

    def intern(self, op: str, args: tuple[Node, ...], value: Any = None) -> Node:
        """Returns the one node with this operation, operands and value, without any folding."""
        key = (op, args, value)
        node = self._nodes.get(key)
        if node is None:
            node = self._nodes[key] = Node(self, op, args, value)
            is_raised = op == "flag" and args[0] is self.true
            if is_raised or (op == "or" and not self.certain.isdisjoint(args)):
                self.certain.add(node)
        return node

    def input(self, name: str) -> Node:
        return self.intern("input", (), name)

    def draw(self, variate: str) -> Node:
        """Returns a new standard variate that is independent of every other in the graph."""
        self.draws.append(self.intern(variate, (), len(self.draws)))
        return self.draws[-1]

    def apply(self, op: str, *args: Node) -> Node:
        """Returns an operation's node, with constants folded and factors of 1 dropped."""
        first, last = args[0], args[-1]
        if first.is_constant and op in FOLD and all(arg.is_constant for arg in args):
            return self.constant(FOLD[op](*[arg.value for arg in args]))
        if op == "mul" and first is self.one:
            return last
        if last is self.one and op in ("mul", "div"):
            return first
        return self.intern(op, args)

    def any(self, truths: Iterable[Node]) -> Node:
        return reduce(Node.__or__, truths, self.false)

    def all(self, truths: Iterable[Node]) -> Node:
        return ~self.any(~truth for truth in truths)


def in_order(roots: Iterable[Node], within: Callable[[Node], bool] | None = None) -> list[Node]:
    """Returns the roots and all that they read, operands first.

    The walk neither lists nor enters a node that `within` rejects. It is iterative, as graphs can
    be deep.
    """
    order: list[Node] = []
    seen: set[Node] = set()
    path: list[Node] = []  # Each of these waits for its operands, which the next iterator yields.
    unvisited: list[Iterator[Node]] = [iter([*roots])]
    while unvisited:
        for node in unvisited[-1]:
            if node not in seen and (within is None or within(node)):
                seen.add(node)
                if node.args:
                    path.append(node)
                    unvisited.append(iter(node.args))
                    break
                order.append(node)
        else:
            unvisited.pop()
            if path:
                order.append(path.pop())
    return order


def draws_of(roots: Iterable[Node]) -> list[Node]:
    """Returns the variates that the roots read, in the order in which they were made."""
    return sorted((node for node in in_order(roots) if node.op in VARIATES), key=lambda n: n.value)


def substitute(
    roots: Sequence[Node], replacements: Mapping[Node, Node], keep_flags: bool = True
) -> list[Node]:
    """Returns the roots with some nodes replaced, and constants folded anew.

    Without `keep_flags`, each flag gives way to its bare condition.
    """
    return substitute_into(roots, dict(replacements), keep_flags)


def substitute_into(
    roots: Sequence[Node], new: dict[Node, Node], keep_flags: bool = True
) -> list[Node]:
    """Returns the roots under the replacements in `new`, and caches each rebuilt node there."""
    for node in in_order(roots, lambda node: node not in new):
        args = tuple(map(new.__getitem__, node.args))
        if node.op == "flag" and (not keep_flags or args[0] is node.graph.false):
            new[node] = args[0]
        else:
            new[node] = node if args == node.args else _rebuilt(node, args)
    return [new[root] for root in roots]


def _rebuilt(node: Node, args: tuple[Node, ...]) -> Node:
    match node.op:
        case "and":
            return args[0] & args[1]
        case "or":
            return args[0] | args[1]
        case "not":
            return ~args[0]
        case "select":
            return args[0].select(args[1], args[2])
        case "table":
            return args[0].lookup(node.value)
        case "search":
            return args[0].position_in(node.value)
        case "flag":
            return node.graph.intern("flag", args, node.value)
    return node.graph.apply(node.op, *args)
