"""Defines the model kind `static`, one random vector made from independent standard normals.

In those coordinates a Gaussian copula is a matrix product, one Markov move suits every
distribution, and a tail can be followed as far as the doubles go. Independent inputs that all have
few values need none of that, and keep their uniform draws.
"""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, TypeAdapter, WithJsonSchema

from simcore.errors import InvalidDocument, pointer_to
from simcore.lang.graph import Node, draws_of, substitute_into
from simcore.lang.values import Scalar
from simcore.lowering.copula import correlated_normals
from simcore.lowering.discrete_choices import variate_at
from simcore.lowering.dynamics import Dynamics
from simcore.lowering.scope import STATE, Place, Scope
from simcore.lowering.written import WrittenModel
from simcore.protocols import MODEL_KINDS, QUERIES, Capability
from simcore.spec.fields import Expression, as_expression
from simcore.spec.job import Query
from simcore.spec.model import Correlation

_FEW = 32  # A discrete uniform draw with at most this many values counts as having few.
_PAIRS = TypeAdapter(list[Correlation])
_PAIRS_OR_MATRIX = {
    "anyOf": [
        {"type": "array", "items": Correlation.model_json_schema()},
        {"type": ["array", "string"], "items": {"type": ["array", "string"]}},
    ]
}


def _pairs_or_matrix(value: Any) -> Any:
    if isinstance(value, dict):
        raise ValueError("expected a list, as in [{between: [load, strength], pearson: 0.7}]")
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return _PAIRS.validate_python(value)
    return as_expression(value)


class Static(WrittenModel):
    """One random vector, and no time."""

    kind: Literal["static"]
    inputs: dict[str, Expression] = Field(min_length=1)
    correlation: Annotated[
        Any, PlainValidator(_pairs_or_matrix), WithJsonSchema(_PAIRS_OR_MATRIX)
    ] = Field(None, description="Pairs of inputs by name, or the matrix of a Gaussian copula.")
    capabilities = frozenset({Capability.INPUTS, Capability.COUNTING, Capability.TILTING})
    query_place = Place("a static model's query", STATE)

    def dynamics(self, scope: Scope, query: Query, horizon: float | None) -> Dynamics:
        return _draw_inputs(scope, self, QUERIES[query.kind].needs is Capability.COUNTING)


MODEL_KINDS.add("static", Static)


def _draw_inputs(scope: Scope, model: Static, counted: bool) -> Dynamics:
    """Rewrites the inputs in `scope.starts` over their draws, and returns a step never taken.

    If `counted`, the step also carries the logarithm of the number of points that the inputs have.
    """
    graph = scope.graph
    _resolve(scope)
    log_points = _log_points(scope, model) if counted else 0.0
    draws = draws_of(node for start in scope.starts.values() for node in (start.node, start.fault))
    variates = {draw: draw for draw in draws}
    if model.correlation is not None or not _have_few_values(scope, draws):
        variates = _from_normals(scope, model, draws)
    known = dict(variates)
    medians = {d: graph.constant(0.5 * (d.op == "uniform")) for d in draws_of(variates.values())}
    for cell, start in scope.starts.items():
        scope.starts[cell] = _substituted(start, known)
        [scope.build.at_start[cell]] = substitute_into([scope.starts[cell].node], medians)
    never = Dynamics({}, graph.zero, [], graph.true, graph.false, graph.false)
    return replace(never, variates=variates, log_points=log_points)


def _have_few_values(scope: Scope, draws: list[Node]) -> bool:
    """Returns whether every draw picks among listed outcomes or a few equally likely values."""
    few = {choice.draw for choice in scope.build.choices if choice.chance}
    few.update(draws_of(n for n, count in scope.build.equally_likely.items() if count <= _FEW))
    return few.issuperset(draws)


def _from_normals(scope: Scope, model: Static, draws: list[Node]) -> dict[Node, Node]:
    """Maps each draw to the variate of the same quantile as a new, perhaps correlated, normal."""
    normals = {draw: scope.graph.draw("normal") for draw in draws}
    if model.correlation is not None:
        with scope.noting_mistakes():
            normals |= correlated_normals(scope, model.correlation, normals)
    return {draw: variate_at(draw, normal) for draw, normal in normals.items()}


def _substituted(start: Scalar, replacements: dict[Node, Node]) -> Scalar:
    node, fault = substitute_into([start.number, start.fault], replacements)
    return Scalar(node, fault)


def _resolve(scope: Scope) -> None:
    """Replaces each input that another input reads by its value, so that all read only draws.

    One pass is enough, since the scope defined every input after those that it reads.
    """
    values: dict[Node, Node] = {}
    for cell in scope.build.at_start:
        if start := scope.starts.get(cell):
            scope.starts[cell] = _substituted(start, values)
            values[cell] = scope.starts[cell].node


def _log_points(scope: Scope, model: Static) -> float:
    """Returns the logarithm of the number of equally likely points that the inputs can take.

    It raises `InvalidDocument` unless the inputs are independent, and each is a constant or a
    one-to-one function of a discrete uniform draw of its own.
    """
    if model.correlation is not None:
        detail = "count needs independent inputs; drop the correlation, or ask for a probability"
        raise InvalidDocument.at("/model/correlation", detail)
    unused, total = dict(scope.build.equally_likely), 0.0
    for cell, start in scope.starts.items():
        node = start.node
        while node not in unused and (inner := _one_to_one_in(node)):
            node = inner
        if node in unused:
            total += math.log(unused.pop(node))
        elif not node.is_constant:
            raise InvalidDocument.at(
                pointer_to("/model/inputs", cell.value.partition("[")[0]),
                f"count needs every input to be a draw of its own from finitely many equally "
                f"likely values, as integers(0, 9) is, and {cell.value} is not; move what is "
                "derived to `formulas`, or ask for a probability",
            )
    return total


def _one_to_one_in(node: Node) -> Node | None:
    """Returns a node's only varying operand if its operation is one-to-one in it, or else None."""
    varying = [arg for arg in node.args if not arg.is_constant]
    vanishes = node.op in ("mul", "div") and any(a.is_constant and not a.value for a in node.args)
    is_injective = node.op in ("add", "sub", "mul", "div", "neg") and not vanishes
    return varying[0] if is_injective and len(varying) == 1 else None
