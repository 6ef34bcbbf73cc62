"""Says which expression failed, and in which state, by taking the faulty step again."""

from simcore.engine.evaluator import Evaluator
from simcore.engine.population import STATE, Reals
from simcore.engine.stepper import row_inputs
from simcore.errors import JobFailed
from simcore.lang.faults import format_number, raised_flag
from simcore.lang.graph import Node, in_order
from simcore.models.chain import Chain, Transit

_CELLS_SHOWN = 24
_CLOCKS = {"model time": "time", "step count": "steps"}


def diagnose(chain: Chain, transit: Transit, row: Reals) -> JobFailed:
    """`row` is the chain just before `transit`, with its stream."""
    faults = [transit.move_fault, transit.score_fault]
    truths = in_order(faults, lambda node: node.is_truth)
    shown = [node.args[1] for node in truths if node.op == "flag"]
    nodes = [*truths, *shown, *transit.state]
    results = Evaluator(row_inputs(chain), nodes, transit.draws)(row[None, :])[0]
    values = dict(zip(nodes, results.tolist(), strict=True))

    moved = not values[transit.move_fault]
    flag = raised_flag(faults[moved], lambda node: node.is_truth and bool(values[node]))
    if moved or transit is chain.step:
        state = [values[node] for node in transit.state] if moved else row[STATE:].tolist()
        where = f"in the state {_describe(chain.cells, state, flag)}"
    else:
        where = "in drawing the starting state"
    site = flag.value
    return JobFailed("model_fault", f"{site.source} {site.describe(values[flag.args[1]])}, {where}")


def _describe(cells: list[Node], state: list[float], flag: Node) -> str:
    pairs = list(zip(cells, state, strict=True))
    if len(pairs) > _CELLS_SHOWN:
        involved = set(in_order([flag]))
        pairs.sort(key=lambda pair: pair[0] not in involved)
    shown = [
        f"{_CLOCKS.get(c.value, c.value)} = {format_number(v)}" for c, v in pairs[:_CELLS_SHOWN]
    ]
    hidden = len(pairs) - len(shown)
    return ", ".join(shown) + (f" and {hidden} more" if hidden else "")
