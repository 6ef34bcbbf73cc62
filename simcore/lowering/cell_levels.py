"""Finds the cells of a race that only take a few small whole values, such as a part's condition."""

import operator
from collections import defaultdict
from collections.abc import Callable

from simcore.lang.graph import Node
from simcore.lowering.dynamics import Move, counts
from simcore.lowering.problem import Problem

_HIGHEST = 5
_TESTS: dict[str, Callable[[float, float], bool]] = {
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
}


def highest_levels(problem: Problem, cells: list[Node]) -> dict[Node, int]:
    """Returns the highest value of each cell that stays from 0 to 5, and can pass 1."""
    writers = defaultdict[Node, list[tuple[Node, Move]]](list)
    for rate, move in zip(problem.rates, problem.dynamics.moves, strict=True):
        for cell in move.writes:
            writers[cell].append((rate, move))
    found = {}
    for cell in cells:
        start = problem.starts[cell].number
        values = [float(start.value)] if start.is_constant else [-1.0]
        for value in values:  # It grows.
            if value not in range(_HIGHEST + 1):
                break
            moves = (move for rate, move in writers[cell] if may_fire(rate, cell, value))
            values += {value_after(move, cell, value) for move in moves} - {*values}
        else:
            found[cell] = int(max(values))
    return {cell: highest for cell, highest in found.items() if highest > 1}


def value_after(move: Move, cell: Node, value: float) -> float:
    """Returns what a move makes of a cell that has this value, or -1 if that reads any other."""
    new = move.writes[cell]
    if new.is_constant:
        return float(new.value)
    return value + step if (step := counts(cell, new)) or new is cell else -1.0


def may_fire(rate: Node, cell: Node, value: float) -> bool:
    """Says whether a rate's guard may hold where a cell has this value."""
    is_guarded = rate.op == "select" and rate.args[2] is rate.graph.zero
    conditions = [rate.args[0]] if is_guarded else []
    for condition in conditions:  # It grows.
        if condition.op == "and":
            conditions += condition.args
            continue
        test = condition.args[0] if condition.op == "not" else condition
        if test.op in _TESTS and all(arg is cell or arg.is_constant for arg in test.args):
            holds = _TESTS[test.op](*(value if arg is cell else arg.value for arg in test.args))
            if holds != (test is condition):
                return False
    return True
