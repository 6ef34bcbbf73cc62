"""A network of automata: the one form that PRISM and JANI files are read into."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from simcore.errors import InvalidDocument

SOURCE, PROPERTY = "/model/source", "/query/property"

Type = Literal["bool", "int", "real"]


class Spot(NamedTuple):
    pointer: str
    line: int
    column: int

    def refusal(self, detail: str) -> InvalidDocument:
        line = "" if (self.pointer, self.line) == (PROPERTY, 1) else f"line {self.line}, "
        return InvalidDocument.at(self.pointer, f"{line}column {self.column}: {detail}")


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Term:
    """`op` is an operation, or one of these, with a `value`: literal, name, label, call."""

    at: Spot
    op: str
    args: tuple["Term", ...] = ()
    value: Any = None


def literal(at: Spot, value: float) -> Term:
    return Term(at, "literal", value=value)


class Constant(NamedTuple):
    at: Spot
    type: Type
    value: Term | None


class Formula(NamedTuple):
    """Its names are read as the automaton that uses it reads them."""

    body: Term
    parameters: tuple[str, ...] = ()


class Variable(NamedTuple):
    at: Spot
    type: Type
    low: Term | None
    high: Term | None
    start: Term | None
    owner: int | None = None  # the place of its automaton


class Transient(NamedTuple):
    """It is no part of the state. Each case has its automaton, a condition and a value."""

    default: Term
    cases: list[tuple[int, Term, Term]]


class Assignment(NamedTuple):
    at: Spot
    name: str
    value: Term
    level: int = 0  # those of a lower level happen first


class Branch(NamedTuple):
    at: Spot
    weight: Term  # a probability; a rate, if its edge has none and time is continuous
    assignments: list[Assignment]


class Edge(NamedTuple):
    at: Spot
    text: str
    action: str | None
    guard: Term
    rate: Term | None
    branches: list[Branch]


class Automaton(NamedTuple):
    name: str
    edges: list[Edge]
    aliases: Mapping[str, str]  # what names stand for in it: a renaming, or its local ones


Sync = list[tuple[int, str]]  # the places of the automata that move together, and their actions


class Property(NamedTuple):
    """Of `left` until `right`; with no `left`, the long-run share of `right`."""

    left: Term | None
    right: Term
    lower: Term | None = None
    upper: Term | None = None
    is_lower_strict: bool = False
    is_upper_strict: bool = False


@dataclass
class Network:
    is_continuous: bool
    constants: dict[str, Constant] = field(default_factory=dict)
    formulas: dict[str, Formula] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    transients: dict[str, Transient] = field(default_factory=dict)
    labels: dict[str, Term] = field(default_factory=dict)
    automata: list[Automaton] = field(default_factory=list)
    syncs: list[Sync] = field(default_factory=list)
    # Conditions on the start, each with the automaton whose names it reads.
    initial: list[tuple[int | None, Term]] = field(default_factory=list)
    properties: dict[str, Any] = field(default_factory=dict)  # unread: most are never asked for

    @property
    def names(self) -> list[str]:
        return [*self.variables, *self.constants, *self.formulas, *self.transients]

    def fresh(self, name: str, at: Spot) -> str:
        """The name, if nothing has it yet."""
        tables = self.constants, self.formulas, self.variables, self.transients
        if any(name in table for table in tables):
            raise at.refusal(f"'{name}' is declared twice")
        return name


def unsupported_type(at: Spot, name: str) -> InvalidDocument:
    return at.refusal(f"a model of the type {name} is not supported; only ctmc and dtmc are")
