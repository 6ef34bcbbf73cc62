"""Writes LLVM IR as text, through Python's operators.

A `Module` holds functions, a `Code` is the body of one, and a `Value` is a typed operand in it.
Arithmetic on values computes nothing: it appends an instruction and returns the result's value.
Python's own `if` and `for` therefore run at compile time, while `Code.when`, `Code.loop` and
`Code.count` emit control flow for run time.

A lane is one element of a vector. A word is 64 bits, and addresses count in words. Only numbers and
names made by the library reach the text, never a user's strings.

llvmlite's own builder spells out every lane of a vector constant and keeps an object for each
instruction. Writing the text directly is several times faster.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from numpy.typing import NDArray

from simcore.lang.entries import Entries

REAL, WORD, HALF, BIT, POINTER = "double", "i64", "i32", "i1", "ptr"
SINGLE = "float"
_SUFFIXES = {REAL: "f64", SINGLE: "f32", WORD: "i64", BIT: "i1"}


class Type(NamedTuple):
    """An LLVM type: a vector of `lanes` elements, or a scalar if `lanes` is 0."""

    element: str
    lanes: int = 0

    def __str__(self) -> str:
        return f"<{self.lanes} x {self.element}>" if self.lanes else self.element

    @property
    def suffix(self) -> str:
        """The type as the names of intrinsics spell it, such as `v8f64`."""
        return (f"v{self.lanes}" if self.lanes else "") + _SUFFIXES[self.element]

    @property
    def is_real(self) -> bool:
        return self.element in (REAL, SINGLE)

    @property
    def alignment(self) -> int:
        return 4 if self.element == HALF else 8

    def literal(self, value: float) -> str:
        if self.element == SINGLE:
            [value] = struct.unpack("f", struct.pack("f", value))
        text = str(int(value)) if not self.is_real else "0x" + struct.pack(">d", value).hex()
        return f"splat ({self.element} {text})" if self.lanes else text


class Value:
    """A scalar or vector operand, whose operators emit instructions.

    Integers compare, divide and shift right as unsigned. A comparison with a NaN is false.
    """

    __slots__ = ("code", "text", "type")

    def __init__(self, code: Code, type: Type, text: str) -> None:
        self.code, self.type, self.text = code, type, text

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    def like(self, other: Operand) -> Value:
        """Returns a Python number as a constant of this value's type, and a `Value` unchanged."""
        return other if isinstance(other, Value) else self.code.constant(self.type, other)

    def _retyped(self, element: str) -> Type:
        return Type(element, self.type.lanes)

    def binary(self, instruction: str, other: Operand) -> Value:
        return self.code.emit(self.type, f"{instruction} {self}, {self.like(other).text}")

    def _arithmetic(self, instruction: str, other: Operand) -> Value:
        return self.binary("f" + instruction if self.type.is_real else instruction, other)

    def compare(self, for_reals: str, for_words: str, other: Operand) -> Value:
        """Compares by the first LLVM predicate for doubles, and by the second for integers."""
        test = f"fcmp {for_reals}" if self.type.is_real else f"icmp {for_words}"
        return self.code.emit(self._retyped(BIT), f"{test} {self}, {self.like(other).text}")

    def __add__(self, other: Operand) -> Value:
        return self._arithmetic("add", other)

    def __sub__(self, other: Operand) -> Value:
        return self._arithmetic("sub", other)

    def __rsub__(self, other: float) -> Value:
        return self.like(other) - self

    def __mul__(self, other: Operand) -> Value:
        return self._arithmetic("mul", other)

    def __truediv__(self, other: Operand) -> Value:
        return self.binary("fdiv", other)

    def __floordiv__(self, other: Operand) -> Value:
        return self.binary("udiv", other)

    def __mod__(self, other: Operand) -> Value:
        return self.binary("urem", other)

    def __neg__(self) -> Value:
        return self.code.emit(self.type, f"fneg {self}")

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def __and__(self, other: Operand) -> Value:
        return self.binary("and", other)

    def __or__(self, other: Operand) -> Value:
        return self.binary("or", other)

    def __xor__(self, other: Operand) -> Value:
        return self.binary("xor", other)

    def __invert__(self) -> Value:
        return self ^ -1

    def __lshift__(self, other: Operand) -> Value:
        return self.binary("shl", other)

    def __rshift__(self, other: Operand) -> Value:
        return self.binary("lshr", other)

    def __lt__(self, other: Operand) -> Value:
        return self.compare("olt", "ult", other)

    def __le__(self, other: Operand) -> Value:
        return self.compare("ole", "ule", other)

    def __gt__(self, other: Operand) -> Value:
        return self.like(other) < self

    def __ge__(self, other: Operand) -> Value:
        return self.like(other) <= self

    def equals(self, other: Operand) -> Value:
        return self.compare("oeq", "eq", other)

    def select(self, if_true: Operand, if_false: Operand) -> Value:
        """Chooses by this condition, lane by lane. At least one choice must be a `Value`."""
        model = next(value for value in (if_true, if_false) if isinstance(value, Value))
        operands = f"{self}, {model.like(if_true)}, {model.like(if_false)}"
        return self.code.emit(model.type, f"select {operands}")

    def min(self, other: Operand) -> Value:
        """Returns the smaller of the two, and `other` if either is a NaN."""
        return (self < other).select(self, other)

    def max(self, other: Operand) -> Value:
        """Returns the larger of the two, and `other` if either is a NaN."""
        return (self > other).select(self, other)

    def intrinsic(self, name: str, *others: Operand) -> Value:
        """Calls `llvm.<name>` on this value and the others, for a result of this value's type."""
        symbol = f"llvm.{name}.{self.type.suffix}"
        return self.code.call_external(self.type, symbol, self, *map(self.like, others))

    def fma(self, factor: Operand, addend: Operand) -> Value:
        return self.intrinsic("fma", factor, addend)

    def cast(self, instruction: str, element: str) -> Value:
        type = self._retyped(element)
        return self.code.emit(type, f"{instruction} {self} to {type}")

    def as_word(self) -> Value:
        return self.cast("bitcast", WORD)

    def as_real(self) -> Value:
        return self.cast("bitcast", REAL)

    def splat(self, lanes: int) -> Value:
        """Returns a vector that has this scalar in every lane."""
        type = Type(self.type.element, lanes)
        first = self.code.emit(type, f"insertelement {type} poison, {self}, i32 0")
        zeros = f"<{lanes} x i32> zeroinitializer"
        return self.code.emit(type, f"shufflevector {first}, {type} poison, {zeros}")

    def bitmask(self) -> Value:
        """Packs a vector of booleans into a word, with lane i as bit i."""
        narrow = Type(f"i{self.type.lanes}")
        packed = self.code.emit(narrow, f"bitcast {self} to {narrow}")
        return packed if narrow.element == WORD else packed.cast("zext", WORD)

    def at(self, index: Operand) -> Value:
        """Returns the address `index` words past this one. A vector index gives a vector."""
        offset = self.code.word(0).like(index)
        type = Type(POINTER, offset.type.lanes)
        return self.code.emit(type, f"getelementptr i64, {self}, {offset}")

    def half(self, upper: int) -> Value:
        """Returns the address of the first (0) or second (1) half of the word at this address."""
        return self.code.emit(Type(POINTER), f"getelementptr {HALF}, {self}, i64 {upper}")

    def load(self, type: Type) -> Value:
        return self.code.emit(type, f"load {type}, {self}, align {type.alignment}")

    def load_word(self, lanes: int = 0) -> Value:
        return self.load(Type(WORD, lanes))

    def load_real(self, lanes: int = 0) -> Value:
        return self.load(Type(REAL, lanes))

    def gather(self, element: str) -> Value:
        """Loads one element from each address in this vector of addresses."""
        type, code = self._retyped(element), self.code
        symbol = f"llvm.masked.gather.{type.suffix}.v{type.lanes}p0"
        every_lane = code.constant(self._retyped(BIT), 1)
        return code.call_external(type, symbol, self, every_lane, code.constant(type, 0))

    def prefetch(self) -> None:
        self.code.module.parts["prefetch"] = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
        self.code.lines.append(f"call void @llvm.prefetch.p0({self}, i32 0, i32 3, i32 1)")

    def reduce(self, operation: str) -> Value:
        """Combines this vector's lanes into a scalar by `llvm.vector.reduce.<operation>`."""
        symbol = f"llvm.vector.reduce.{operation}.{self.type.suffix}"
        return self.code.call_external(Type(self.type.element), symbol, self)

    def store(self, value: Value) -> None:
        self.code.lines.append(f"store {value}, {self}, align {value.type.alignment}")


Operand = Value | float
RowView = Callable[[Value], Value]  # It maps a column to its address for one chain.


class Variable:
    """A mutable local variable on the stack, which the optimiser promotes to a register."""

    def __init__(self, first: Value) -> None:
        self.type = first.type
        self.address = first.code.allocate(max(first.type.lanes, 1))
        self.set(first)

    def get(self) -> Value:
        return self.address.load(self.type)

    def set(self, value: Value) -> None:
        self.address.store(value)

    def add(self, amount: Operand) -> None:
        self.set(self.get() + amount)


class Code:
    """The body of one function, to which instructions are appended in order."""

    def __init__(self, module: Module, parameters: tuple[Type, ...]) -> None:
        self.module = module
        self.parameters = [Value(self, type, f"%p{i}") for i, type in enumerate(parameters)]
        self.allocations: list[str] = []
        self.lines: list[str] = []
        self._name_count = 0

    def _name(self, prefix: str) -> str:
        self._name_count += 1
        return f"{prefix}{self._name_count}"

    def emit(self, type: Type, instruction: str) -> Value:
        """Appends an instruction, and returns its result as a value of the given type."""
        name = self._name("%v")
        self.lines.append(f"{name} = {instruction}")
        return Value(self, type, name)

    def constant(self, type: Type, value: float) -> Value:
        return Value(self, type, type.literal(value))

    def word(self, value: int) -> Value:
        return self.constant(Type(WORD), value)

    def bit(self, value: bool) -> Value:
        return self.constant(Type(BIT), value)

    def allocate(self, words: int) -> Value:
        """Returns the address of uninitialised stack memory that lasts for the whole function."""
        name = self._name("%a")
        self.allocations.append(f"{name} = alloca [{words} x i64], align 64")
        return Value(self, Type(POINTER), name)

    def table(self, entries: tuple[float, ...] | Entries) -> Value:
        """Returns the address of a constant array of doubles.

        A tuple is copied into the module. `Entries` are read in place, so they must outlive the
        compiled code.
        """
        if isinstance(entries, Entries):
            return self.address_of(entries.array)
        return Value(self, Type(POINTER), self.module.table(entries))

    def address_of(self, array: NDArray[Any]) -> Value:
        """Returns the address of an array, which must outlive the compiled code."""
        return Value(self, Type(POINTER), f"inttoptr (i64 {array.ctypes.data} to ptr)")

    def call(self, returns: Type, target: str | int, *arguments: Value) -> Value:
        """Calls a function by its symbol, or by its address if it is already compiled."""
        callee = f"@{target}" if isinstance(target, str) else f"inttoptr (i64 {target} to ptr)"
        return self.emit(returns, f"call {returns} {callee}({', '.join(map(str, arguments))})")

    def call_at(self, target: Value, *arguments: Value, is_last: bool = False) -> Value:
        """Calls the function at an address. If `is_last`, the caller must return its word."""
        listed, tail = ", ".join(map(str, arguments)), "musttail " if is_last else ""
        return self.emit(Type(WORD), f"{tail}call {WORD} {target.text}({listed})")

    def call_external(self, returns: Type, symbol: str, *arguments: Value) -> Value:
        """Calls an intrinsic or a function outside the module, and declares it on first use."""
        if symbol not in self.module.parts:
            types = ", ".join(str(argument.type) for argument in arguments)
            self.module.parts[symbol] = f"declare {returns} @{symbol}({types})"
        return self.call(returns, symbol, *arguments)

    def copy(self, destination: Value, source: Value, words: int) -> None:
        self.module.parts["memcpy"] = "declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"
        operands = f"{destination}, {source}, i64 {8 * words}, i1 0"
        self.lines.append(f"call void @llvm.memcpy.p0.p0.i64({operands})")

    def copy_row(self, destination: RowView, source: RowView, words: int) -> None:
        """Copies a row word by word, as its columns need not be adjacent in memory."""
        self.for_range(words, lambda column: destination(column).store(source(column).load_word()))

    def clear(self, destination: Value, words: Value) -> None:
        self.module.parts["memset"] = "declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)"
        self.lines.append(f"call void @llvm.memset.p0.i64({destination}, i8 0, {words * 8}, i1 0)")

    @contextmanager
    def when(self, condition: Value, rarely: bool = False) -> Iterator[None]:
        """Emits an `if` around the block. `rarely` tells LLVM that the condition seldom holds."""
        body, after = self._name("then"), self._name("after")
        weights = ', !prof !{!"branch_weights", i32 1, i32 2000}' if rarely else ""
        self.lines += [f"br {condition}, label %{body}, label %{after}{weights}", f"{body}:"]
        yield
        self._jump(after, after)

    @contextmanager
    def loop(self, condition: Callable[[], Value] | None = None) -> Iterator[Callable[[], None]]:
        """Emits `while condition()` around the block, or an endless loop if there is no condition.

        It yields a function that emits a `break`.
        """
        top, body, after = (self._name(label) for label in ("top", "body", "after"))
        self._jump(top, top)
        if condition:
            test = condition()
            self.lines += [f"br {test}, label %{body}, label %{after}", f"{body}:"]
        yield lambda: self._jump(after, self._name("unreached"))
        self._jump(top, after)

    def _jump(self, to: str, next_block: str) -> None:
        self.lines += [f"br label %{to}", f"{next_block}:"]

    @contextmanager
    def count(self, stop: Operand) -> Iterator[Value]:
        """Emits `for index in range(stop)` around the block, and yields the index."""
        if stop == 1:
            yield self.word(0)
            return
        counter = Variable(self.word(0))
        with self.loop(lambda: counter.get() < stop):
            index = counter.get()
            yield index
            counter.set(index + 1)

    def for_each(self, stop: Value, body: Callable[[Value], None], unroll: int = 8) -> None:
        """Emits a partly unrolled loop, for a body so short that counting would slow it down."""
        with self.count(stop // unroll) as group:
            self.for_range(unroll, lambda place: body(group * unroll + place))
        with self.count(rest := stop % unroll) as place:
            body(stop - rest + place)

    def for_range(self, stop: int, body: Callable[[Value], None]) -> None:
        """Emits a loop of known length, unrolled if short so that its offsets are constants."""
        if stop <= 24:
            for index in range(stop):
                body(self.word(index))
        else:
            with self.count(stop) as counter:
                body(counter)


class Module:
    """An LLVM module under construction. Its `str` is the IR text."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self._tables: dict[tuple[float, ...], str] = {}

    def define(
        self, name: str, parameters: tuple[Type, ...], body: Callable[..., Value], mode: str
    ) -> None:
        """Defines a function, whose `body` takes the parameters and returns the result.

        `mode` is "export" for a function that is called from outside the module, "inline" for an
        internal one that is always inlined, and "call" for an internal one that never is.
        """
        code = Code(self, parameters)
        result = body(*code.parameters)
        linkage = "" if mode == "export" else "internal"
        inlining = "alwaysinline" if mode == "inline" else "noinline"
        signature = f"{result.type} @{name}({', '.join(map(str, code.parameters))})"
        # Without the attributes, LLVM splits 512-bit vectors on Intel processors.
        wide = '"prefer-vector-width"="512" "min-legal-vector-width"="512"'
        head = f"define {linkage} {signature} {inlining} nounwind {wide} {{"
        self.parts[name] = "\n".join([head, *code.allocations, *code.lines, f"ret {result}", "}"])

    def table(self, entries: tuple[float, ...]) -> str:
        """Returns the name of a constant array of these doubles. Equal arrays are stored once."""
        if entries not in self._tables:
            name = self._tables[entries] = f"@table{len(self._tables)}"
            items = ", ".join(f"double {Type(REAL).literal(entry)}" for entry in entries)
            self.parts[name] = f"{name} = private constant [{len(entries)} x double] [{items}]"
        return self._tables[entries]

    def __str__(self) -> str:
        return "\n".join(self.parts.values())
