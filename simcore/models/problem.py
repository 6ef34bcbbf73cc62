"""A document's model and query, read and checked. Nothing is compiled or run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from simcore import limits
from simcore.errors import InvalidDocument
from simcore.lang import syntax
from simcore.lang.graph import Node
from simcore.lang.values import Choice, Scalar
from simcore.models.ctmc import lower_ctmc
from simcore.models.dynamics import Dynamics
from simcore.models.recurrence import lower_recurrence
from simcore.models.scope import CLOCKS, STATE, Parsed, Place, Scope, text_of
from simcore.spec.job import Spec
from simcore.spec.model import Ctmc

_IMPORTANCE = Place("the importance", STATE | CLOCKS)
_HORIZON = Place("the horizon")


@dataclass(frozen=True)
class Problem:
    starts: dict[Node, Scalar]
    time: Node
    steps: Node
    dynamics: Dynamics
    target: Scalar
    avoid: Scalar
    horizon: float | None
    importance: Scalar
    importance_text: str
    choices: list[Choice]
    clock_names: dict[Node, str]  # of the clocks that the model's own names do not hide

    def spelling(self, cell: Node) -> str | None:
        """How an expression reads a cell, if it can."""
        return str(cell.value) if cell in self.starts else self.clock_names.get(cell)

    @property
    def most_particles(self) -> int:
        return min(limits.PARTICLES, limits.POPULATION_CELLS // max(len(self.starts), 1))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Unrolling makes many objects and no garbage; looking for some would double its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_collector_paused()
def read_problem(spec: Spec) -> Problem:
    """Raises InvalidDocument with every mistake that it can find."""
    model, query = spec.model, spec.query
    scope = Scope(model)
    if isinstance(model, Ctmc):
        dynamics = lower_ctmc(scope, model)
        # Time passes between jumps, where nothing is tested.
        place = Place("a ctmc's query (it has `horizon` for that)", STATE | {"steps"})
    else:
        dynamics = lower_recurrence(scope, model)
        place = Place("a query", STATE | CLOCKS)

    horizon = None
    with scope.noting_mistakes():
        target_field = scope.parse("/query/target", query.target, place)
        target = scope.build.truth(scope.scalar(target_field))
    with scope.noting_mistakes():
        avoid = scope.build.truth(scope.scalar(scope.parse("/query/avoid", query.avoid, place)))
    with scope.noting_mistakes():
        if query.horizon is not None:
            field = scope.parse("/query/horizon", query.horizon, _HORIZON)
            horizon = scope.magnitude(field, "horizon").node.value
    with scope.noting_mistakes():
        pointer, written = "/method/importance", spec.method.importance
        if written is None:
            scope.refuse_if_mistaken()
            assert isinstance(target_field, Parsed)
            pointer, written = "/query/target", _derived_importance(scope, target_field)
        importance = scope.scalar(scope.parse(pointer, written, _IMPORTANCE))
    scope.refuse_if_mistaken()

    problem = Problem(
        scope.starts, scope.time, scope.steps, dynamics, target, avoid, horizon,
        importance, text_of(written), scope.build.choices, scope.clock_names,
    )  # fmt: skip
    if (spec.method.particles or 0) > problem.most_particles:
        raise InvalidDocument.at(
            "/method/particles",
            f"particles x state size is limited to {limits.POPULATION_CELLS:,}, so this model "
            f"takes at most {problem.most_particles:,} particles; run more replications instead",
        )
    return problem


def _derived_importance(scope: Scope, target: Parsed) -> str:
    """For `q >= 30` it is `q`, so that levels are in the user's units; else minus the distance."""
    text, tree = target.source.text, target.tree
    if isinstance(tree, syntax.Comparison) and tree.operators in (["<"], ["<="], [">"], [">="]):
        split = tree.operator_offsets[0]
        sides = [text[:split].strip(), text[split:].lstrip("<>=≤≥").strip()]
        varies = [not scope.unroller.scalar(side, {}).node.is_constant for side in tree.operands]
        if sum(varies) == 1 and sides[0].count("(") == sides[0].count(")"):
            side = sides[varies.index(True)]
            if varies[0] == tree.operators[0].startswith(">"):
                return side
            return f"-{side}" if side.isidentifier() else f"-({side})"
    return f"-distance({text.strip()})"
