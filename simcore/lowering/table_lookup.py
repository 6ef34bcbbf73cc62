"""Builds the nodes that find a state's region in a learned table, and read the entries for it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simcore.lang.entries import Entries
from simcore.lang.graph import Node
from simcore.lowering.question import Question
from simcore.spec.guide import LEAST_LOG, Table
from simcore.spec.packing import unpacked, unpacked_reals

_LARGEST_KEY = 2**52
_MULTIPLIER = 0x9E3779B97F4A7C15
_DIRECT = 2**17  # A box with more entries than this is searched.
_OCTAVES_BEYOND = 8  # A table's last trend is followed for this many halvings of the time left.


def strides_of(counts: Sequence[int]) -> list[int]:
    """Returns what a step along each axis adds to a region's key.

    If the box has too many regions for distinct keys, the strides make the key a hash.
    """
    if math.prod(counts) <= _LARGEST_KEY:
        return [math.prod(counts[place + 1 :]) for place in range(len(counts))]
    room = max(_LARGEST_KEY // sum(counts), 1)
    return [pow(_MULTIPLIER, place + 1, 2**61 - 1) % room for place in range(len(counts))]


class TableLookup:
    """A learned table as functions of the state and the time.

    `features` are the values of the table's axes. A small box of regions is indexed directly, and a
    large one is searched by key. `listed` is false where a state's region is known to be missing
    from the table.
    """

    def __init__(self, table: Table, features: list[Node], time: Node, question: Question) -> None:
        self.table, self.features, graph = table, features, time.graph
        counts, key = [axis.count for axis in table.axes], graph.zero
        for axis, value, stride in zip(table.axes, features, strides_of(counts), strict=True):
            nearest = value.apply("fma", 1 / axis.width, 0.5 - axis.low / axis.width).apply("floor")
            term = nearest.clipped(0.0, axis.count - 1.0) * float(stride)
            key = term if key is graph.zero else key + term
        self._keys, self._box = unpacked(table.regions), math.prod(counts)
        self._is_direct = self._keys[-1] < self._box and self._box * table.times <= _DIRECT
        if self._is_direct:
            self._place, self.listed = key, graph.true
            if len(self._keys) < self._box:
                self.listed = key.lookup(Entries(np.isin(np.arange(self._box), self._keys))) > 0.0
        else:
            self._place = key.position_in(keys := Entries(self._keys))
            self.listed = self._place.lookup(keys).equals(key)
        early = min(table.times_before, table.times - 1)
        opens = question.wait if early else 0.0
        logs = unpacked_reals(table.log_reach)
        self._lowest = float(logs[logs > LEAST_LOG / 2].min(initial=0.0))
        entries, times = self._entries_of(logs, 0.0), table.times - early
        span = None if question.horizon is None else question.horizon - opens
        self._knot = self._knot_at(time - opens if opens else time, span, times)
        self._log_reach = self._interpolated(entries, self._knot, early, times)
        if early:
            before = self._interpolated(entries, self._knot_at(time, opens, early), 0, early)
            self._log_reach = (time < opens).select(before, self._log_reach)

    @property
    def log_chance(self) -> float:
        return self.table.log_chance

    @property
    def least(self) -> float:
        return self.table.least

    def log_reach(self, elsewhere: Node | None = None) -> Node:
        """Returns the logarithm of the reach probability, interpolated in time.

        In a region that is not listed it is `elsewhere`, by default 1 below the lowest entry that
        does not stand for a probability of 0.
        """
        return self.listed.select(self._log_reach, elsewhere or self._lowest - 1.0)

    def nearest(
        self, column: NDArray[np.float64], elsewhere: float, part: Node | None = None
    ) -> Node:
        """Returns a column's entry for the region and the nearest time, or else `elsewhere`.

        If `part` is given, each entry of the column is a row, and `part` indexes it.
        """
        place = self._at((self._knot + 0.5).apply("floor").apply("min", self.table.times - 1.0))
        place = place.apply("fma", float(column.shape[1]), part) if part else place
        found = place.lookup(self._entries_of(column, elsewhere))
        return found if self._is_direct else self.listed.select(found, elsewhere)

    def _knot_at(self, time: Node, span: float | None, times: int) -> Node:
        """Returns the fractional position of a time among `times` entries that cover `span`.

        They are evenly spaced if the table has a `tick`, and else geometric in the time left.
        """
        table = self.table
        if times > 1 and table.tick:
            return (time * (1 / table.tick)).clipped(0.0, times - 1.0)
        if times > 1 and span:
            left = (1.0 - time * (1 / span)).apply("max", 1e-300)
            last = times - 1.0 + _OCTAVES_BEYOND * table.per_octave
            return (left.apply("log") * (-table.per_octave / math.log(2))).clipped(0.0, last)
        return time.graph.zero

    def _interpolated(self, entries: Entries, knot: Node, first: int, times: int) -> Node:
        if knot.is_constant:
            return self._at(knot + float(first)).lookup(entries)
        whole = knot.apply("floor").apply("min", times - 2.0)
        earlier, later = (self._at(whole + float(first + more)).lookup(entries) for more in (0, 1))
        return (later - earlier).apply("fma", knot - whole, earlier).apply("min", 0.0)

    def _at(self, knot: Node) -> Node:
        return self._place * float(self.table.times) + knot if self.table.times > 1 else self._place

    def _entries_of(self, column: NDArray[np.float64], elsewhere: float) -> Entries:
        """Returns a column as it is indexed, with `elsewhere` in the gaps of a direct box."""
        if not self._is_direct:
            return Entries(column)
        box = np.full((self._box, column.size // len(self._keys)), elsewhere)
        box[self._keys] = column.reshape(len(self._keys), -1)
        return Entries(box)
