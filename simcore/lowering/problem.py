"""Reads and checks a document's model, query and method. Nothing is compiled or run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from simcore import limits
from simcore.errors import InvalidDocument
from simcore.lang import syntax
from simcore.lang.graph import Node, draws_of, substitute
from simcore.lang.routes import Mode, routes_of
from simcore.lang.values import Choice, Scalar, scalars
from simcore.lowering.chain import TOTAL_LOG_WEIGHT, Chain
from simcore.lowering.committor_lookup import CommittorLookup
from simcore.lowering.dynamics import Dynamics
from simcore.lowering.passages import passage_question
from simcore.lowering.question import Question
from simcore.lowering.regeneration import bearing_on, return_to_start
from simcore.lowering.scope import CLOCKS, STATE, Parsed, Place, Scope, text_of, words_in
from simcore.lowering.symmetry import Symmetry
from simcore.lowering.table_lookup import TableLookup
from simcore.protocols import Capability, QueryKind
from simcore.spec.basins import PassageSpec
from simcore.spec.fields import Written
from simcore.spec.guide import Table
from simcore.spec.job import Spec
from simcore.spec.method import Method

_MOST_ROUTES = 8  # The name `routes` tells this many apart.
MODE_INDEX = "mode index"  # This cell says which of the method's `parts` a chain runs in.
CROSSED = "boundary crossed"  # Only a diffusion that reads `mode_index` has this cell.


class Lowered(NamedTuple):
    """The result of lowering a job's model: its names, its step and its question."""

    scope: Scope
    dynamics: Dynamics
    question: Question
    importance: str | None = None  # The structure of the model may suggest one.


@dataclass(frozen=True)
class Problem:
    """A job's model, question and method as nodes of one graph, from which chains are built."""

    method: Method
    question: Question
    is_static: bool
    starts: dict[Node, Scalar]
    time: Node
    steps: Node
    dynamics: Dynamics
    # These say whether the target and `avoid` came to hold within a step. `grid_only` names those
    # of the two that the Brownian bridge cannot handle.
    target_touched: Node
    avoid_touched: Node
    grid_only: list[str]
    returned: Node | None  # It holds if a step ends a regenerative cycle.
    no_return: str | None  # This says why there are no cycles, if the question could use them.
    importance: Scalar
    importance_text: str
    strata: Scalar | None
    sort: list[Node]
    regions: TableLookup | None
    committor: CommittorLookup | None
    choices: list[Choice]
    value_counts: dict[Node, int]  # It counts the values of each discrete uniform draw.
    names: frozenset[str]  # The model defines these names.
    clock_names: dict[Node, str]  # It omits the clocks that the model's own names hide.
    # It holds if a measure ends a step with no jump, after which `avoid` is not tested.
    idle: Node | None = None

    @property
    def query(self) -> QueryKind:
        return self.question.query

    @property
    def target(self) -> Scalar:
        return self.question.target

    @property
    def avoid(self) -> Scalar:
        return self.question.avoid

    @property
    def horizon(self) -> float | None:
        return self.question.horizon

    @property
    def start_values(self) -> dict[Node, Node]:
        """A new mapping from each cell of the model's state to its starting value."""
        return {cell: start.number for cell, start in self.starts.items()}

    @property
    def given_up(self) -> Node:
        """The condition under which a step ends a chain that is not at the target."""
        return self.avoid.node | (self.question.hopeless or self.time.graph.false)

    @property
    def jumps(self) -> list[Choice]:
        """The choices that race by their rates, in the order of `dynamics.moves`."""
        return [choice for choice in self.choices if choice.rate]

    @property
    def rates(self) -> list[Node]:
        """The rate of each of the `jumps`."""
        return [choice.rate for choice in self.choices if choice.rate]

    @property
    def race(self) -> list[Choice]:
        """All the transitions of a ctmc in which any has a role, and otherwise an empty list."""
        draws = {choice.draw for choice in self.choices if choice.role}
        return [choice for choice in self.choices if choice.draw in draws]

    def cells_that_matter(self, chain: Chain) -> list[Node]:
        """Returns the cells on which the chain's fate and its time depend, with one for a clock."""
        dynamics = self.dynamics
        roots = [self.question.goal, self.avoid.node, dynamics.dead_end, dynamics.duration]
        read = bearing_on(roots, dynamics) & self.starts.keys()
        clocks = [clock for clock in (self.time, self.steps) if clock in chain.cells]
        if dynamics.time_step or dynamics.duration.is_constant:
            # Either clock tells the other.
            clocks = clocks[-1:] if dynamics.has_timetable else clocks[:1]
        return [*(cell for cell in chain.cells if cell in read), *clocks]

    def in_cells(self, chain: Chain, nodes: list[Node]) -> list[Node]:
        """Returns functions of the state, for a chain that may count steps in place of time."""
        if self.time in chain.cells:
            return nodes
        return substitute(nodes, {self.time: self.steps * self.dynamics.duration})

    @cached_property
    def symmetry(self) -> Symmetry:
        return Symmetry(self.start_values, self.dynamics, self.choices)

    @cached_property
    def modes(self) -> list[Mode]:
        """The failure modes of the target, in the order written."""
        return self.symmetry.modes(self.question.goal)

    @property
    def most_particles(self) -> int:
        """The largest population that the limits allow for a state of this size."""
        return min(limits.PARTICLES, limits.POPULATION_CELLS // max(len(self.starts), 1))


@contextmanager
def collector_paused() -> Iterator[None]:
    """Turns off garbage collection within the block.

    Unrolling makes many objects and no garbage, and looking for some would double its time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@collector_paused()
def read_problem(spec: Spec, timeless: bool = False) -> Problem:
    """Returns the job as a problem, or raises `InvalidDocument` with every mistake it can find.

    A `timeless` problem has no bound in time. If the query has a lower bound, the target then keeps
    only the states in which a chain could not wait for that bound.
    """
    method, is_static = spec.method, Capability.STEPS not in spec.model.capabilities
    scope, dynamics, question, derived = spec.model.lower(spec, timeless)
    written_target = spec.query.target
    if isinstance(spec, PassageSpec):
        question = passage_question(scope, question, spec.passage)
        question = question.timeless() if timeless else question
        if spec.passage.target:
            written_target, derived = spec.passage.target, None
    names, target = frozenset(scope.names), question.target
    reads = STATE if is_static else STATE | CLOCKS
    touched, strata, regions, committor = dict[str, Node | None](), None, None, None
    with scope.noting_mistakes():
        words = words_in(method.importance, method.sort)
        if "routes" in words:
            _define_margins(scope, "routes", routes_of(question.goal, _MOST_ROUTES))
        if "mode_margins" in words:
            starts = {cell: start.number for cell, start in scope.starts.items()}
            modes = Symmetry(starts, dynamics, scope.build.choices).modes(question.goal)
            _define_margins(scope, "mode_margins", [mode.margin for mode in modes])
        if "mode_index" in words and not is_static:
            index = scope.graph.input(MODE_INDEX)
            scope.offer("mode_index", scope.build.plain(index))
            dynamics = replace(dynamics, hidden=dynamics.hidden | {index: scope.graph.zero})
        if dynamics.bridge and not question.query.is_stationary:
            touched["target"] = dynamics.bridge.touches(target.node)
            if "mode_index" in words and (tests := dynamics.bridge.crossings.get(target.node)):
                dynamics = _noting_crossings(dynamics, tests)
        if dynamics.bridge:
            touched["avoid"] = dynamics.bridge.touches(question.avoid.node)
    with scope.noting_mistakes():
        if table := method.learned.table:
            regions = _regions(scope, table, question)
        elif given := method.learned.committor:
            committor = CommittorLookup(scope, given)
    with scope.noting_mistakes():
        if method.strata is not None:
            field = scope.parse("/method/strata", method.strata, Place("the strata", reads))
            strata = scope.scalar(field)
    with scope.noting_mistakes():
        pointer, written = "/method/importance", method.importance
        if written is None:
            scope.refuse_if_mistaken()
            # Given levels are in the units of the target, where it has any.
            in_units = _in_units(question.goal, scope) if method.levels else None
            pointer = "/query/target"
            written = (
                (in_units or derived) if derived else _derived_importance(scope, written_target)
            )
        importance = scope.scalar(scope.parse(pointer, written, Place("the importance", reads)))
    with scope.noting_mistakes():
        sort = [] if method.sort is None else _sort_keys(scope, method.sort, reads)
    scope.refuse_if_mistaken()

    regenerates = question.query.regenerates and not method.warmup
    returned = return_to_start(scope, dynamics, target) if regenerates else None
    if regenerates and question.passing:
        returned = "it can leave its start for good"
    return Problem(
        question=question,
        is_static=is_static,
        starts=scope.starts,
        time=scope.time,
        steps=scope.steps,
        dynamics=dynamics,
        target_touched=touched.get("target") or scope.graph.false,
        avoid_touched=touched.get("avoid") or scope.graph.false,
        grid_only=[name for name, node in touched.items() if node is None],
        returned=returned if isinstance(returned, Node) else None,
        no_return=returned if isinstance(returned, str) else None,
        importance=importance,
        importance_text=text_of(written),
        strata=strata,
        sort=sort,
        method=method,
        regions=regions,
        committor=committor,
        choices=scope.build.choices,
        value_counts={
            draws[0]: int(count)
            for node, count in scope.build.equally_likely.items()
            if len(draws := draws_of([node])) == 1
        },
        names=names,
        clock_names=scope.clock_names,
    )


def _noting_crossings(dynamics: Dynamics, tests: list[Node]) -> Dynamics:
    """Adds a cell that numbers, from 1, a boundary which the last step has touched."""
    graph = tests[0].graph
    cell, number = graph.input(CROSSED), graph.zero
    for place, test in enumerate(tests, 1):
        number = test.select(float(place), number)
    hidden, new = dynamics.hidden | {cell: graph.zero}, dynamics.next | {cell: number}
    return replace(dynamics, hidden=hidden, next=new)


def _define_margins(scope: Scope, name: str, margins: list[Node]) -> None:
    """Defines a name as the list of the margins of the ways to the target."""
    scope.offer(name, tuple(scope.build.plain(each.clipped(-1e300, 1e300)) for each in margins))


def _regions(scope: Scope, table: Table, question: Question) -> TableLookup:
    """Returns the lookup of a learned table, and defines `log_reach` for an importance or a sort.

    The faults of the axes are left out, as a wrong region causes no bias.
    """
    place, pointer = Place("an axis", STATE | CLOCKS), "/method/guide/table/axes/{}/of"
    fields = [scope.parse(pointer.format(i), axis.of, place) for i, axis in enumerate(table.axes)]
    regions = TableLookup(table, [scope.scalar(f).number for f in fields], scope.time, question)
    scope.offer("log_reach", scope.build.plain(regions.log_reach()))
    return regions


def _sort_keys(scope: Scope, written: Written, reads: frozenset[str]) -> list[Node]:
    """Returns the keys of `method.sort` without their faults, which could only spoil the order."""
    scope.offer("log_weight", scope.build.plain(scope.graph.input(TOTAL_LOG_WEIGHT)))
    field = scope.parse("/method/sort", written, Place("the sort", reads))
    keys = [key.number for key in scalars(scope.evaluate(field))]
    if not 0 < len(keys) <= limits.SORT_KEYS:
        detail = f"this gives {len(keys):,} keys, and a sort takes 1 to {limits.SORT_KEYS}"
        raise InvalidDocument.at("/method/sort", detail)
    return keys


def _in_units(target: Node, scope: Scope) -> str | None:
    """Returns the importance `q` for a target such as `q >= 30` or `q == 30`, or else None.

    It is `-q` if the cell must fall to reach the target.
    """
    cells = [arg for arg in target.args if arg in scope.starts]
    limits = [arg.value for arg in target.args if arg.is_constant]
    if target.op not in ("lt", "le", "eq") or not (cells and limits):
        return None
    return f"{'-' if limits[0] < scope.starts[cells[0]].node.value else ''}{cells[0].value}"


def _derived_importance(scope: Scope, written: Written) -> str:
    """Returns the text of an importance for the written target.

    For `q >= 30` it is `q`, so that levels are in the user's units. For a target that is not such a
    comparison, it is minus the distance to the target.
    """
    target = scope.parse("/query/target", written, Place("a query", STATE | CLOCKS))
    assert isinstance(target, Parsed)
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
