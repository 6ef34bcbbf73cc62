"""The tree of a parsed expression. Every part knows the offset in the text where it starts."""

from collections.abc import Iterator
from dataclasses import dataclass


class ExpressionError(Exception):
    """A mistake at an offset of an expression's text, or in the expression as a whole."""

    def __init__(self, detail: str, offset: int | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.offset = offset


class TooLarge(ExpressionError):
    """A limit on the whole document was passed, so looking for more mistakes is pointless."""


@dataclass(slots=True)
class Tree:
    offset: int


@dataclass(slots=True)
class Number(Tree):
    value: float


@dataclass(slots=True)
class Name(Tree):
    name: str


@dataclass(slots=True)
class Unary(Tree):
    operator: str
    operand: Tree


@dataclass(slots=True)
class Run(Tree):
    """Operands joined by operators of one precedence. Flat, so that a long sum is not deep."""

    operands: list[Tree]
    operators: list[str]
    operator_offsets: list[int]


class Arithmetic(Run):
    __slots__ = ()


class Comparison(Run):
    __slots__ = ()


class Logic(Run):
    __slots__ = ()


@dataclass(slots=True)
class Conditional(Tree):
    condition: Tree
    if_true: Tree
    if_false: Tree


@dataclass(slots=True)
class Call(Tree):
    function: str
    arguments: list[Tree]
    keywords: dict[str, Tree]


@dataclass(slots=True)
class ListOf(Tree):
    items: list[Tree]


@dataclass(slots=True)
class Index(Tree):
    sequence: Tree
    index: Tree


@dataclass(slots=True)
class Slice(Tree):
    sequence: Tree
    bounds: list[Tree | None]


@dataclass(slots=True)
class Loop:
    variable: str
    over: Tree
    filters: list[Tree]


@dataclass(slots=True)
class Comprehension(Tree):
    item: Tree
    loops: list[Loop]


def _children(tree: Tree) -> list[Tree]:
    match tree:
        case Unary():
            return [tree.operand]
        case Run():
            return tree.operands
        case Conditional():
            return [tree.if_true, tree.condition, tree.if_false]
        case Call():
            return [*tree.arguments, *tree.keywords.values()]
        case ListOf():
            return tree.items
        case Index():
            return [tree.sequence, tree.index]
        case Slice():
            return [tree.sequence, *(bound for bound in tree.bounds if bound)]
    return []


def references(tree: Tree, bound: frozenset[str] = frozenset()) -> Iterator[Name | Call]:
    """Every call, and every name that no loop binds, also in branches that are never unrolled."""
    if isinstance(tree, Call) or (isinstance(tree, Name) and tree.name not in bound):
        yield tree
    if isinstance(tree, Comprehension):
        for loop in tree.loops:
            yield from references(loop.over, bound)
            bound |= {loop.variable}
            for condition in loop.filters:
                yield from references(condition, bound)
        yield from references(tree.item, bound)
    for child in _children(tree):
        yield from references(child, bound)
