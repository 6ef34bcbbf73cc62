"""Evaluates expression graphs in native code, once for each row of an array.

Rows are transposed into vectors a few at a time, so that one pass of the code serves them all.
"""

import numpy as np

from simcore.engine.codegen.draws import vector_count
from simcore.engine.codegen.ir import POINTER, WORD, Value
from simcore.engine.codegen.jit import NativeFunction, register_lanes
from simcore.engine.codegen.routine import Routine
from simcore.engine.population import aligned
from simcore.errors import Watch, unwatched
from simcore.lang.graph import Node
from simcore.numerics.types import Reals


class Evaluator:
    """A compiled function from an array of rows to an array with a column for each output.

    A row holds a random stream's counter and then the inputs, and further columns are ignored. The
    draws come from that stream, but the row is not changed: a caller adds `stride` to the counter
    to move past them. A boolean output is returned as 0 or 1.
    """

    def __init__(
        self,
        inputs: list[Node],
        outputs: list[Node],
        draws: list[Node],
        watch: Watch = unwatched,
        is_quick: bool = False,
    ) -> None:
        # The routine owns compiled code that is called below, so it must be kept.
        self._routine = routine = Routine(inputs, outputs, draws, is_quick)
        self.cost, self.stride = routine.cost, routine.draws.stride
        lanes = register_lanes() if routine.is_short else routine.vector
        self._widths = width_in, width_out = routine.first_output, len(outputs)
        run = routine.emit(lanes, lanes, watch)
        self._frame_words = (routine.slots + len(draws)) * lanes

        def evaluate(rows: Value, results: Value, count: Value, frame: Value) -> Value:
            code, buffer = rows.code, frame.at(routine.slots * lanes)

            def transpose(first: Value, copy_in: bool) -> None:
                width, first_slot = (width_in, 0) if copy_in else (width_out, routine.first_output)
                with code.count((count - first).intrinsic("umin", lanes)) as lane:
                    row = (rows if copy_in else results).at((first + lane) * width)

                    def move(column: Value) -> None:
                        ends = row.at(column), frame.at((column + first_slot) * lanes + lane)
                        ends[copy_in].store(ends[not copy_in].load_word())

                    code.for_range(width, move)

            with code.count(vector_count(count, lanes)) as block:
                transpose(block * lanes, copy_in=True)
                routine.draws.emit(frame, buffer, lanes, 1, lanes)
                run(frame, buffer)
                transpose(block * lanes, copy_in=False)
            return count

        self._evaluate = NativeFunction(evaluate, (POINTER, POINTER, WORD, POINTER), routine.module)
        self.address = self._evaluate.address  # It takes rows, results, their count and a frame.

    def new_frame(self) -> Reals:
        return aligned(self._frame_words)

    def __call__(self, rows: Reals) -> Reals:
        rows = np.ascontiguousarray(rows[:, : self._widths[0]], dtype=np.float64)
        if rows.shape[1] != self._widths[0]:
            raise ValueError(f"expected {self._widths[0]} columns, not {rows.shape[1]}")
        results = np.empty((len(rows), self._widths[1]))
        self._evaluate(rows, results, len(rows), self.new_frame())
        return results
