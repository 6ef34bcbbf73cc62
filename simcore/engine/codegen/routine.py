"""Compiles an expression graph to vector code.

The code evaluates the graph for several chains at once, one in each lane of a vector. It works on a
frame: an array of slots, each one vector wide. Slot 0 is reserved for the random stream's counter.
The inputs follow, then the outputs, and then the spills, which are the values that one fragment of
a long routine passes to a later one.

A short routine is straight-line code, inlined into the loop that calls it. A long one is rolled.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from simcore.engine.codegen.draws import Draws
from simcore.engine.codegen.elementary import LOOKUPS
from simcore.engine.codegen.ir import BIT, POINTER, REAL, WORD, Module, Type, Value
from simcore.engine.codegen.jit import register_lanes
from simcore.engine.codegen.operations import (
    as_numbers,
    cost_of,
    emit_operation,
    inlines_functions,
)
from simcore.engine.codegen.rolling import STOP, Assembler, copy_of
from simcore.engine.codegen.shapes import run_program
from simcore.errors import Watch
from simcore.lang.graph import Node, in_order

_MOST_INLINED = 400  # LLVM's time grows faster than a function's length.
_FEW_NODES = 72
_ROLLED_LANES = 16  # They share the reading of a record, and are the same on every processor.


class Routine:
    """Vector code that computes the nodes `outputs` from `inputs` and the random `draws`.

    The caller generates the draws into a buffer beforehand. A boolean output is stored as 0 or 1.
    `cost` estimates one evaluation in simple instructions. `slots` is the size of the frame in
    vectors, and is final after `emit`. A function that calls the routine must be compiled in its
    `module`, and is valid while the routine lives.
    """

    def __init__(
        self, inputs: list[Node], outputs: list[Node], draws: list[Node], is_quick: bool = False
    ) -> None:
        self.outputs = as_numbers(outputs)
        self.order = in_order(self.outputs)
        self.draws, self.module = Draws(draws, is_quick), Module()
        self.first_output = 1 + len(inputs)
        self.slots = self.first_output + len(outputs)
        self._slots = {node: slot for slot, node in enumerate(inputs, 1)}
        self._stores: dict[Node, list[int]] = {}
        for slot, node in enumerate(self.outputs, self.first_output):
            self._stores.setdefault(node, []).append(slot)
        operations = sum(bool(node.args) for node in self.order)
        self.is_short = max(operations, self.slots) <= _MOST_INLINED
        self.cost = cost_of(self.order) + self.draws.cost

    @property
    def vector(self) -> int:
        """The number of lanes that are best computed together.

        A vector of several registers hides the latency of each, but makes a large graph spill.
        """
        # AVX2 has too few registers.
        fits = len(self.order) <= _FEW_NODES and register_lanes() != 4
        return register_lanes() * (4 if fits else 2) if self.is_short else _ROLLED_LANES

    def emit(self, lanes: int, draw_spacing: int, watch: Watch) -> Callable[[Value, Value], Value]:
        """Compiles the routine for vectors of `lanes`, and returns a function that emits a call.

        That function takes the addresses of a frame and of the draws, which lie `draw_spacing`
        words apart. `watch` is called between compilations, so that a cancelled job can stop.
        """
        offsets = {node: place * draw_spacing for node, place in self.draws.places.items()}
        if self.is_short:
            body = partial(self._emit_straight, lanes, offsets)
            self.module.define("routine", (Type(POINTER),) * 2, body, "inline")
            return lambda frame, draws: frame.code.call(Type(WORD), "routine", frame, draws)
        homes, order = dict(self._slots), list[Node]()
        for node in self.order:
            slots = self._stores.get(node, [])
            if node.args:
                order.append(node)
                if slots:
                    homes[node], *slots = slots
            for slot in slots:
                order.append(copy := copy_of(node, slot))
                homes[copy] = slot
        self._assembler = assembler = Assembler(lanes, homes, offsets, self.slots)
        [words] = assembler.linked([[*assembler.rolled(order), STOP]], watch)
        self.slots, self._program = assembler.slots, np.array(words, np.int64)
        return lambda frame, draws: run_program(frame.code.address_of(self._program), frame, draws)

    def _emit_straight(
        self, lanes: int, offsets: dict[Node, int], frame: Value, draws: Value
    ) -> Value:
        code, reals, inlines = (
            frame.code,
            Type(REAL, lanes),
            inlines_functions(node.op for node in self.order),
        )
        values: dict[Node, Value] = {}
        for node in self.order:
            read = [values[arg] for arg in node.args]
            if node.is_constant:
                value = code.constant(Type(BIT, lanes) if node.is_truth else reals, node.value)
            elif node in offsets:
                value = draws.at(offsets[node]).load(reals)
            elif not read:
                value = frame.at(self._slots[node] * lanes).load(reals)
            elif node.op in LOOKUPS:
                last = code.word(len(node.value) - 1)
                value = LOOKUPS[node.op](code.table(node.value), last, *read)
            else:
                value = emit_operation(node.op, read, inlines)
            values[node] = value
            for slot in self._stores.get(node, ()):
                frame.at(slot * lanes).store(value)
        return code.word(0)
