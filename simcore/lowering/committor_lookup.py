"""Reads a guide's log committor, which is an expression, as a table's lookup reads its entries."""

from simcore.lang.fast_math import with_fast_math
from simcore.lang.graph import Node, substitute
from simcore.lowering.scope import STATE, Place, Scope
from simcore.spec.guide import Committor

_LARGEST_LOG = 1e4


class CommittorLookup:
    """The log reach probability in every state, which the name `log_reach` then stands for.

    Its faults are left out, as a wrong value causes no bias.
    """

    def __init__(self, scope: Scope, guide: Committor) -> None:
        field = scope.parse("/method/guide/committor/of", guide.of, Place("a committor", STATE))
        [self.written] = substitute([scope.scalar(field).number], {}, keep_flags=False)
        self._value = with_fast_math(self.written).clipped(-_LARGEST_LOG, _LARGEST_LOG)
        self.log_chance, self.least = guide.log_chance, guide.least
        self.listed, self.features = scope.graph.true, list[Node]()
        scope.offer("log_reach", scope.build.plain(self._value))

    def log_reach(self, unlisted: Node | None = None) -> Node:
        return self._value
