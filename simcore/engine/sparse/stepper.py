"""The Monte Carlo loop for a large race, which steps one chain at a time until it leaves a band."""

import math
from collections.abc import Callable

import numpy as np

from simcore.engine.bands import CEILING, COLUMNS, FLOOR, MARKS, ZONE, Band, Zones
from simcore.engine.codegen.ir import POINTER, REAL, WORD, Type, Value, Variable
from simcore.engine.codegen.jit import NativeFunction
from simcore.engine.codegen.shapes import run_program
from simcore.engine.kernels.lanes import is_in_band
from simcore.engine.kernels.stepper import Progress
from simcore.engine.population import PEAK, SCORE, STREAM
from simcore.engine.sparse.schedule import Schedule
from simcore.engine.sparse.trees import descend
from simcore.errors import Watch
from simcore.numerics.types import Reals
from simcore.sampling.streams import STRIDE, bits_at

_ADVANCE = (POINTER, WORD, REAL, POINTER, POINTER, WORD, WORD, POINTER, POINTER)
_AHEAD = 16  # The draws of so many steps are made together, one step in each lane.


class SparseStepper:
    """Advances the rows of a population as `Stepper` does, with the same draws, for any band."""

    def __init__(self, schedule: Schedule, watch: Watch) -> None:
        self._schedule, self._programs = schedule, schedule.programs(watch)
        self.width, self.can_fault = schedule.width, schedule.can_fault
        self._offsets = np.arange(_AHEAD, dtype=np.uint64) * np.uint64(schedule.draws.stride)
        self._advance = NativeFunction(self._emit, _ADVANCE)

    def new_frame(self) -> Reals:
        return self._schedule.blank.copy()

    def advance(
        self, rows: Reals, frame: Reals, band: Band, max_steps: int, sweep: int, budget: int
    ) -> Progress:
        """Steps each row while its score is in its band, at most `max_steps` times."""
        counts = np.zeros(3, np.uint64)
        bands = (math.inf, *band) if isinstance(band, Zones) else (band, None, None)
        done = self._advance(rows, len(rows), *bands, max_steps, budget, frame, counts)
        return Progress(done, *counts.tolist())

    def _emit(self, *parameters: Value) -> Value:
        rows, count, level, marks, table, max_steps, budget, frame, out = parameters
        code, schedule, width = rows.code, self._schedule, self.width
        index, spent, steps, chains, unfinished = (Variable(code.word(0)) for _ in range(5))
        floor, ceiling = Variable(level.like(math.nextafter(-math.inf, 0))), Variable(level)
        fill_steps = math.ceil(schedule.fill_cost / schedule.cost)

        def stays(row: Value) -> Value:
            return is_in_band(row.at(SCORE).load_real(), floor.get(), ceiling.get())

        with code.loop(lambda: (index.get() < count) & (spent.get() <= budget)):
            row = rows.at(index.get() * width)
            with code.when(~marks.cast("ptrtoint", WORD).equals(0)):
                zone = table.at(marks.at(index.get() * MARKS + ZONE).load_word() * COLUMNS)
                floor.set(zone.at(FLOOR).load_real())
                ceiling.set(zone.at(CEILING).load_real())
            index.add(1)
            with code.when(stays(row)):
                most, age = Variable(max_steps), Variable(code.word(0))
                has_faulted = Variable(code.word(0))
                # A fault shows only once the state has changed. The chain is then run again from
                # its row, and stops in the state before.
                with code.loop() as leave:
                    code.copy(frame, row, width)
                    self._run(self._programs.fill, frame)
                    age.set(code.word(0))
                    faults = self._emit_steps(
                        frame, age, lambda: stays(frame) & (age.get() < most.get())
                    )
                    with code.when(~faults):
                        leave()
                    most.set(age.get())
                    has_faulted.set(code.word(1))
                with code.when(~has_faulted.get().equals(0), rarely=True):
                    frame.at(SCORE).store(level.like(math.nan))
                stream = frame.at(STREAM)
                stream.store(stream.load_word() + age.get() * schedule.draws.stride)
                code.copy(row, frame, width)
                steps.add(age.get())
                spent.add(age.get() + fill_steps)
                chains.add(1)
                unfinished.add(stays(row).cast("zext", WORD))
        for place, total in enumerate((steps, chains, unfinished)):
            out.at(place).store(total.get())
        return index.get()

    def _emit_steps(self, frame: Value, age: Variable, goes_on: Callable[[], Value]) -> Value:
        """Emits the steps of the chain in the frame, and returns whether they ended in a fault."""
        code, schedule, programs = frame.code, self._schedule, self._programs
        draws, faults = schedule.draws, Variable(code.word(0))
        buffer = code.allocate(_AHEAD * len(draws))
        with code.loop(goes_on) as leave:
            lane = age.get() & (_AHEAD - 1)
            with code.when(lane.equals(0)):
                first = frame.at(STREAM).load_word() + age.get() * draws.stride
                offsets = code.address_of(self._offsets).load(Type(WORD, _AHEAD))
                counter = Variable(first.splat(_AHEAD) + offsets)

                def next_bits() -> Value:
                    counter.set((current := counter.get()) + STRIDE)
                    return bits_at(current)

                draws.invert(next_bits, Variable(buffer), _AHEAD)
            code.for_range(
                len(draws),
                lambda i: frame.at(i + self.width).store(buffer.at(i * _AHEAD + lane).load_word()),
            )
            uniform = frame.at(schedule.uniform).load_real()
            winner = descend(frame.at(schedule.tree), code.word(schedule.size), uniform)
            self._run(programs.before, frame)
            self._run(code.address_of(programs.jumps).at(winner).load_word(), frame)
            with code.when(frame.at(schedule.renews).load_real() > 0.0, rarely=True):
                self._run(programs.renew, frame)
            self._run(programs.after, frame)
            with code.when(frame.at(schedule.fault).load_real() > 0.0, rarely=True):
                faults.set(code.word(1))
                leave()
            frame.at(PEAK).store(frame.at(SCORE).load_real().max(frame.at(PEAK).load_real()))
            age.add(1)
        return ~faults.get().equals(0)

    def _run(self, start: Value | int, frame: Value) -> None:
        run_program(frame.code.address_of(self._programs.words).at(start), frame, frame)
