"""Emits the vector loop that steps a block of chains, for `Stepper` and `SplittingKernel`.

A lane is one position in the block, and holds one chain. The block lives in a frame: working memory
with an array over the lanes for each column of a row, followed by a buffer of draws.

A sweep takes a few steps in every lane, with no branch that depends on a chain's score. A chain
moves only while its score is in its band, that is, floor <= score < ceiling. Once it has left, its
lane idles until the sweep ends, and the caller can then give the lane another chain.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from simcore.engine.codegen.draws import vector_count
from simcore.engine.codegen.ir import REAL, WORD, RowView, Type, Value, Variable
from simcore.engine.codegen.routine import Routine
from simcore.engine.codegen.simplify import simplified
from simcore.engine.population import SCORE, STATE, aligned
from simcore.errors import Watch
from simcore.lang.graph import Node
from simcore.lowering.chain import Chain
from simcore.numerics.types import Reals

_BLOCK = 64  # This many lanes share one exchange of chains, and so its mispredicted branch.
_HALF_BLOCK = 32
_BUFFERED_WORDS = 2048  # This keeps a sweep's draws in the first-level cache.


def row_inputs(chain: Chain) -> list[Node]:
    """Returns the input nodes for a row's columns after the stream: score, peak and state."""
    graph = chain.stuck.graph
    return [graph.input("chain score"), graph.input("chain peak"), *chain.cells]


class Lane(NamedTuple):
    """The values of a vector of lanes after a sweep. `age` counts the steps that each has taken."""

    score: Value
    age: Value
    floor: Value  # It is meaningful only if the lanes are zoned.
    ceiling: Value


LaneTest = Callable[[Lane], Value]


class Lanes:
    """A chain's step, compiled for a block of `count` lanes.

    If `zoned`, each lane has a floor and a ceiling of its own. Otherwise all share one ceiling, and
    have no floor. `vector` overrides how many lanes are computed together, which does not change
    the step's values. By default that number is at least `min_vector`.
    """

    def __init__(
        self, chain: Chain, watch: Watch, vector: int | None, zoned: bool, min_vector: int = 1
    ) -> None:
        graph, step = chain.stuck.graph, chain.step
        score, peak, *cells = inputs = row_inputs(chain)
        age, level, floor = map(graph.input, ("lane age", "lane level", "lane floor"))
        *state, new_score, fault = simplified(chain, [*step.state, step.score, step.fault])
        running = (score >= floor if zoned else score > -math.inf) & (score < level)
        # A faulty step leaves the state unchanged, for `diagnose`, and sets the score to NaN.
        moves = running & ~fault
        score_after = running.select(fault.select(math.nan, new_score), score)
        outputs = [
            score_after,
            score_after.apply("max", peak),
            *(moves.select(new, old) for new, old in zip(state, cells, strict=True)),
            moves.select(age + 1.0, age),
        ]
        self.routine = routine = Routine(
            [*inputs, age, level, floor], outputs, step.draws, is_quick=True
        )
        self.can_fault = fault is not graph.false
        self.width = STATE + len(cells)
        self.age, self.ceiling, self.floor = range(self.width, self.width + 3)
        self._zoned = zoned

        self._vector = vector or max(routine.vector, min_vector)
        self.count = _BLOCK if routine.is_short else self._vector
        steps_that_fit = _BUFFERED_WORDS // (self.count * max(len(routine.draws), 1))
        self.longest_sweep = 1 << max(steps_that_fit.bit_length() - 1, 0)
        self._step = routine.emit(self._vector, self.count, watch)

    def new_frame(self) -> Reals:
        """Allocates the working memory for a block. Each thread needs its own."""
        slots = self.routine.slots + self.longest_sweep * len(self.routine.draws)
        return aligned(slots * self.count)

    def slot(self, frame: Value, column: Value | int, lane: Value) -> Value:
        """Returns the address in a frame of one column of one lane."""
        return frame.at(lane).at(lane.like(column) * self.count)

    def row(self, frame: Value, lane: Value) -> RowView:
        """Returns the view of one lane in a frame as a row."""
        return lambda column: self.slot(frame, column, lane)

    def steps_taken(self, frame: Value, lane: Value) -> Value:
        """Returns the age of one lane in a frame, as a word."""
        return self.slot(frame, self.age, lane).load_real().cast("fptosi", WORD)

    def sweep(
        self, frame: Value, length: Value, level: Value, *tests: LaneTest, busy: Value | None = None
    ) -> list[Value]:
        """Emits `length` steps, and returns for each test a bit mask of the lanes that then pass.

        `level` is the shared ceiling of lanes that are not zoned. If the mask `busy` is given, the
        upper half of a full block is skipped while none of its lanes is busy.
        """
        code, lanes, vector, routine = frame.code, self.count, self._vector, self.routine
        reals, updated = Type(REAL, vector), len(routine.outputs)
        buffer = frame.at(routine.slots * lanes)
        used: Value | int = lanes
        if busy and lanes > _HALF_BLOCK:
            used = (busy >> _HALF_BLOCK).equals(0).select(code.word(_HALF_BLOCK), lanes)
        routine.draws.emit(frame, buffer, lanes, length, used)
        # A short routine works on a private frame, which the optimiser keeps in registers.
        work = code.allocate(routine.slots * vector) if routine.is_short else frame
        masks = [Variable(code.word(0)) for _ in tests]
        with code.count(vector_count(used, vector)) as group:
            first = group * vector
            private = range(1, updated + 1) if routine.is_short else ()
            limits = (self.ceiling, self.floor) if self._zoned and routine.is_short else ()
            for slot in (*private, *limits):
                work.at(slot * vector).store(frame.at(first + slot * lanes).load(reals))
            if not self._zoned:
                work.at(self.ceiling * vector).store(level.splat(vector))
            with code.count(length) as step:
                self._step(work, buffer.at(step * (len(routine.draws) * lanes) + first))
                outputs = work.at((routine.first_output - 1) * vector)
                if not routine.is_short:
                    code.copy(work.at(vector), outputs.at(vector), updated * vector)
                for slot in private:
                    work.at(slot * vector).store(outputs.at(slot * vector).load(reals))
            for slot in private:
                frame.at(first + slot * lanes).store(work.at(slot * vector).load(reals))
            slots = SCORE, self.age, self.floor, self.ceiling
            after = Lane(*(work.at(slot * vector).load(reals) for slot in slots))
            for mask, test in zip(masks, tests, strict=True):
                mask.set(mask.get() | (test(after).bitmask() << first))
        return [mask.get() for mask in masks]


def is_in_band(score: Value, floor: Value | None, ceiling: Value) -> Value:
    """Tests floor <= score < ceiling. With no floor, the score must be above -inf."""
    return (score >= floor if floor else score > -math.inf) & (score < ceiling)


def lowest_bit(mask: Value) -> Value:
    """Returns the position of the lowest set bit of a mask, which must not be 0."""
    return mask.intrinsic("cttz", mask.code.bit(True))


def for_each_bit(mask: Value, body: Callable[[Value], None]) -> None:
    """Emits a loop that runs `body` on the position of each set bit, from the lowest up."""
    rest = Variable(mask)
    with mask.code.loop(lambda: ~rest.get().equals(0)):
        bits = rest.get()
        body(lowest_bit(bits))
        rest.set(bits & (bits - 1))
