"""Reports which expression of a model failed, and in which state.

A fault is an invalid operation in a step, such as one that gives a NaN. The fast loops record only
that one occurred, and leave the chain in the state before it. The step is taken again here, with
every condition as an output, to find its source.
"""

import math

import numpy as np

from simcore.engine.kernels.evaluator import Evaluator
from simcore.engine.kernels.lanes import row_inputs
from simcore.engine.population import STATE
from simcore.errors import JobFailed
from simcore.lang.faults import format_number, raised_flag
from simcore.lang.graph import Node, in_order
from simcore.lowering.chain import Chain, Transit
from simcore.numerics.types import Reals

_CELLS_SHOWN = 24
_ROOTS_AND_LOGS = {
    "sqrt": "square root",
    "pow": "fractional power",
    "log": "logarithm",
    "log10": "logarithm",
}


def diagnose(chain: Chain, transit: Transit, row: Reals, draws: Reals | None = None) -> JobFailed:
    """Returns the error that describes a chain's fault, for the caller to raise.

    `row` is the chain just before `transit`, which is the start or the step that failed. If `draws`
    are not given, they are generated again from the row's stream.
    """
    faults = [transit.move_fault, transit.score_fault]
    conditions = in_order(faults, lambda node: node.is_truth)
    shown = [node.args[1] for node in conditions if node.op == "flag"]
    tested = in_order(node.args[0] for node in conditions if node.op == "isnan")
    nodes = [*conditions, *shown, *tested, *transit.shown.values(), *chain.shown.values()]
    inputs, streamed = row_inputs(chain), transit.draws
    if draws is not None:
        row = np.concatenate([row[: STATE + len(chain.cells)], draws])
        inputs, streamed = [*inputs, *transit.draws], []
    results = Evaluator(inputs, nodes, streamed, is_quick=transit is chain.step)(row[None, :])[0]
    values = dict(zip(nodes, results.tolist(), strict=True))

    moved = not values[transit.move_fault]
    flag = raised_flag(faults[moved], lambda node: node.is_truth and bool(values[node]))
    if moved or transit is chain.step:
        names = transit.shown if moved else chain.shown
        where = f"in the state {_describe(names, values, flag)}{_advice(names, values, flag)}"
    else:
        where = "in drawing the starting state"
    site = flag.value
    return JobFailed("model_fault", f"{site.source} {site.describe(values[flag.args[1]])}, {where}")


def _advice(names: dict[str, Node], values: dict[Node, float], flag: Node) -> str:
    """Returns the remedy if a NaN began as the root or the logarithm of a negative number.

    A step of a diffusion can overshoot a bound that the true path never crosses. Flooring the
    variable within the coefficients is full truncation (Lord, Koekkoek and van Dijk 2010).
    """
    if flag.args[0].op != "isnan":
        return ""
    origin = flag.args[0].args[0]
    while True:
        args = origin.args
        if origin.op == "select":
            args = (args[1] if values[args[0]] else args[2],)
        if not (sources := [arg for arg in args if math.isnan(values[arg])]):
            break
        origin = sources[0]
    if origin.op not in _ROOTS_AND_LOGS or not values[operand := origin.args[0]] < 0:
        return ""
    named = set(names.values())
    unnamed = in_order([operand], lambda node: node not in named)
    read = {operand, *(arg for node in unnamed for arg in node.args)}
    below = [name for name, node in names.items() if node in read and values[node] < 0]
    has_pole = origin.op.startswith("log") or (origin.op == "pow" and values[origin.args[1]] < 0)
    floor = " + 1e-12" if has_pole else ""
    remedy = f"its argument should count as 0 there, write `max(..., 0){floor}` around it"
    if len(below) == 1:
        remedy = (
            f"{below[0]} should count as 0 there, write `max({below[0]}, 0){floor}` in its place"
        )
    what = f"the {_ROOTS_AND_LOGS[origin.op]} of {format_number(values[operand])}"
    return f". It takes {what}. If {remedy}"


def _describe(names: dict[str, Node], values: dict[Node, float], flag: Node) -> str:
    """Formats a state as `name = value` pairs. A long one is cut, with the fault's inputs first."""
    pairs = list(names.items())
    if len(pairs) > _CELLS_SHOWN:
        involved = set(in_order([flag]))
        pairs.sort(key=lambda pair: pair[1] not in involved)
    shown = [f"{name} = {format_number(values[node])}" for name, node in pairs[:_CELLS_SHOWN]]
    hidden = len(pairs) - len(shown)
    return ", ".join(shown) + (f" and {hidden} more" if hidden else "")
