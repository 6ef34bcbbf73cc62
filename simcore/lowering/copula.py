"""Correlates the inputs of a static model by a Gaussian copula, given by pairs or as a matrix."""

import math
from functools import cache, reduce
from itertools import pairwise
from typing import cast

import numpy as np

from simcore.errors import shortened
from simcore.lang.faults import Source, format_number
from simcore.lang.graph import Node
from simcore.lang.syntax import ExpressionError
from simcore.lang.values import Scalar, as_list, as_scalar, scalars
from simcore.lowering.matrix_formula import matrix_by_formula
from simcore.lowering.nataf import Margin, copula_parameter, hermite_series, margin_of
from simcore.lowering.scope import STATE, Place, Scope
from simcore.numerics.types import Reals
from simcore.spec.fields import Written
from simcore.spec.model import Correlation
from simcore.spec.result import Notice

_POINTER = "/model/correlation"
_CORRELATION, _BETWEEN = Place("the correlation"), Place("`between`", STATE)
_ROUNDING, _NOTHING = 1e-9, 1e-14
_PAIRS_SHOWN = 6
_PAIR_COST = 64  # Solving for one parameter costs this many operations of the budget.


def correlated_normals(
    scope: Scope, correlation: Written | list[Correlation], normals: dict[Node, Node]
) -> dict[Node, Node]:
    """Maps each correlated input's draw to a normal that has the correlations of the copula.

    With L the Cholesky factor of the matrix and Z the independent normals, input i gets (L Z)_i.
    The sign is reversed for an input that falls as its draw rises.
    """
    items = correlation if isinstance(correlation, list) else []
    if pairs := [item for item in items if isinstance(item, Correlation)]:
        margins, matrix = _by_name(scope, pairs)
    else:
        margins, matrix = _by_position(scope, cast(Written, correlation))
    scope.build.source = Source(_POINTER, "")
    if len({margin.draw for margin in margins}) < len(margins):
        raise ExpressionError("two inputs share a draw; move what is derived to `formulas`")
    if (factor := _cholesky(matrix)) is None:
        unlisted = ", as a pair that is not listed has the correlation 0" * (not matrix.all())
        raise ExpressionError(
            "no inputs can have these correlations: the matrix is not positive semidefinite"
            + (unlisted if pairs else "")
        )
    correlated = {}
    for margin, row in zip(margins, factor, strict=True):
        terms = [normals[margins[j].draw] * (margin.sign * w) for j, w in row]
        scope.build.spend(2 * len(terms))
        correlated[margin.draw] = reduce(Node.__add__, terms)
    return correlated


def _by_name(scope: Scope, pairs: list[Correlation]) -> tuple[list[Margin], Reals]:
    """Returns the inputs that the pairs name, and the matrix of their copula."""
    margins: dict[Node, Margin] = {}
    parameters: dict[frozenset[Node], float] = {}
    series = cache(lambda cell, by_rank: hermite_series(scope.build, margins[cell], by_rank))
    for place, pair in enumerate(pairs):
        pointer, cells = f"{_POINTER}/{place}", []
        for side, name in enumerate(pair.between):
            cells.append(cell := _input(scope, f"{pointer}/between/{side}", name))
            margins[cell] = margins.get(cell) or margin_of(cell.value, scope.starts[cell].node)
        if cells[0] is cells[1] or frozenset(cells) in parameters:
            names = " and ".join(cell.value for cell in cells)
            problem = "are one input" if cells[0] is cells[1] else "have a correlation already"
            raise ExpressionError(f"{names} {problem}")
        [measure] = pair.measures
        field = scope.parse(f"{pointer}/{measure}", getattr(pair, measure), _CORRELATION)
        if not abs(value := scope.scalar(field).number.value) <= 1:
            raise ExpressionError(f"a correlation lies from -1 to 1, not at {format_number(value)}")
        if value and measure != "copula":
            scope.build.spend(_PAIR_COST)
            first, second = (series(cell, measure == "spearman") for cell in cells)
            value = copula_parameter(first, second, value)
        parameters[frozenset(cells)] = value
    scope.build.spend(len(margins) ** 2 // 16)
    rows, matrix = {cell: row for row, cell in enumerate(margins)}, np.eye(len(margins))
    for (one, other), value in parameters.items():
        matrix[rows[one], rows[other]] = matrix[rows[other], rows[one]] = value
    return list(margins.values()), matrix


def _input(scope: Scope, pointer: str, name: str) -> Node:
    """Returns the cell of the one number that a name such as `load` or `x[3]` stands for."""
    value = scope.evaluate(scope.parse(pointer, name, _BETWEEN))
    if not isinstance(value, Scalar):
        raise ExpressionError(f"this is a list; name one item, as in '{shortened(name)}[0]'")
    if value.node not in scope.starts:
        raise ExpressionError(f"'{shortened(name)}' is not in `inputs`")
    return value.node


def _by_position(scope: Scope, written: Written) -> tuple[list[Margin], Reals]:
    """Returns all the inputs and their matrix, and notes a doubt if their order is suspect."""
    field = scope.parse(_POINTER, written, _CORRELATION)
    size, matrix = len(scope.starts), matrix_by_formula(scope, field)
    if matrix is None:
        rows = [as_list(row, None) for row in as_list(scope.evaluate(field), None)]
        is_square = all(len(row) == len(rows) for row in rows)
        values = [[as_scalar(item, None).number.value for item in row] for row in rows]
        matrix = np.array(values if is_square else [])
    scope.build.source = Source(_POINTER, "")
    if matrix.shape != (size, size):
        raise ExpressionError(f"expected {size} rows of {size} numbers, one for each input")
    if not (abs(matrix) <= 1).all() or abs(np.diag(matrix) - 1).max() > _ROUNDING:
        raise ExpressionError("correlations lie from -1 to 1, with 1 on the diagonal")
    if (gaps := abs(matrix - matrix.T)).max() > _ROUNDING:
        i, j = divmod(int(gaps.argmax()), size)
        raise ExpressionError(f"the matrix is not symmetric: [{i}][{j}] differs from [{j}][{i}]")
    names = list(scope.variables)
    is_alphabetical = names in (sorted(names), sorted(names, key=str.casefold))
    sizes = [len(list(scalars(scope.names[name]))) for name in names]
    if is_alphabetical and _order_matters(matrix, sizes):
        scope.doubts.append(_by_position_notice([cell.value for cell in scope.starts], matrix))
    return [margin_of(cell.value, start.node) for cell, start in scope.starts.items()], matrix


def _order_matters(matrix: Reals, sizes: list[int]) -> bool:
    """Returns whether swapping two neighbouring inputs, of these sizes, changes any correlation."""
    start = 0
    for first, second in pairwise(size for size in sizes if size):
        order, moved = np.arange(len(matrix)), slice(start, start + first + second)
        order[moved] = np.roll(order[moved], second)
        if abs(matrix[order[moved]][:, order] - matrix[moved]).max() > _ROUNDING:
            return True
        start += first
    return False


def _by_position_notice(names: list[str], matrix: Reals) -> Notice:
    pairs = np.argwhere(np.triu(matrix, 1))
    shown = [(names[i], names[j], f"{matrix[i, j]:g}") for i, j in pairs[:_PAIRS_SHOWN]]
    listed = ", ".join(f"{one} with {other} ({value})" for one, other, value in shown)
    more = f", and {len(pairs) - len(shown):,} more pairs" if len(pairs) > len(shown) else ""
    one, other, value = (f'"{word}"' if "[" in word else word for word in shown[0])
    message = (
        "The inputs stand in alphabetical order, as they do after a program has sorted their keys, "
        f"and the matrix goes by position. It now correlates {listed}{more}. Name the pairs that "
        f"you mean, as in `correlation: [{{between: [{one}, {other}], copula: {value}}}]`."
    )
    return Notice(code="correlation_by_position", message=message)


def _cholesky(matrix: Reals) -> list[list[tuple[int, float]]] | None:
    """Returns the lower triangular L for which L L^T is the matrix, or None if there is none.

    A row is given by the column and the value of each entry that is not 0. The matrix may be
    singular. The factorisation avoids BLAS, whose rounding differs between processors.
    """
    rest, factor = matrix.copy(), np.zeros_like(matrix)
    for j in range(len(rest)):
        if rest[j, j] > _ROUNDING:
            factor[j:, j] = rest[j:, j] / math.sqrt(rest[j, j])
            column = factor[:, j]
            reached = np.flatnonzero(abs(column) > _NOTHING)  # A large matrix is mostly sparse.
            rest[np.ix_(reached, reached)] -= column[reached, None] * column[reached]
        elif rest[j, j] < -_ROUNDING or abs(rest[j:, j]).max() > math.sqrt(_ROUNDING):
            return None
    return [
        [(j, float(row[j])) for j in np.flatnonzero(abs(row) > _NOTHING).tolist()] for row in factor
    ]
