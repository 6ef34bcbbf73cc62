"""Decides whether a diffusion met a condition between two grid points.

Near a smooth boundary g = 0, g itself moves like a Brownian motion. Its variance over a step of
length h is v = h sum_k (grad g . sigma_k)**2, where sigma_k holds the coefficients of the k-th
noise. Going from g0 to g1 on one side, it touches 0 with probability exp(-2 g0 g1 / v) (Gobet
2000). That is exact for a flat boundary and constant coefficients.
"""

from collections.abc import Iterator
from functools import reduce
from operator import add

from simcore.lang.gradient import depending_on, gradient
from simcore.lang.graph import Node, substitute, substitute_into
from simcore.lang.values import Builder
from simcore.lowering.breakpoints import Breakpoints

Noise = list[dict[Node, Node]]  # It holds each Brownian motion's coefficient in each cell.

_DEEPEST = 50


class _Unhandled(Exception):
    """Signals a boundary with a corner or a gap, where the formula does not hold."""


class BrownianBridge:
    """Builds the tests of whether conditions came to hold within one step of a diffusion.

    `end` maps each cell to the value that the step diffuses to, and `duration` is the step's
    length. `gaps` holds the g of each boundary, by the condition that it was tested for, and
    `crossings` the test of each.
    """

    def __init__(
        self,
        build: Builder,
        noise: Noise,
        end: dict[Node, Node],
        duration: Node,
        breakpoints: Breakpoints,
    ) -> None:
        self._build, self._graph, self._noise, self._duration = build, build.graph, noise, duration
        self._ends, self._breakpoints = end, breakpoints
        self._at_end: dict[Node, Node] = {}
        self.gaps: dict[Node, list[Node]] = {}
        self.crossings: dict[Node, list[Node]] = {}
        self._tests: dict[Node, Node] = {}
        self._cells = {cell for coefficients in noise for cell in coefficients}
        self._draws: dict[tuple[Node, ...], Node] = {}
        self._varying: set[Node] = set()
        self._gaps: list[Node] = []

    def touches(self, condition: Node) -> Node | None:
        """Returns a node that says whether a condition, false before the step, held during it.

        The result is None if the formula does not apply to the condition's boundary.
        """
        during = self._breakpoints.right_limit(condition)
        [at_end] = substitute([condition], self._ends)
        self._at_end = self._ends | {node: node for node in self._breakpoints.held}
        self._varying, self._gaps = set(depending_on([during], self._cells)), []
        try:
            entered = self._end(during) | self._enters(during, 0)
        except _Unhandled:
            return None
        self.gaps[condition] = self._gaps
        self.crossings[condition] = [self._tests[gap] for gap in self._gaps]
        return ~condition & (entered if during is condition else at_end | during | entered)

    def _end(self, node: Node) -> Node:
        return substitute_into([node], self._at_end)[0]

    def _enters(self, condition: Node, depth: int) -> Node:
        """Returns a node that says whether the path crossed into the condition."""
        if depth > _DEEPEST:
            raise _Unhandled
        entered = self._graph.false
        for alternative in self._operands(condition, "or"):
            parts = list(self._operands(alternative, "and"))
            moving = [part for part in parts if _unnegated(part) in self._varying]
            if len({self._sides(part) for part in moving}) > 1:
                raise _Unhandled
            # Several bounds on one quantity make an interval, which is entered by one of its ends.
            for part in moving:
                crosses = self._crosses(part) if _is_atom(part) else self._enters(part, depth + 1)
                others = (p if p in moving else p & self._end(p) for p in parts if p is not part)
                entered |= crosses & self._graph.all(others)
        return entered

    def _operands(self, condition: Node, op: str) -> Iterator[Node]:
        """Yields the operands of a nest of `and` or of `or`, with negations pushed inwards."""
        stack, seen = [condition], set[Node]()
        while stack:
            node = self._opened(stack.pop())
            self._build.spend(1)
            inner = _unnegated(node)
            is_dual = inner is not node and inner.op == {"and": "or", "or": "and"}[op]
            if node in seen:
                continue
            seen.add(node)
            if node.op == op or is_dual:
                stack += [~arg if is_dual else arg for arg in inner.args[::-1]]
            else:
                yield node

    def _opened(self, node: Node) -> Node:
        """Rewrites a comparison of an `abs`, a `min` or a `max` as one for each boundary."""
        if node.op == "not":
            return ~self._opened(node.args[0])
        if node.op not in ("lt", "le"):
            return node
        low, high = node.args
        if high in self._varying and high.op in ("abs", "min", "max"):
            first = low.apply(node.op, high.args[0])
            pair = (high.args[0], -low) if high.op == "abs" else (low, high.args[1])
            is_either = high.op != "min"
        elif low in self._varying and low.op in ("abs", "min", "max"):
            first = low.args[0].apply(node.op, high)
            pair = (-high, low.args[0]) if low.op == "abs" else (low.args[1], high)
            is_either = low.op == "min"
        else:
            return node
        second = pair[0].apply(node.op, pair[1])
        opened = first | second if is_either else first & second
        for made in (*pair, first, second, opened):
            if not self._varying.isdisjoint(made.args):
                self._varying.add(made)
        return opened

    def _sides(self, condition: Node) -> tuple[Node, ...]:
        """Returns the operands of a comparison that diffuse."""
        return tuple(arg for arg in _unnegated(condition).args if arg in self._varying)

    def _crosses(self, atom: Node) -> Node:
        """Returns the test g0 g1 < v E / 2 for one comparison, with E a standard exponential.

        It holds with probability exp(-2 g0 g1 / v), and always if g changes sign.
        """
        comparison = _unnegated(atom)
        if comparison.op not in ("lt", "le", "eq"):
            raise _Unhandled
        low, high = comparison.args
        if all(side.op == "exp" or (side.is_constant and side.value > 0) for side in (low, high)):
            # The logarithms have the same boundary, and are far nearer to a Brownian motion.
            low, high = (s.apply("log") if s.is_constant else s.args[0] for s in (low, high))
        gap = low - high
        slopes = gradient(gap, self._cells)
        if slopes is None:
            raise _Unhandled
        self._gaps.append(gap)
        variance = self._graph.zero
        for coefficients in self._noise:
            terms = [slopes[cell] * coefficients[cell] for cell in coefficients if cell in slopes]
            self._build.spend(2 * len(terms))
            if terms:
                volatility = reduce(add, terms)
                variance += volatility * volatility
        # A path comes near only one bound on a quantity in a step, so they can share a draw.
        if (sides := self._sides(atom)) not in self._draws:
            self._draws[sides] = self._graph.draw("exponential")
        bound = (variance * self._duration * 0.5) * self._draws[sides]
        return self._tests.setdefault(gap, gap * self._end(gap) < bound)


def _unnegated(condition: Node) -> Node:
    return condition.args[0] if condition.op == "not" else condition


def _is_atom(condition: Node) -> bool:
    return _unnegated(condition).op not in ("and", "or")
