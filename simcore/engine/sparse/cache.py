"""Keeps functions of the state in slots, and knows which of them a change of some cells reaches."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from simcore.engine.codegen.operations import cost_of
from simcore.engine.codegen.rolling import Assembler, Record, bits_of, copy_of
from simcore.engine.sparse.trees import TREES, BreakTie, Build, Climb, size_of
from simcore.lang.graph import Node, in_order

_MOST_SOURCES = 16  # A node that reads more counts as one source for those that read it.
# In modelled nanoseconds.
OPERATION_COST, RECORD_COST, LEVEL_COST = 0.15, 1.2, 0.6


@dataclass(eq=False)
class Group:
    """The nodes that read the same sources, which are cells, trees, and nodes that read many."""

    rank: tuple[int, int]  # It is above that of every group that this one reads.
    nodes: list[Node] = field(default_factory=list)
    leaves: list[tuple[Node, int]] = field(default_factory=list)  # of trees, that it writes
    outputs: dict[Node, None] = field(default_factory=dict)  # the sources that it changes
    cost: float = RECORD_COST


class Cache:
    """The slots of the nodes `wanted`, and the groups of operations that fill them.

    It adds to `homes`, which has a slot for each cell, and takes new slots from `slots` on.
    `spare` has the value of each slot that must be set before the cache is first filled.
    """

    def __init__(self, wanted: list[Node], homes: dict[Node, int], slots: int) -> None:
        self.homes, self.slots, self.spare = homes, slots, dict[int, float]()
        self._order = order = in_order(wanted, lambda node: node not in homes)
        self._groups: dict[frozenset[Node], Group] = {}
        self._group_of: dict[Node, Group] = {}
        self._sources = {cell: frozenset([cell]) for cell in homes}
        self._levels = dict.fromkeys(homes, 0)
        self._readers = defaultdict[Node, list[Group]](list)
        self.trees: dict[Node, int] = {}  # It gives the first slot of each.
        for node in order:
            if node.op in TREES:
                self._add_tree(node)
            elif node.args:
                self._add(node)
        for node in wanted:
            self._keep(node)
        self.groups = sorted(self._groups.values(), key=lambda group: group.rank)
        self._thresholds = _thresholds(order)

    def _add(self, node: Node) -> Group:
        read = [self._sources[arg] for arg in node.args if not arg.is_constant]
        sources = read[0] if len(read) == 1 else frozenset[Node]().union(*read)
        if not (group := self._groups.get(sources)):
            rank = max((self._levels[source] for source in sources), default=0), len(sources)
            group = self._groups[sources] = Group(rank)
            for source in sources:
                self._readers[source].append(group)
        group.nodes.append(node)
        group.cost += OPERATION_COST * cost_of([node])
        self._group_of[node], self._sources[node] = group, sources
        for arg in node.args:
            if self._group_of.get(arg, group) is not group:
                self._keep(arg)
        if len(sources) > _MOST_SOURCES:
            self._sources[node], self._levels[node] = frozenset([node]), group.rank[0] + 1
            group.outputs[node] = None
        return group

    def _add_tree(self, tree: Node) -> None:
        size, first, level = size_of(tree), self.slots, 0
        self.trees[tree], self.homes[tree], self.slots = first, first + 1, first + 2 * size
        self.spare |= dict.fromkeys(range(first + size, self.slots), TREES[tree.op][1])
        for leaf, term in enumerate(tree.args, size):
            if term.is_constant:
                self.spare[first + leaf] = term.value
                continue
            self.homes[copy := copy_of(term, first + leaf)] = first + leaf
            group = self._add(copy)
            group.leaves.append((tree, leaf))
            group.outputs[tree] = None
            group.cost += RECORD_COST + LEVEL_COST * size.bit_length()
            level = max(level, group.rank[0])
        self._sources[tree], self._levels[tree] = frozenset([tree]), level + 1

    def _keep(self, node: Node) -> None:
        if node not in self.homes and not node.is_constant:
            self.homes[node], self.slots = self.slots, self.slots + 1

    def reached_by(self, cells: Iterable[Node]) -> set[Group]:
        """Returns the groups that must be computed again when these cells have changed."""
        found, sources = set[Group](), [*cells]
        seen = set(sources)
        while sources:
            for group in self._readers[sources.pop()]:
                found.add(group)
                sources += [output for output in group.outputs if output not in seen]
                seen.update(group.outputs)
        return found

    def updates(self, group: Group, assembler: Assembler) -> list[Record]:
        """Returns the records that bring a group up to date, with the trees that it writes to."""
        climbs = [
            Record(Climb(TREES[tree.op][0]), (self.trees[tree], leaf))
            for tree, leaf in group.leaves
        ]
        return [*self._ties(group), *assembler.records(group.nodes), *climbs]

    def fill(self, updates: dict[Group, list[Record]]) -> list[Record]:
        """Returns the records that fill the cache from the cells, given those of each group."""
        records, trees = list[Record](), sorted(self.trees, key=lambda tree: -self._levels[tree])
        for group in (*self.groups, None):
            while trees and (not group or self._levels[trees[-1]] <= group.rank[0]):
                tree = trees.pop()
                records.append(Record(Build(TREES[tree.op][0]), (self.trees[tree], size_of(tree))))
            records += [r for r in updates[group] if type(r.shape) is not Climb] if group else []
        return records

    @property
    def fill_cost(self) -> float:
        leaves = sum(map(size_of, self.trees))
        return OPERATION_COST * (cost_of(self._order) + 3 * leaves) + RECORD_COST * len(self.groups)

    def _ties(self, group: Group) -> list[Record]:
        return [
            Record(BreakTie(), (self.trees[tree], size_of(tree), bits_of(threshold)))
            for node in group.nodes
            for tree, threshold in self._thresholds.get(node, ())
        ]


def _thresholds(order: list[Node]) -> dict[Node, list[tuple[Node, float]]]:
    """Maps each node by which a sum is compared with a constant to the sum and that threshold."""
    found = defaultdict[Node, list[tuple[Node, float]]](list)
    for node in order:
        if node.op in ("lt", "le", "eq") and any(arg.is_constant for arg in node.args):
            limit, side = sorted(node.args, key=lambda arg: not arg.is_constant)
            reader, threshold = node, float(limit.value)
            while side.op in ("add", "sub", "mul", "div") and (step := _undone(side, threshold)):
                reader, (side, threshold) = side, step
            if side.op == "sum of" and threshold:
                found[reader].append((side, threshold))
    return found


def _undone(node: Node, value: float) -> tuple[Node, float] | None:
    """Returns the varying operand of arithmetic with a constant, and where it gives the value."""
    first, second = node.args
    constant, other = (first, second) if first.is_constant else (second, first)
    if not constant.is_constant or not constant.value or (node.op == "div" and first is constant):
        return None
    c = float(constant.value)
    by_op = {"add": value - c, "mul": value / c, "div": value * c}
    return other, by_op.get(node.op, c - value if first is constant else value + c)
