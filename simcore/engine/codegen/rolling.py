"""Rolls a long graph back into loops: it is cut into fragments, and alike ones share their code.

A large `each` or comprehension unrolls to the same operations over and over, on other cells and
constants. The cuts depend only on the operations around them, so they fall at the same place in
every round, and a few shapes serve the whole graph. No cut changes any value.
"""

import struct
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from simcore.engine.codegen import shapes
from simcore.engine.codegen.elementary import LOOKUPS
from simcore.engine.codegen.shapes import Fragment, Shape, Stop, functions_of, new_steps
from simcore.errors import Watch
from simcore.lang.entries import Entries
from simcore.lang.graph import Node

# The least and the most operations in a fragment. Shorter ones run slower, but have fewer shapes.
_LENGTHS = ((20, 64), (5, 14), (2, 4))
_MOST_NEW_STEPS = 6_000  # that are compiled for one graph, if shorter fragments would need fewer
_NEAR = 48  # A value that is read within so many operations is best kept in a register.
_BITS = struct.Struct("=q"), struct.Struct("=d")


class Record(NamedTuple):
    """A shape with its operands."""

    shape: Shape
    operands: Sequence[int]


class Assembler:
    """Turns lists of nodes into records, for one frame of slots that are each `lanes` wide.

    `homes` gives the slot of every node that is read without being computed, and of every node that
    must be stored. `draws` gives the offset of each variate in their buffer. Values that only pass
    from one fragment to another get slots from `slots` on, which grows to hold them.
    """

    def __init__(
        self, lanes: int, homes: Mapping[Node, int], draws: Mapping[Node, int], slots: int
    ) -> None:
        self._lanes, self._homes, self._draws = lanes, homes, draws
        self.slots = self._first_spill = slots
        self._tables: dict[object, Entries] = {}
        self._kept: list[object] = []

    def rolled(self, order: list[Node]) -> list[Record]:
        """Returns records that compute the nodes in order, in the longest affordable fragments."""
        for lengths in _LENGTHS:
            records = self.records(order, lengths)
            if new_steps(record.shape for record in records) <= _MOST_NEW_STEPS:
                break
        return records

    def records(self, order: list[Node], lengths: tuple[int, int] = _LENGTHS[0]) -> list[Record]:
        """Returns records that compute the nodes in order, in fragments of these lengths."""
        last_read = {arg: place for place, node in enumerate(order) for arg in node.args}
        spills: dict[Node, int] = {}
        free, next_slot, records = list[int](), self._first_spill, []
        for first, end in pairwise(_cuts(order, *lengths)):
            part = order[first:end]
            for node in part:
                if node not in self._homes and last_read.get(node, 0) >= end:
                    spills[node] = free.pop() if free else (next_slot := next_slot + 1) - 1
            records.append(self._record(part, spills))
            for node in part:
                free += [spills.pop(a) for a in node.args if a in spills and last_read[a] < end]
        self.slots = max(self.slots, next_slot)
        return records

    def _record(self, part: list[Node], spills: Mapping[Node, int]) -> Record:
        steps, operands = list[tuple[str, tuple[int, ...]]](), list[int]()
        places: dict[Node, int] = {}
        homes, lanes = self._homes, self._lanes
        for node in part:
            read = []
            for arg in node.args:
                if (place := places.get(arg)) is None:
                    place = len(steps)
                    if arg.is_constant:  # Each use is apart, so that equal ones make no new shape.
                        steps.append((shapes.TRUTH if arg.is_truth else shapes.CONSTANT, ()))
                        operands.append(int(arg.value) if arg.is_truth else bits_of(arg.value))
                    elif arg in self._draws:
                        steps.append((shapes.DRAW, ()))
                        operands.append(self._draws[arg])
                    else:
                        steps.append((shapes.TRUTH_SLOT if arg.is_truth else shapes.SLOT, ()))
                        operands.append((homes[arg] if arg in homes else spills[arg]) * lanes)
                        places[arg] = place
                read.append(place)
            if node.op in LOOKUPS:
                operands += [self._entries(node.value).array.ctypes.data, len(node.value) - 1]
            places[node] = len(steps)
            steps.append((node.op, tuple(read)))
            if (slot := homes.get(node, spills.get(node))) is not None:
                steps.append((shapes.STORE, (len(steps) - 1,)))
                operands.append(slot * lanes)
        return Record(Fragment(lanes, tuple(steps)), operands)

    def _entries(self, table: Entries | tuple[float, ...]) -> Entries:
        if table not in self._tables:
            self._tables[table] = table if isinstance(table, Entries) else Entries(table)
        return self._tables[table]

    def linked(self, blocks: Sequence[Iterable[Record]], watch: Watch) -> list[list[int]]:
        """Returns the words of each block of records. They are valid while the assembler lives."""
        functions = functions_of((record.shape for block in blocks for record in block), watch)
        self._kept.append(functions)
        return [
            [word for shape, operands in block for word in (functions[shape].address, *operands)]
            for block in blocks
        ]


STOP = Record(Stop(), ())


def copy_of(node: Node, tag: object) -> Node:
    """Returns a node with the same number, which can have a slot of its own."""
    return node.graph.intern("copy", (node,), tag)


def bits_of(value: float) -> int:
    """Returns a double as the word of a record."""
    return int(_BITS[0].unpack(_BITS[1].pack(value))[0])


def _cuts(order: list[Node], least: int, most: int) -> list[int]:
    """Returns where fragments begin and end, which is where the fewest near reads cross."""
    if len(order) <= most:
        return [0, len(order)] if order else []
    changes, last_seen = [0] * (len(order) + 1), dict[Node, int]()
    for place, node in enumerate(order):
        for arg in node.args:
            if place - (seen := last_seen.get(arg, -_NEAR)) < _NEAR:
                changes[seen + 1] += 1
                changes[place + 1] -= 1
                last_seen[arg] = place
        last_seen[node] = place
    crossing, cuts = np.array([*accumulate(changes)]), [0]
    while (first := cuts[-1]) + most < len(order):
        cuts.append(first + most - int(crossing[first + most : first + least - 1 : -1].argmin()))
    return [*cuts, len(order)]
