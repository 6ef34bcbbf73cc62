"""The ranges of numbers, and what a condition tells of them."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from simcore.lang.bounds import Bounds
from simcore.lang.graph import Node

_FAR = 1e100  # stands for no bound, as bounds must be finite


class Range(NamedTuple):
    low: float
    high: float
    is_whole: bool

    def bounds(self, node: Node) -> Bounds:
        ends = max(self.low, -_FAR), min(self.high, _FAR)
        return Bounds.between(*map(node.graph.constant, ends))


def narrowed(ranges: Mapping[Node, Range], condition: Node) -> dict[Node, Range]:
    """The whole numbers that a part of an `and` compares with a constant, where it all holds."""
    found: dict[Node, Range] = {}
    for test, holds in _conjuncts(condition):
        if test.op not in ("lt", "le", "eq") or sum(arg.is_constant for arg in test.args) != 1:
            continue
        is_first = test.args[1].is_constant
        cell, limit = test.args if is_first else test.args[::-1]
        if cell not in ranges or not ranges[cell].is_whole or not math.isfinite(limit.value):
            continue
        low, high, _ = found.get(cell, ranges[cell])
        value = limit.value
        if test.op == "eq" and holds:
            low, high = max(low, math.ceil(value)), min(high, math.floor(value))
        elif test.op == "eq":
            low, high = low + (low == value), high - (high == value)
        elif is_first == holds:
            is_strict = (test.op == "lt") == holds
            high = min(high, math.ceil(value) - 1 if is_strict else math.floor(value))
        else:
            is_strict = (test.op == "lt") == holds
            low = max(low, math.floor(value) + 1 if is_strict else math.ceil(value))
        found[cell] = Range(float(low), float(high), True)
    return found


def _conjuncts(condition: Node) -> Iterator[tuple[Node, bool]]:
    stack, seen = [(condition, True)], set[tuple[Node, bool]]()
    while stack:
        if (part := stack.pop()) in seen:
            continue
        seen.add(part)
        node, holds = part
        if node.op == "not":
            stack.append((node.args[0], not holds))
        elif node.op == ("and" if holds else "or"):
            stack += [(arg, holds) for arg in node.args]
        else:
            yield part
