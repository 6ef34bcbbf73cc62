"""The hot loop: steps chains until each leaves its band, a vector of them at a time.

A sweep takes a few steps in every lane, with no branch; a lane whose chain has left the band idles.
Between sweeps, such lanes hand their chains back and take the next ones.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simcore.engine.ir import BIT, POINTER, REAL, WORD, Module, Type, Value, Variable
from simcore.engine.jit import Library, register_lanes
from simcore.engine.population import SCORE, STATE, STREAM, Indices, Reals, aligned
from simcore.engine.routine import Routine, stream_of
from simcore.engine.simplify import simplified
from simcore.lang.graph import Node
from simcore.models.chain import Chain
from simcore.sampling.streams import seed_word

_ADDRESS, _WORD, _REAL = Type(POINTER), Type(WORD), Type(REAL)
_ADVANCE = (_ADDRESS, _WORD, _ADDRESS, _WORD, _WORD, _ADDRESS)
_SPAWN = (_ADDRESS, _ADDRESS, _ADDRESS, _WORD, _WORD, _WORD)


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


def _step_routine(chain: Chain) -> tuple[Routine, bool]:
    """One step of a lane, and whether it can fault. The frame has a row, then three more slots."""
    graph, step = chain.stuck.graph, chain.step
    score, peak, *cells = inputs = row_inputs(chain)
    age, level, patience = (graph.input(f"lane {name}") for name in ("age", "level", "patience"))
    *state, new_score, fault = simplified(
        chain, [*step.state, step.score, step.move_fault | step.score_fault]
    )
    running = (score > -math.inf) & (score < level)
    # A chain that meets a fault stays just before it, for `diagnosis`, with a NaN for its score.
    moves = running & ~fault
    score_after = running.select(fault.select(math.nan, new_score), score)

    def moved(new: list[Node], old: list[Node]) -> list[Node]:
        return [moves.select(a, b) for a, b in zip(new, old, strict=True)]

    outputs = [
        *moved(stream_of(graph, "after"), stream_of(graph)),
        score_after,
        score_after.apply("max", peak),
        *moved(state, cells),
        running.select(age + 1.0, age),
    ]
    return Routine([*inputs, age, level, patience], outputs, step.draws), not fault.is_constant or fault.value


class Stepper:
    def __init__(self, chain: Chain, lanes: int | None = None) -> None:
        self.routine, self.can_fault = _step_routine(chain)
        self.width = STATE + len(chain.cells)
        self._age, self._level, self._patience = range(self.width, self.width + 3)
        # Several registers' worth of lanes hide one another's latency, until registers run out.
        self.lanes = lanes or register_lanes() * (4 if self.routine.is_short else 1)
        module = Module()
        self._step = self.routine.emit(module, "step", self.lanes)
        module.define("advance", _ADVANCE, self._emit_advance, "export")
        module.define("spawn", _SPAWN, self._emit_spawn, "export")
        self._library = Library(module, self.routine.is_short)
        self._advance = self._library.function("advance", _ADVANCE)
        self._spawn = self._library.function("spawn", _SPAWN)

    def new_frame(self) -> Reals:
        """Working memory, for one thread."""
        return aligned(self.routine.slots * self.lanes).reshape(-1, self.lanes)

    def advance(
        self, rows: Reals, frame: Reals, level: float, patience: int, sweep: int, budget: int
    ) -> Leg:
        """Steps each row whose score is below `level`, at most `patience` times.

        `sweep` divides `patience`. No more rows are started after about `budget` steps. Neither
        changes any chain's path.
        """
        frame[SCORE], frame[self._level], frame[self._patience] = -math.inf, level, patience
        counts = np.zeros(3, np.uint64)
        sweeps = budget // (sweep * self.lanes) + 1
        addresses = (array.ctypes.data for array in (rows, frame, counts))
        done = self._advance(next(addresses), len(rows), next(addresses), sweep, sweeps, *addresses)
        return Leg(done, *counts.tolist())

    def spawn(self, rows: Reals, parents: Indices, keys: list[int]) -> Reals:
        """Copies of `rows[parents]`, each with a stream of its own."""
        children = np.empty((len(parents), self.width))
        parents = np.ascontiguousarray(parents, np.int64)
        addresses = (array.ctypes.data for array in (rows, parents, children))
        self._spawn(*addresses, len(parents), *keys)
        return children

    def _emit_spawn(
        self, rows: Value, parents: Value, children: Value, count: Value, *keys: Value
    ) -> Value:
        code = rows.code
        with code.count(count) as index:
            child = children.at(index * self.width)
            parent = rows.at(parents.at(index).load(_WORD) * self.width)
            code.copy(child.at(SCORE), parent.at(SCORE), self.width - SCORE)
            for word, key in enumerate(keys):
                child.at(STREAM + word).store(seed_word(key, index))
        return count

    def _emit_sweep(self, frame: Value, length: Value) -> Value:
        """Returns the lanes that go on, as a bit each."""
        code, lanes, routine = frame.code, self.lanes, self.routine
        reals = Type(REAL, lanes)

        def copy(destination: Value, source: Value, slots: int) -> None:
            if not routine.is_short:
                return code.copy(destination, source, slots * lanes)
            for slot in range(slots):
                type = Type(WORD, lanes) if slot < SCORE else reals
                destination.at(slot * lanes).store(source.at(slot * lanes).load(type))

        # A short routine works on a private frame, which the optimiser keeps in registers.
        work = code.allocate(routine.slots * lanes) if routine.is_short else frame
        if work is not frame:
            copy(work, frame, len(routine.inputs))
        with code.count(length):
            self._step(work)
            copy(work, work.at(routine.first_output * lanes), len(routine.outputs))
        if work is not frame:
            copy(frame, work, len(routine.outputs))
        score, age, level, patience = (
            work.at(slot * lanes).load(reals)
            for slot in (SCORE, self._age, self._level, self._patience)
        )
        return (_in_band(score, level) & (age < patience)).bitmask()

    def _emit_advance(
        self, rows: Value, count: Value, frame: Value, sweep: Value, budget: Value, counts: Value
    ) -> Value:
        code, lanes = rows.code, self.lanes
        level = frame.at(self._level * lanes).load(_REAL)
        held = code.allocate(lanes)  # the address of each lane's row
        following, busy, sweeps, chains, unfinished = (Variable(code.word(0)) for _ in range(5))
        steps = Variable(code.constant(_REAL, 0.0))

        def slot(column: Value | int, lane: Value) -> Value:
            return frame.at(lane + lane.like(column) * lanes)

        def is_waiting(row: Value) -> Value:
            return _in_band(row.at(SCORE).load(_REAL), level)

        def hand_back(lane: Value) -> None:
            row = held.at(lane).load(_ADDRESS)
            code.for_range(self.width, lambda c: row.at(c).store(slot(c, lane).load(_WORD)))
            steps.set(steps.get() + slot(self._age, lane).load(_REAL))
            unfinished.set(unfinished.get() + is_waiting(row).cast("zext", WORD))
            slot(SCORE, lane).store(level.like(-math.inf))

        def take_next(lane: Value) -> None:
            found = Variable(code.constant(Type(BIT), 0))
            with code.loop(lambda: ~found.get() & (following.get() < end)):
                row = rows.at(following.get() * self.width)
                following.set(following.get() + 1)
                with code.when(is_waiting(row)):
                    code.for_range(self.width, lambda c: slot(c, lane).store(row.at(c).load(_WORD)))
                    slot(self._age, lane).store(code.word(0))
                    held.at(lane).store(row)
                    busy.set(busy.get() | (code.word(1) << lane))
                    chains.set(chains.get() + 1)
                    found.set(found.get().like(1))

        end = count
        _for_each_bit(code.word(2**lanes - 1), take_next)
        with code.loop(lambda: ~busy.get().equals(0)):
            left = busy.get() & ~self._emit_sweep(frame, sweep)
            busy.set(busy.get() ^ left)
            sweeps.set(sweeps.get() + 1)
            end = (sweeps.get() < budget).select(count, 0)

            def exchange(lane: Value) -> None:
                hand_back(lane)
                take_next(lane)

            _for_each_bit(left, exchange)
        for place, total in enumerate((steps.get().cast("fptoui", WORD), chains.get(), unfinished.get())):
            counts.at(place).store(total)
        return following.get()


def _in_band(score: Value, level: Value) -> Value:
    return (score > -math.inf) & (score < level)


def _for_each_bit(mask: Value, body: Callable[[Value], None]) -> None:
    code, rest = mask.code, Variable(mask)
    with code.loop(lambda: ~rest.get().equals(0)):
        bits = rest.get()
        body(bits.intrinsic("cttz", code.constant(Type(BIT), 1)))
        rest.set(bits & (bits - 1))
