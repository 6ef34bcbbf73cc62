"""Holds long sums, maxima and minima as binary trees, in which a new term costs a logarithm.

A tree of `size` leaves, a power of two, takes 2 x size slots. Slot 1 is its root, and the children
of slot i are 2 i and 2 i + 1. Each is computed from its children, so no rounding builds up.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from simcore.engine.codegen.ir import Value, Variable
from simcore.lang.graph import Node, in_order, substitute_into

# The operation of each kind of tree, and the value that fills its spare leaves.
TREES = {"sum of": ("add", 0.0), "max of": ("max", -math.inf), "min of": ("min", math.inf)}
_FEWEST_LEAVES = 12
_TIE = 1e-9  # The order of a sum cannot matter further than this from a threshold, relatively.


def with_trees(roots: list[Node]) -> list[Node]:
    """Returns the roots with each long run of one associative operation as a tree of its terms."""
    order = in_order(roots)
    readers = Counter(arg for node in order for arg in node.args) + Counter(roots)
    inner = {
        n.args[0] for n in order if n.args and n.args[0].op == n.op and readers[n.args[0]] == 1
    }
    runs: dict[Node, list[Node]] = {}
    for node in order:
        if node.op in ("add", "max", "min", "or", "and") and node not in inner:
            terms, rest = [node.args[1]], node.args[0]
            while rest in inner:
                terms.append(rest.args[1])
                rest = rest.args[0]
            if len(terms) >= _FEWEST_LEAVES:
                runs[node] = [rest, *terms[::-1]]
    new: dict[Node, Node] = {}
    for node, terms in runs.items():
        terms, graph = substitute_into(terms, new), node.graph
        if node.is_truth:
            wanted = node.op == "or"
            count = graph.intern(
                "sum of", tuple(t.select(wanted * 1.0, 1.0 - wanted) for t in terms)
            )
            new[node] = count > 0.0 if wanted else count <= 0.0
        else:
            new[node] = graph.intern("sum of" if node.op == "add" else f"{node.op} of", (*terms,))
    return substitute_into(roots, new)


def size_of(tree: Node) -> int:
    return 1 << (len(tree.args) - 1).bit_length()


def _joined(op: str, a: Value, b: Value) -> Value:
    return a + b if op == "add" else a.max(b) if op == "max" else a.min(b)


@dataclass(frozen=True)
class Climb:
    """Brings a tree up to date after one leaf has changed. It takes the tree and the leaf."""

    op: str

    def __len__(self) -> int:
        return 10

    def emit(self, operand: Callable[[], Value], frame: Value, draws: Value) -> None:
        code, tree, leaf = frame.code, frame.at(operand().load_word()), operand().load_word()
        place = Variable(leaf >> 1)
        value = Variable(_joined(self.op, tree.at(leaf).load_real(), tree.at(leaf ^ 1).load_real()))
        with code.when(~value.get().equals(tree.at(place.get()).load_real())):
            with code.loop(lambda: place.get() > 1):
                tree.at(here := place.get()).store(value.get())
                value.set(_joined(self.op, value.get(), tree.at(here ^ 1).load_real()))
                place.set(here >> 1)
            tree.at(1).store(value.get())


@dataclass(frozen=True)
class Build:
    """Computes a whole tree from its leaves. It takes the tree and its size."""

    op: str

    def __len__(self) -> int:
        return 10

    def emit(self, operand: Callable[[], Value], frame: Value, draws: Value) -> None:
        tree, last = frame.at(operand().load_word()), operand().load_word() - 1
        with frame.code.count(last) as done:
            left = tree.at((place := last - done) * 2)
            tree.at(place).store(_joined(self.op, left.load_real(), left.at(1).load_real()))


@dataclass(frozen=True)
class BreakTie:
    """Adds a sum up in the written order if it is so near a threshold that rounding could decide.

    It takes the tree, its size and the threshold.
    """

    def __len__(self) -> int:
        return 10

    def emit(self, operand: Callable[[], Value], frame: Value, draws: Value) -> None:
        code, tree, size = frame.code, frame.at(operand().load_word()), operand().load_word()
        threshold = operand().load_real()
        with code.when(abs(tree.at(1).load_real() - threshold) < abs(threshold) * _TIE, True):
            total = Variable(threshold.like(0.0))
            with code.count(size) as leaf:
                total.add(tree.at(size + leaf).load_real())
            tree.at(1).store(total.get())


def descend(tree: Value, size: Value, uniform: Value) -> Value:
    """Returns the leaf of a sum that a uniform variate picks. It never picks a leaf of 0."""
    place, point = Variable(size.like(1)), Variable(uniform * tree.at(1).load_real())
    with tree.code.loop(lambda: place.get() < size):
        left, right = (tree.at(place.get() * 2 + side).load_real() for side in (0, 1))
        turns = (point.get() >= left) & (right > 0.0)
        # A mask, unlike a selection, is never compiled to a branch that would be mispredicted.
        point.set(point.get() - (left.as_word() & turns.cast("sext", "i64")).as_real())
        place.set(place.get() * 2 + turns.cast("zext", "i64"))
    return place.get() - size
