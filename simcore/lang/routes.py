"""Splits a condition into routes: the separate ways in which it can come to hold.

Each side of an `or` is a route. So is each side of a `max` or an `abs` that must be large, and of a
`min` that must be small. A route is given as a margin, a number that rises on the way and is 0 or
more at its end. For example, `abs(x) >= 3` has the margins x - 3 and -x - 3.

Routes that are alike may be pooled into one failure mode, whose margin is the highest of theirs.

A pass from the root down finds which way each node must move. A pass back up combines the margins.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

from simcore.lang.graph import INCREASING, Node, in_order
from simcore.lang.voting import Vote, largest, minimal_cuts, vote_of

_ROUNDING = frozenset({"floor", "ceil"})  # Margins omit these, which only flatten them.

_Subgoal = tuple[Node, bool]  # It is a node, and whether it should be true or large.


class Mode(NamedTuple):
    """A failure mode: one route, or several that are alike."""

    margin: Node
    exact: Node  # This margin keeps any rounding, so it is below 0 wherever the mode does not hold.
    member: Node  # This is the margin of one of its routes.
    kind: int  # Modes of one kind are alike.
    is_pooled: bool = False
    is_mixed: bool = False  # It holds unlike routes, which were too many to be told apart.


class _Rule(NamedTuple):
    """The subgoals of a node's operands, and how their margins combine.

    With no `combine` and no `vote`, any one of them will do.
    """

    parts: list[_Subgoal]
    combine: Callable[..., Node] | None = None
    exactly: Callable[..., Node] | None = None  # It combines exact margins, if that differs.
    vote: Vote | None = None


def routes_of(condition: Node, most: int) -> list[Node]:
    """Returns the margin of each route. A part with more than `most` routes is not split."""
    return [mode.margin for mode in plain_modes(condition, most)]


def plain_modes(condition: Node, most: int) -> list[Mode]:
    """Returns those routes as modes, of which none pools routes that are alike."""
    modes = _Splitter(most, lambda node: node, counts_votes=False).modes(condition)
    return list({mode.margin: mode for mode in modes}.values())


def modes_of(condition: Node, most: int, kind_of: Callable[[Node], Hashable]) -> list[Mode]:
    """Returns the failure modes, where numbers with the same `kind_of` behave alike.

    A count of conditions, as in k out of n, has a mode for each least set of kinds that suffices.
    """
    return _Splitter(most, kind_of, counts_votes=True).modes(condition)


class _Splitter:
    """Finds the modes of each subgoal from those of its operands."""

    def __init__(self, most: int, kind_of: Callable[[Node], Hashable], counts_votes: bool) -> None:
        self._most, self._kind_of, self._counts_votes = most, kind_of, counts_votes
        self._kinds: dict[Hashable, int] = {}
        self._whole: dict[_Subgoal, Mode] = {}
        self._split: dict[_Subgoal, list[Mode]] = {}  # A list is empty where there are too many.

    def modes(self, condition: Node) -> list[Mode]:
        wanted = {(condition, True)}
        rules: dict[_Subgoal, _Rule] = {}
        for node in reversed(in_order([condition])):
            for up in (True, False):
                if (node, up) in wanted:
                    rules[node, up] = self._rule(node, up)
                    wanted.update(rules[node, up].parts)
        for subgoal, rule in reversed(rules.items()):
            self._settle(subgoal, rule)
        varying = [mode for mode in self._split[condition, True] if not mode.margin.is_constant]
        return varying or [self._whole[condition, True]]

    def _rule(self, node: Node, up: bool) -> _Rule:
        if self._counts_votes and (vote := vote_of(node, up)):
            return _Rule(vote.voters, vote=vote)
        return _truth_rule(node, up) if node.is_truth else _number_rule(node, up)

    def _settle(self, subgoal: _Subgoal, rule: _Rule) -> None:
        (node, up), parts = subgoal, rule.parts
        wholes = [self._whole[part] for part in parts]
        sides = [self._split[part] or [self._whole[part]] for part in parts]
        best, label = "max" if up or node.is_truth else "min", (node.op, up)
        if rule.vote:
            whole, found = self._voted(rule.vote, wholes, sides)
        elif node.op == "abs" and parts:
            whole = Mode(node, node, node, self._kind(self._kind_of(node)))
            found = [*sides[0], *(self._joined("neg", [side], Node.__neg__) for side in sides[1])]
        elif not parts and rule.combine:
            margin = rule.combine()
            whole = Mode(margin, margin, margin, self._kind(self._kind_of(node), up))
            found = [whole]
        elif rule.combine:
            whole = self._joined(label, wholes, rule.combine, rule.exactly)
            choices = product(*sides) if math.prod(map(len, sides)) <= self._most else ()
            found = [self._joined(label, each, rule.combine, rule.exactly) for each in choices]
        else:
            whole = self._joined(label, wholes, lambda a, b: a.apply(best, b))
            found = [*sides[0], *sides[1]]
        found = _pooled(found, best)
        # Once a long sum or list has too many, splitting only its last terms would be of no use.
        is_too_wide = any(not self._split[part] and part[0].op == node.op for part in parts)
        self._split[subgoal] = found = [] if len(found) > self._most or is_too_wide else found
        self._whole[subgoal] = whole._replace(is_mixed=len(found) != 1 or found[0].is_mixed)

    def _voted(
        self, vote: Vote, wholes: list[Mode], sides: list[list[Mode]]
    ) -> tuple[Mode, list[Mode]]:
        """Returns the margin of a whole vote, and that of each of its minimal cut sets."""
        classes: dict[tuple[int, float], list[Mode]] = {}
        for mode, weight in zip(wholes, vote.weights, strict=True):
            classes.setdefault((mode.kind, weight), []).append(mode)
        groups = list(classes.values())
        sizes = [(weight, len(group)) for (_, weight), group in classes.items()]
        found = []
        for cut in minimal_cuts(sizes, vote.needed, self._most):
            chosen = [self._nearest(g, n) for g, n in zip(groups, cut, strict=True) if n]
            found.append(self._joined("cut", chosen, lambda *gaps: reduce(Node.__add__, gaps)))
        return self._nearest(wholes, vote.fewest), found

    def _nearest(self, modes: list[Mode], count: int) -> Mode:
        """Returns the mode in which any `count` of these hold, whose margin sums their gaps."""

        def total(*margins: Node) -> Node:
            return reduce(Node.__add__, (m.apply("min", 0.0) for m in largest(margins, count)))

        joined = self._joined(("nearest", count), modes, total)
        member = total(*(mode.member for mode in modes[:count]))
        return joined._replace(member=member, is_pooled=joined.is_pooled or count < len(modes))

    def _joined(
        self,
        label: Hashable,
        modes: Sequence[Mode],
        combine: Callable[..., Node],
        exactly: Callable[..., Node] | None = None,
    ) -> Mode:
        margins, exact, members, kinds, pooled, mixed = zip(*modes, strict=True)
        nodes = combine(*margins), (exactly or combine)(*exact), combine(*members)
        return Mode(*nodes, self._kind(label, *kinds), any(pooled), any(mixed))

    def _kind(self, *key: Hashable) -> int:
        return self._kinds.setdefault(key, len(self._kinds))


def _pooled(modes: Iterable[Mode], best: str) -> list[Mode]:
    """Returns one mode for each kind, whose margin is the `best` of that kind's."""
    pools: dict[int, Mode] = {}
    for mode in modes:
        pool = pools.setdefault(mode.kind, mode)
        if pool.margin is not mode.margin:
            margin, exact = pool.margin.apply(best, mode.margin), pool.exact.apply(best, mode.exact)
            pools[mode.kind] = pool._replace(margin=margin, exact=exact, is_pooled=True)
    return list(pools.values())


def _truth_rule(node: Node, up: bool) -> _Rule:
    if node.op == "not":
        return _Rule([(node.args[0], not up)], lambda margin: margin)
    if node.op in ("and", "or"):
        parts = [(arg, up) for arg in node.args]
        if (node.op == "or") == up:
            return _Rule(parts)
        return _Rule(parts, lambda a, b: a.apply("min", 0.0) + b.apply("min", 0.0))
    if node.op in ("lt", "le"):
        low, high = node.args if up else node.args[::-1]
        is_strict = (node.op == "lt") == up
        return _Rule([(high, True), (low, False)], Node.__sub__, _strictly if is_strict else None)
    if node.op == "eq":
        value, other = node.args
        if value.op == "select" and all(n.is_constant for n in (*value.args[1:], other)):
            first, second = (arg.value == other.value for arg in value.args[1:])
            if first != second:  # This is a truth that was stored as a number.
                return _Rule([(value.args[0], first == up)], lambda margin: margin)
        if up:
            return _Rule([], lambda: -abs(value - other))
    return _Rule([], lambda: (node if up else ~node).select(0.0, -1.0))


def _strictly(high: Node, low: Node) -> Node:
    """Returns the margin of high > low, in which a tie is a whole step short."""
    return high.equals(low).select(-1.0, high - low)


def _number_rule(node: Node, up: bool) -> _Rule:
    op, args = node.op, node.args
    if op in _ROUNDING:
        return _Rule([(args[0], up)], lambda value: value, lambda value: value.apply(op))
    if op in INCREASING or op == "neg":
        return _Rule([(args[0], up != (op == "neg"))], lambda value: value.apply(op))
    if op == "abs" and up:
        return _Rule([(args[0], True), (args[0], False)])
    if op == ("max" if up else "min"):
        return _Rule([(arg, up) for arg in args])
    if op in ("add", "sub", "min", "max"):
        return _Rule([(args[0], up), (args[1], up != (op == "sub"))], lambda a, b: a.apply(op, b))
    if op in ("mul", "div") and args[1].is_constant:
        parts = [(args[0], up == (args[1].value > 0)), (args[1], up)]
        return _Rule(parts, lambda a, b: a.apply(op, b))
    if op == "mul" and args[0].is_constant:
        return _Rule([(args[0], up), (args[1], up == (args[0].value > 0))], Node.__mul__)
    return _Rule([], lambda: node)
