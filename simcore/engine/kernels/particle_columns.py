"""Stores chains as one array for each column of their rows, for quasi-Monte Carlo.

There every chain takes one step in each round, so a vector of consecutive chains is loaded straight
from the columns. Each lane, or element of the vector, holds one chain.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simcore.engine.codegen.ir import POINTER, RowView, Type, Value
from simcore.engine.codegen.routine import Routine
from simcore.engine.kernels.qmc_variates import BLOCK
from simcore.engine.population import aligned
from simcore.errors import Watch
from simcore.lang.graph import Node
from simcore.numerics.types import Reals

# These index the words that native code keeps between calls. ADDRESS and SPACING locate the
# columns, and LIVE counts the chains. CURSOR is the first chain of the block last stepped. FALLEN,
# RISEN and ENDED are bit masks of that block's lanes. IS_SPARSE says whether the last ranking found
# its buckets uncrowded. PHASES is two doubles.
ADDRESS, SPACING, LIVE, CURSOR, FALLEN, RISEN, ENDED, IS_SPARSE, PHASES = range(9)
_WORDS = PHASES + 2
PADDING = 32  # The widest vector may read this many lanes past the last chain.


class Layout(NamedTuple):
    """The indices of the columns that follow a row's own.

    No stream is needed here, so the stream's column holds the index of the chain's point.
    """

    floor: int
    ceiling: int
    zone: int
    best: int  # This is the highest zone that the chain's lineage has reached.
    zone_weight: int  # This is the logarithm of the zone's weight.
    spare: int  # The sort uses this column and the next as scratch memory.
    keys: int  # The computed sort keys begin here.

    @classmethod
    def after(cls, width: int) -> "Layout":
        """Returns the layout for rows of `width` columns."""
        return cls._make([*range(width, width + 6), width + 7])


class ParticleColumns:
    """Growable column storage for chains, with the control `words` that native code shares.

    It has a row's `width` columns, those of `Layout`, and `keys` more for computed sort keys.
    """

    def __init__(self, width: int, keys: int) -> None:
        self.width, self.layout = width, Layout.after(width)
        self.words = np.zeros(_WORDS, np.uint64)
        self.columns: Reals = np.empty((self.layout.keys + keys, 0))

    @property
    def live(self) -> int:
        return int(self.words[LIVE])

    def clear_for(self, width: int, keys: int) -> bool:
        """Removes all chains, and says whether the storage suits this width and number of keys.

        IS_SPARSE is kept, so the next ranking starts from what the last one found.
        """
        self.words[LIVE:IS_SPARSE] = 0
        return width == self.width and self.layout.keys + keys <= len(self.columns)

    def reserve(self, more: int) -> None:
        """Makes room for `more` chains beyond the live ones, and for a block of padding."""
        old, live = self.columns, self.live
        if live + more + BLOCK < old.shape[1]:
            return
        # Columns a whole number of pages apart would compete for the same places in the caches.
        spacing = (live + more + BLOCK) * 9 // 8 // 512 * 512 + 512 + 72
        self.columns = new = aligned(len(old) * spacing).reshape(-1, spacing)
        new[:, : old.shape[1]] = old
        self.words[[ADDRESS, SPACING]] = new.ctypes.data, spacing


class ColumnView:
    """Emits the addresses of a `ParticleColumns`' entries, given its control words."""

    def __init__(self, words: Value, width: int) -> None:
        self.words, self.code, self.width = words, words.code, width
        self.layout = Layout.after(width)
        self._address = words.at(ADDRESS).load(Type(POINTER))
        self.spacing = words.at(SPACING).load_word()

    def at(self, column: Value | int, index: Value | int = 0) -> Value:
        return self._address.at(self.spacing * column).at(index)

    def row(self, index: Value) -> RowView:
        """Returns a function from a column to the address of one chain's entry in it."""
        return lambda column: self.at(column, index)


class ColumnRoutine:
    """A routine that reads some columns and writes others, for a vector of chains at a time.

    `reads` maps each input node to its column, and `writes` maps a column to its new value.
    """

    def __init__(
        self, reads: Mapping[Node, int], writes: Mapping[int, Node], draws: list[Node], watch: Watch
    ) -> None:
        writes = {column: node for column, node in writes.items() if reads.get(node) != column}
        self.routine = Routine(list(reads), list(writes.values()), draws)
        needed = set(self.routine.order)
        self._reads = [(s, c) for s, (node, c) in enumerate(reads.items(), 1) if node in needed]
        self._writes = list(enumerate(writes, self.routine.first_output))
        self.columns = sorted({column for _, column in self._reads + self._writes})
        self.vector = self.routine.vector
        self._call = self.routine.emit(self.vector, BLOCK, watch)
        self.frame_words = self.routine.slots * self.vector + len(draws) * BLOCK

    def run(self, columns: ColumnView, first: Value, frame: Value, draws: Value) -> None:
        """Emits one run for the vector of chains from index `first` on.

        `frame` and `draws` are the addresses of the working memory and of the draws.
        """
        routine, vector = self.routine, self.vector
        # A short routine works on a private frame, which the optimiser keeps in registers.
        work = frame.code.allocate(routine.slots * vector) if routine.is_short else frame
        for slot, column in self._reads:
            work.at(slot * vector).store(columns.at(column, first).load_real(vector))
        self._call(work, draws)
        for slot, column in self._writes:
            columns.at(column, first).store(work.at(slot * vector).load_real(vector))
