"""The hot loop: steps chains until each leaves its band, a block of lanes at a time.

A sweep takes a few steps in every lane, with no branch; a lane whose chain has left the band idles.
Between sweeps, such lanes hand their chains back and take the next ones.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simcore.engine.ir import BIT, POINTER, REAL, WORD, Module, Type, Value, Variable
from simcore.engine.jit import Library, register_lanes
from simcore.engine.population import SCORE, STATE, STREAM, Reals, aligned
from simcore.engine.routine import Routine
from simcore.engine.simplify import simplified
from simcore.errors import Watch, unwatched
from simcore.lang.graph import Node
from simcore.models.chain import Chain

_ADDRESS, _WORD, _REAL = Type(POINTER), Type(WORD), Type(REAL)
_ADVANCE = (_ADDRESS, _WORD, _REAL, _REAL, _WORD, _WORD, _ADDRESS, _ADDRESS)
_FEW_NODES = 72
_BLOCK = 64  # lanes that share one exchange, and so its mispredicted branch
_BUFFERED_WORDS = 2048  # a sweep's draws stay in the nearest cache


class Leg(NamedTuple):
    """What one call did."""

    rows: int  # how many it dealt with, from the first
    steps: int
    chains: int  # that were in the band
    unfinished: int  # that still are


def row_inputs(chain: Chain) -> list[Node]:
    """The columns of a population, after the stream."""
    graph = chain.stuck.graph
    return [graph.input("chain score"), graph.input("chain peak"), *chain.cells]


class Stepper:
    """`vector` is how many lanes are computed together. It changes no result."""

    def __init__(self, chain: Chain, vector: int | None = None, watch: Watch = unwatched) -> None:
        graph, step = chain.stuck.graph, chain.step
        score, peak, *cells = inputs = row_inputs(chain)
        age, level = graph.input("lane age"), graph.input("lane level")
        *state, new_score, fault = simplified(
            chain, [*step.state, step.score, step.move_fault | step.score_fault]
        )
        running = (score > -math.inf) & (score < level)
        # A chain that meets a fault stays just before it, for `diagnose`, with a NaN for its score.
        moves = running & ~fault
        score_after = running.select(fault.select(math.nan, new_score), score)
        outputs = [
            score_after,
            score_after.apply("max", peak),
            *(moves.select(new, old) for new, old in zip(state, cells, strict=True)),
            moves.select(age + 1.0, age),
        ]
        self.routine = routine = Routine([*inputs, age, level], outputs, step.draws)
        self.can_fault = fault is not graph.false
        self.width = STATE + len(cells)
        self._age, self._level = self.width, self.width + 1

        # Several registers at a time hide one another's latency, until their values spill.
        has_room = (
            len(routine.order) <= _FEW_NODES and register_lanes() != 4
        )  # AVX2 has half as many
        registers = 1 if not routine.is_short else 4 if has_room else 2
        self._vector = vector or register_lanes() * registers
        self._lanes = _BLOCK if routine.is_short else self._vector
        fitting = _BUFFERED_WORDS // (self._lanes * max(len(routine.draws), 1))
        self._longest_sweep = 1 << max(fitting.bit_length() - 1, 0)
        module = Module()
        self._step = routine.emit(module, "step", self._vector, self._lanes, watch)
        module.define("advance", _ADVANCE, self._emit_advance, "export")
        self._library = Library(module)
        self._advance = self._library.function("advance", _ADVANCE)

    def new_frame(self) -> Reals:
        """Working memory, for one thread."""
        slots = self.routine.slots + self._longest_sweep * len(self.routine.draws)
        return aligned(slots * self._lanes)

    def advance(
        self, rows: Reals, frame: Reals, level: float, patience: int, sweep: int, budget: int
    ) -> Leg:
        """Steps each row whose score is below `level`, at most `patience` times.

        Both `patience` and `sweep` are powers of two. No more rows are started after about
        `budget` steps. Neither `sweep` nor `budget` changes any chain's path.
        """
        sweep = min(sweep, patience, self._longest_sweep)
        counts = np.zeros(3, np.uint64)
        limits = level, patience, sweep, budget // (sweep * self._lanes) + 1
        done = self._advance(
            rows.ctypes.data, len(rows), *limits, frame.ctypes.data, counts.ctypes.data
        )
        return Leg(done, *counts.tolist())

    def _emit_advance(self, *parameters: Value) -> Value:
        rows, count, level, patience, sweep, budget, frame, counts = parameters
        code, width = rows.code, self.width
        held = code.allocate(self._lanes)  # the address of each lane's row
        following, busy, sweeps, steps, chains, unfinished = (
            Variable(code.word(0)) for _ in range(6)
        )

        def slot(column: Value | int, lane: Value) -> Value:
            return frame.at(lane).at(lane.like(column) * self._lanes)

        def hand_back(lane: Value) -> None:
            row = held.at(lane).load(_ADDRESS)
            age = slot(self._age, lane).load(_REAL).cast("fptosi", WORD)
            steps.set(steps.get() + age)
            # The lane's stream ran on while it idled; the chain's must not.
            row.at(STREAM).store(row.at(STREAM).load(_WORD) + age * self.routine.draws.stride)
            code.for_range(width - 1, lambda c: row.at(c + 1).store(slot(c + 1, lane).load(_WORD)))

        def take_next(lane: Value, end: Value) -> None:
            with code.loop() as leave:
                index = following.get()
                with code.when(index >= end, rarely=True):
                    slot(SCORE, lane).store(level.like(-math.inf))
                    busy.set(busy.get() ^ (code.word(1) << lane))
                    leave()
                row = rows.at(index * width)
                following.set(index + 1)
                with code.when(_in_band(row.at(SCORE).load(_REAL), level)):
                    code.for_range(width, lambda c: slot(c, lane).store(row.at(c).load(_WORD)))
                    slot(self._age, lane).store(code.word(0))
                    held.at(lane).store(row)
                    leave()

        busy.set(code.word(2**self._lanes - 1))
        _for_each_bit(busy.get(), lambda lane: take_next(lane, count))
        with code.loop(lambda: ~busy.get().equals(0)):
            in_band, patient = self._emit_sweep(frame, sweep, level, patience)
            leaving = busy.get() & ~(in_band & patient)
            chains.set(chains.get() + leaving.intrinsic("ctpop"))
            unfinished.set(unfinished.get() + (leaving & in_band).intrinsic("ctpop"))
            sweeps.set(sweeps.get() + 1)
            end = (sweeps.get() < budget).select(count, 0)

            def exchange(lane: Value) -> None:
                hand_back(lane)
                take_next(lane, end)

            _for_each_bit(leaving, exchange)
        for place, total in enumerate((steps, chains, unfinished)):
            counts.at(place).store(total.get())
        return following.get()

    def _emit_sweep(
        self, frame: Value, length: Value, level: Value, patience: Value
    ) -> list[Value]:
        """Returns the lanes that are still in the band and those with patience left, as bits."""
        code, lanes, vector, routine = frame.code, self._lanes, self._vector, self.routine
        reals, changing = Type(REAL, vector), len(routine.outputs)
        buffer = frame.at(routine.slots * lanes)
        routine.draws.emit(frame, buffer, lanes, length)
        # A short routine works on a private frame, which the optimiser keeps in registers.
        work = code.allocate(routine.slots * vector) if routine.is_short else frame
        masks = [Variable(code.word(0)) for _ in range(2)]
        with code.count(lanes // vector) as part:
            first = part * vector
            private = range(1, changing + 1) if routine.is_short else ()
            for slot in private:
                work.at(slot * vector).store(frame.at(first + slot * lanes).load(reals))
            work.at(self._level * vector).store(level.spread(vector))
            with code.count(length) as step:
                self._step(work, buffer.at(step * (len(routine.draws) * lanes) + first))
                outputs = work.at((routine.first_output - 1) * vector)
                if not routine.is_short:
                    code.copy(work.at(vector), outputs.at(vector), changing * vector)
                for slot in private:
                    work.at(slot * vector).store(outputs.at(slot * vector).load(reals))
            for slot in private:
                frame.at(first + slot * lanes).store(work.at(slot * vector).load(reals))
            score, age = (work.at(slot * vector).load(reals) for slot in (SCORE, self._age))
            tests = _in_band(score, level.spread(vector)), age < patience.spread(vector)
            for mask, test in zip(masks, tests, strict=True):
                mask.set(mask.get() | (test.bitmask() << first))
        return [mask.get() for mask in masks]


def _in_band(score: Value, level: Value) -> Value:
    return (score > -math.inf) & (score < level)


def _for_each_bit(mask: Value, body: Callable[[Value], None]) -> None:
    code, rest = mask.code, Variable(mask)
    with code.loop(lambda: ~rest.get().equals(0)):
        bits = rest.get()
        body(bits.intrinsic("cttz", code.constant(Type(BIT), 1)))
        rest.set(bits & (bits - 1))
