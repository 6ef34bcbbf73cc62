"""Compiles the shapes of which rolled programs are made, and keeps them for every later program.

A program is an array of records, which is run as threaded code (Bell 1973). A record holds the
address of a shape's function and then its operands: constants, and the offsets of slots. The
function does a few operations, and jumps to that of the next record.
"""

import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from cachetools import LRUCache

from simcore.engine.codegen import jit
from simcore.engine.codegen.elementary import LOOKUPS
from simcore.engine.codegen.ir import BIT, POINTER, WORD, Module, Type, Value
from simcore.engine.codegen.jit import Library
from simcore.engine.codegen.operations import emit_operation, inlines_functions
from simcore.errors import Watch

# A step of these kinds takes its value from the next word of the record.
CONSTANT, TRUTH, SLOT, TRUTH_SLOT, DRAW = "constant", "truth", "slot", "truth slot", "draw"
STORE = "store"  # It takes a slot from the record, and puts an earlier step's value there.

_PARAMETERS = (Type(POINTER),) * 3  # a record, a frame and the draws
_STEPS_AT_ONCE = 2_400  # LLVM cannot be interrupted, so it is given this many at a time.


class Shape(Hashable, Protocol):
    """The code that all records of one kind share."""

    def __len__(self) -> int:
        """Returns about how many operations it has."""

    def emit(self, operand: Callable[[], Value], frame: Value, draws: Value) -> None:
        """Emits the work. Each call of `operand` gives the address of the record's next word."""


@dataclass(frozen=True)
class Fragment:
    """A few operations on vectors. Each step is a name, and the earlier steps that it reads."""

    lanes: int
    steps: tuple[tuple[str, tuple[int, ...]], ...]

    def __len__(self) -> int:
        return len(self.steps)

    def emit(self, operand: Callable[[], Value], frame: Value, draws: Value) -> None:
        lanes, values = self.lanes, list[Value]()
        inlines = inlines_functions(op for op, _ in self.steps)
        for op, places in self.steps:
            read = [values[place] for place in places]
            if op == CONSTANT:
                value = operand().load_real().splat(lanes)
            elif op == TRUTH:
                value = ~operand().load_word().splat(lanes).equals(0)
            elif op in (SLOT, DRAW):
                value = (frame if op == SLOT else draws).at(operand().load_word()).load_real(lanes)
            elif op == TRUTH_SLOT:
                value = ~frame.at(operand().load_word()).load_word(lanes).equals(0)
            elif op == STORE:
                value = read[0].cast("sext", WORD) if read[0].type.element == BIT else read[0]
                frame.at(operand().load_word()).store(value)
            elif op in LOOKUPS:
                value = LOOKUPS[op](operand().load(Type(POINTER)), operand().load_word(), *read)
            else:
                value = emit_operation(op, read, inlines)
            values.append(value)


@dataclass(frozen=True)
class Stop:
    """The shape of a program's last record."""

    def __len__(self) -> int:
        return 1

    def emit(self, operand: Callable[[], Value], frame: Value, draws: Value) -> None:
        pass


@dataclass(frozen=True)
class Function:
    """A compiled shape, whose address is valid while its library lives."""

    address: int
    library: Library


_known = LRUCache[tuple[Shape, tuple[str, str]], Function](maxsize=8_192)
_looking = threading.Lock()


def new_steps(shapes: Iterable[Shape]) -> int:
    """Returns how many operations would have to be compiled for these shapes."""
    with _looking:
        return sum(len(shape) for shape in set(shapes) if (shape, jit.processor()) not in _known)


def functions_of(shapes: Iterable[Shape], watch: Watch) -> dict[Shape, Function]:
    """Returns the function of each shape. `watch` is called between compilations."""
    with _looking:
        found = {shape: _known.get((shape, jit.processor())) for shape in dict.fromkeys(shapes)}
    functions = {shape: function for shape, function in found.items() if function}
    missing = [shape for shape, function in found.items() if not function]
    while missing:
        watch()
        module, batch, steps = Module(), list[Shape](), 0
        while missing and steps < _STEPS_AT_ONCE:
            body = partial(_emit, shape := missing.pop())
            module.define(f"shape_{len(batch)}", _PARAMETERS, body, "export")
            batch.append(shape)
            steps += len(shape)
        library = Library(module, optimise=False)
        with _looking:
            for place, shape in enumerate(batch):
                function = Function(library.address(f"shape_{place}"), library)
                functions[shape] = _known[shape, jit.processor()] = function
    return functions


def run_program(records: Value, frame: Value, draws: Value, is_last: bool = False) -> Value:
    """Emits a call of the program that begins at an address."""
    function = records.load(Type(POINTER))
    return records.code.call_at(function, records, frame, draws, is_last=is_last)


def _emit(shape: Shape, record: Value, frame: Value, draws: Value) -> Value:
    taken = 0

    def operand() -> Value:
        nonlocal taken
        return record.at(taken := taken + 1)

    shape.emit(operand, frame, draws)
    if isinstance(shape, Stop):
        return record.code.word(0)
    return run_program(operand(), frame, draws, is_last=True)
