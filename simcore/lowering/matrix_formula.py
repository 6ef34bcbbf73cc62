"""Evaluates a constant matrix that is written as one formula of its row and its column.

A thousand rows would unroll to a million copies of the formula. It is unrolled once instead, with
the two loop variables as inputs, and its graph is then evaluated on arrays.
"""

import numpy as np

from simcore.lang import syntax
from simcore.lang.folding import FOLD
from simcore.lang.graph import Node, in_order
from simcore.lang.values import as_list, as_scalar
from simcore.lowering.scope import Field, Parsed, Scope
from simcore.numerics.types import Reals

_FEWEST_ROWS = 32  # A smaller matrix is unrolled, which can say where a mistake is.
_ENTRIES_PER_OPERATION = 64  # of the budget
# These round alike on every processor. Any other is computed once for each value of its operands.
_ON_ARRAYS = {
    **dict.fromkeys(("add", "sub", "mul", "neg", "abs", "lt", "le", "eq")),
    "div": np.divide,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "isnan": np.isnan,
    "select": np.where,
    "flag": lambda condition, shown: condition,
}


def matrix_by_formula(scope: Scope, field: Field) -> Reals | None:
    """Returns `[[f(i, j) for j in ...] for i in ...]`, or None if the field must be unrolled."""
    if not (isinstance(field, Parsed) and isinstance(rows := field.tree, syntax.Comprehension)):
        return None
    if not isinstance(row := rows.item, syntax.Comprehension):
        return None
    loops, graph = [*rows.loops, *row.loops], scope.graph
    if len(loops) != 2 or any(loop.filters for loop in loops):
        return None
    scope.build.source = field.source
    inputs = [graph.input(f"matrix {axis}") for axis in ("row", "column")]
    bound = {loop.variable: scope.build.plain(i) for loop, i in zip(loops, inputs, strict=True)}
    try:
        outer = {loops[0].variable: bound[loops[0].variable]}
        lists = scope.unroller.value(loops[0].over, {}), scope.unroller.value(loops[1].over, outer)
        axes = [[as_scalar(item, None).number for item in as_list(each, None)] for each in lists]
        if len(axes[0]) < _FEWEST_ROWS or not all(n.is_constant for axis in axes for n in axis):
            return None
        entry = scope.unroller.scalar(row.item, bound)
    except syntax.ExpressionError:
        return None
    order = in_order([entry.number, entry.fault])
    scope.build.spend(len(order) * len(axes[0]) * len(axes[1]) // _ENTRIES_PER_OPERATION)
    grid = np.ix_(*([node.value for node in axis] for axis in axes))
    values: dict[Node, Reals] = dict(zip(inputs, grid, strict=True))
    with np.errstate(all="ignore"):
        for node in order:
            if node not in values:
                if (value := _evaluated(node, [values[arg] for arg in node.args])) is None:
                    return None
                values[node] = value
    if values[entry.fault].any():
        return None
    return np.broadcast_to(values[entry.number], [*map(len, axes)]).astype(float)


def _evaluated(node: Node, operands: list[Reals]) -> Reals | None:
    if node.is_constant:
        return np.array(node.value)
    if node.op in _ON_ARRAYS:
        return np.asarray((_ON_ARRAYS[node.op] or FOLD[node.op])(*operands))
    if node.op == "table":
        entries = np.array([node.value[place] for place in range(len(node.value))])
        return np.asarray(entries.take(np.nan_to_num(operands[0]).astype(int), mode="clip"))
    if node.op not in FOLD or len(operands) > 2:
        return None
    pairs = np.zeros(np.broadcast_shapes(*(operand.shape for operand in operands)), complex)
    pairs.real, pairs.imag = operands[0], operands[-1]
    unique, places = np.unique(pairs, return_inverse=True)
    results = [FOLD[node.op](*(pair.real, pair.imag)[: len(operands)]) for pair in unique.tolist()]
    return np.asarray(np.array(results)[places].reshape(pairs.shape))
