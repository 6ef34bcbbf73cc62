"""Emits the code of one operation of the graph, and says what it costs."""

from collections.abc import Callable, Iterable
from functools import partial

from simcore.engine.codegen import elementary, variates
from simcore.engine.codegen.gamma import is_tabulated, tabulated_gamma
from simcore.engine.codegen.ir import REAL, Type, Value
from simcore.lang.graph import Node, in_order, substitute

_MOST_INLINED_CALLS = 6

_INSTRUCTIONS: dict[str, Callable[..., Value]] = {
    "add": Value.__add__,
    "sub": Value.__sub__,
    "mul": Value.__mul__,
    "fma": Value.fma,
    "div": Value.__truediv__,
    "neg": Value.__neg__,
    "abs": Value.__abs__,
    "min": Value.min,
    "max": Value.max,
    "floor": lambda a: a.intrinsic("floor"),
    "ceil": lambda a: a.intrinsic("ceil"),
    "sqrt": lambda a: a.intrinsic("sqrt"),
    "lt": Value.__lt__,
    "le": Value.__le__,
    "eq": Value.equals,
    "isnan": lambda a: a.compare("uno", "", a),
    "not": Value.__invert__,
    "and": Value.__and__,
    "or": Value.__or__,
    "select": Value.select,
    "flag": lambda condition, shown: condition,
    "copy": lambda a: a,
}
# Each function is paired with its cost in simple instructions.
_FUNCTIONS: dict[str, tuple[Callable[..., Value], int]] = {
    "exp": (elementary.exp, 40),
    "log": (elementary.log, 50),
    "log1p": (elementary.log1p, 70),
    "sin": (elementary.sin, 50),
    "cos": (elementary.cos, 50),
    "mod": (elementary.mod, 25),
    "floordiv": (elementary.floordiv, 25),
    "normal_to_uniform": (variates.normal_to_uniform, 85),
    "normal_to_exponential": (variates.normal_to_exponential, 155),
    "gamma": (elementary.gamma, 40_000),
    **{
        name: (partial(elementary.from_c_library, name), 700)
        for name in ("pow", "log10", "tan", "tanh", "atan2")
    },
}
_COSTS = {"const": 0, "input": 2, "div": 8, "sqrt": 16, "table": 30, "search": 400}
_COSTS |= {name: cost for name, (_, cost) in _FUNCTIONS.items()}


def cost_of(nodes: Iterable[Node]) -> int:
    """Estimates the cost of computing the nodes, in simple instructions."""
    return sum(_COSTS.get(node.op, 1) for node in nodes)


def inlines_functions(ops: Iterable[str]) -> bool:
    """Says whether code with these operations calls few enough functions to inline them."""
    return sum(op in _FUNCTIONS for op in ops) <= _MOST_INLINED_CALLS


def emit_operation(op: str, operands: list[Value], inlines: bool) -> Value:
    """Emits an operation that reads no table. If it `inlines`, a cheap function is not called."""
    if op in _INSTRUCTIONS:
        return _INSTRUCTIONS[op](*operands)
    function, cost = _FUNCTIONS[op]
    code, type = operands[0].code, Type(REAL, operands[0].type.lanes)
    mode = "inline" if inlines and cost < 100 else "call"
    if (symbol := f"{op}_{type.suffix}_{mode}") not in code.module.parts:
        code.module.define(symbol, tuple(operand.type for operand in operands), function, mode)
    return code.call(type, symbol, *operands)


def as_numbers(outputs: list[Node]) -> list[Node]:
    """Returns the outputs with truths as 0 or 1, and gamma quantiles as tables if they can be."""
    outputs = [node.select(1.0, 0.0) if node.is_truth else node for node in outputs]
    tabulated = {
        node: tabulated_gamma(node.args[0].value, node.args[1])
        for node in in_order(outputs)
        if node.op == "gamma" and is_tabulated(node.args[0])
    }
    return substitute(outputs, tabulated) if tabulated else outputs
