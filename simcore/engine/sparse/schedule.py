"""Divides a step with a large race into programs that do only what each jump changes.

A cell is of one of three sorts. Only some jumps write a sparse cell. The rates read a slow cell,
which changes under a condition that is known before the jump and seldom holds. Any other is busy,
as a clock is. Whatever reads only sparse and slow cells is cached. A step then runs `before`, the
winner's program, `fill` if a slow cell has changed, and `after`.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain as chained
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simcore.engine.codegen.draws import Draws
from simcore.engine.codegen.operations import as_numbers, cost_of
from simcore.engine.codegen.rolling import STOP, Assembler, copy_of
from simcore.engine.population import SCORE, STATE
from simcore.engine.sparse.cache import OPERATION_COST, RECORD_COST, Cache, Group
from simcore.engine.sparse.race import Cases, Race, race_in
from simcore.engine.sparse.trees import size_of, with_trees
from simcore.errors import Intractable, Watch
from simcore.lang.graph import Node, in_order, substitute, substitute_into
from simcore.lowering.chain import Chain

# In modelled nanoseconds: the loop's own work, one level of the search for the winner, and a draw.
_STEP_COST, _SEARCH_COST, _DRAW_COST = 10.0, 2.5, 1.0
_BEFORE, _AFTER, _MIXED, _LATE = 1, 2, 4, 8  # What a node reads: see `_reads`.


class Programs(NamedTuple):
    """The words of all programs, and where each begins."""

    words: NDArray[np.int64]
    before: int
    after: int
    renew: int  # It sets the slow cells, and goes on to fill the cache.
    fill: int
    jumps: NDArray[np.int64]


class Schedule:
    """The slots and the programs of one chain. It raises `Intractable` if they would not pay.

    The frame begins with the chain's row. `cost` is that of a step and `fill_cost` that of taking a
    chain up, in modelled nanoseconds; the first must be below `most_cost`.
    """

    def __init__(self, chain: Chain, most_cost: float) -> None:
        self.graph = graph = chain.stuck.graph
        step = chain.step
        *state, score, fault = substitute(
            as_numbers([*step.state, step.score, step.fault]), {}, keep_flags=False
        )
        if not (race := race_in([*state, score, fault])):
            raise Intractable
        self.draws, self.can_fault = Draws(step.draws), fault is not graph.zero
        self.width = STATE + len(chain.cells)
        self._homes = {cell: STATE + place for place, cell in enumerate(chain.cells)}
        self._slots = self.width + len(self.draws)
        self.uniform = self.width + self.draws.places[race.draw]
        self._divide(race, dict(zip(chain.cells, state, strict=True)), score, fault)
        self._price(most_cost)

    def _divide(self, race: Race, new: dict[Node, Node], score: Node, fault: Node) -> None:
        """Sorts the cells, and rewrites the step over the cache and the jumps' own values."""
        graph, homes = self.graph, self._homes
        writes = {c: found for c, value in new.items() if (found := race.written(c, value))}
        slow = {c: v for c, v in new.items() if v.op == "select" and c in v.args[1:]}
        in_rates = set(in_order(race.rates)) - writes.keys()
        slow = {c: value for c, value in slow.items() if c in in_rates}
        fixed = {cell for cell, value in new.items() if value is cell}
        busy = {
            c: value for c, value in new.items() if not (c in writes or c in slow or c in fixed)
        }
        later = {new[cell]: graph.input(f"{cell.value} after") for cell in (*writes, *slow)}
        picks = _picks(race, [*busy.values(), score, fault], later)
        stand_ins = {node: graph.input(f"pick {place}") for place, node in enumerate(picks)}
        total = graph.intern("sum of", tuple(race.rates))
        early = {race.total: total}
        changes = early | later | {n: s > 0.0 if n.is_truth else s for n, s in stand_ins.items()}
        ends = substitute_into([*busy.values(), score, fault], changes)
        renewed = substitute_into([*slow.values()], early)
        is_renewed = graph.any(~v.equals(c) for c, v in zip(slow, renewed, strict=True))
        usual = substitute_into(as_numbers([cases.usual for cases in picks.values()]), early)
        firsts = [*usual, *renewed, is_renewed.select(1.0, 0.0)]
        by_jump = defaultdict[int, dict[Node, Node]](dict)
        targets = [*writes.items(), *((stand_ins[n], cases.by_jump) for n, cases in picks.items())]
        for target, values in targets:
            for jump, value in values.items():
                number = value.select(1.0, 0.0) if value.is_truth else value
                [by_jump[jump][target]] = substitute_into([number], early)

        flags = dict.fromkeys([*writes, *slow], _BEFORE) | dict.fromkeys(fixed, 0)
        flags |= dict.fromkeys(later.values(), _AFTER) | dict.fromkeys(stand_ins.values(), _LATE)
        own = [value for values in by_jump.values() for value in values.values()]
        reads = _reads([total, *ends, *firsts, *own], flags)
        if reads[total] & ~_BEFORE or not reads.keys().isdisjoint(race.places):
            raise Intractable
        if any(reads[node] & (_AFTER | _LATE) for node in (*firsts, *own)):
            raise Intractable

        def is_cached(node: Node) -> bool:
            return reads[node] in (0, _BEFORE, _AFTER)

        cached = _frontier([*ends, *firsts], in_order([*ends, *firsts], lambda n: not is_cached(n)))
        cached = [node for node in cached if is_cached(node) and not node.is_constant]
        back = {later[new[cell]]: cell for cell in (*writes, *slow)}
        self._total, *kept = with_trees(substitute([total, *cached], back))
        cells = {cell: homes[cell] for cell in (*writes, *slow, *fixed)}
        self._cache = cache = Cache([self._total, *kept], cells, self._slots)
        homes |= cache.homes | {draw: self.width + i for draw, i in self.draws.places.items()}
        if any(node.is_constant for node in kept):
            raise Intractable
        homes |= {node: homes[same] for node, same in zip(cached, kept, strict=True)}
        homes[total], self._slots = homes[self._total], cache.slots
        self.tree, self.size = cache.trees[self._total], size_of(self._total)

        # What `after` reads of the state before the jump is computed or copied by `before`.
        late = in_order(
            ends, lambda node: node not in homes and bool(reads[node] & (_AFTER | _LATE))
        )
        carried = [n for n in _frontier(ends, late) if not n.is_constant]
        carried = [n for n in carried if not reads[n] & (_AFTER | _LATE)]
        carried = [n for n in carried if n not in homes or reads[n] == _BEFORE]
        held = {node: graph.input(f"held {place}") for place, node in enumerate(carried)}
        self.renews, self.fault = self._slot(), self._slot()
        homes |= {node: self._slot() for node in (*stand_ins.values(), *held.values())}
        renewals = [self._slot() for _ in slow]
        first_slots = [*(homes[s] for s in stand_ins.values()), *renewals, self.renews]
        self._before = self._assignment(
            [*zip(first_slots, firsts, strict=True)]
            + [(homes[held[n]], n.select(1.0, 0.0) if n.is_truth else n) for n in carried]
        )
        reading = {node: cell > 0.0 if node.is_truth else cell for node, cell in held.items()}
        ends = substitute(ends, {node: node for node in cached} | reading)
        slots = [*(homes[cell] for cell in busy), SCORE, self.fault]
        self._after = self._assignment(zip(slots, ends, strict=True))
        self._renew = []
        for cell, slot in zip(slow, renewals, strict=True):
            homes[source := graph.input(f"{cell.value} renewed")] = slot
            self._renew += self._assignment([(homes[cell], source)])
        self._by_jump = [by_jump.get(jump, {}) for jump in range(len(race.rates))]

    def _price(self, most_cost: float) -> None:
        """Finds what each jump changes, and stops as soon as that is too much on average."""
        shared = cost_of([*self._before, *self._after]) * OPERATION_COST + 3 * RECORD_COST
        self.cost = _STEP_COST + shared + _SEARCH_COST * self.size.bit_length()
        self.cost += _DRAW_COST * len(self.draws)
        self._jumps: list[tuple[list[Node], list[Group]]] = []
        count, spent = len(self._by_jump), 0.0
        for values in self._by_jump:
            order = self._assignment((self._homes[cell], v) for cell, v in values.items())
            groups = sorted(self._cache.reached_by(values), key=lambda group: group.rank)
            spent += cost_of(order) * OPERATION_COST + sum(group.cost for group in groups)
            self._jumps.append((order, groups))
            if self.cost + spent / min(len(self._jumps) + 16, count) > most_cost:
                raise Intractable
        self.cost, self.fill_cost = self.cost + spent / count, self._cache.fill_cost

    def _slot(self) -> int:
        self._slots += 1
        return self._slots - 1

    def _assignment(self, values: Iterable[tuple[int, Node]]) -> list[Node]:
        """Returns the operations that compute all the values, and then put each in its slot."""
        homes, pairs = self._homes, [*values]
        read = [copy_of(v, "read") if v in homes or v.is_constant else v for _, v in pairs]
        order = [node for node in in_order(read, lambda node: node not in homes) if node.args]
        stores = {copy_of(v, ("to", slot)): slot for v, (slot, _) in zip(read, pairs, strict=True)}
        homes |= stores
        return [*order, *stores]

    def programs(self, watch: Watch) -> Programs:
        """Compiles the programs, which are valid while the schedule lives."""
        cache, self._assembler = self._cache, Assembler(1, self._homes, {}, self._slots)
        assembler = self._assembler
        updates = {group: cache.updates(group, assembler) for group in cache.groups}
        shared = [assembler.records(order) for order in (self._before, self._after, self._renew)]
        own = [assembler.records(order) for order, _ in self._jumps]
        stop, fill, before, after, renew, *rest = assembler.linked(
            [[STOP], cache.fill(updates), *shared, *own, *updates.values()], watch
        )
        words_of = dict(zip(updates, rest[len(own) :], strict=True))
        programs = [before + stop, after + stop, renew, fill + stop]
        for words, (_, groups) in zip(rest, self._jumps, strict=False):
            programs.append([*words, *chained(*(words_of[group] for group in groups)), *stop])
        starts = np.cumsum([0, *map(len, programs[:-1])])
        self.blank = np.zeros(assembler.slots)
        self.blank[[*cache.spare]] = [*cache.spare.values()]
        all_words = np.fromiter(chained.from_iterable(programs), np.int64)
        return Programs(all_words, *starts[:4].tolist(), starts[4:])  # type: ignore[call-arg]


def _picks(race: Race, roots: list[Node], known: dict[Node, Node]) -> dict[Node, Cases]:
    """Returns the outermost nodes under the roots that depend on the winner by cases."""
    picks: dict[Node, Cases] = {}

    def goes_on(node: Node) -> bool:
        if node in known or node in picks or node is race.total:
            return False
        if cases := race.cases(node):
            picks[node] = cases
        return not cases

    in_order(roots, goes_on)
    return picks


def _reads(roots: list[Node], flags: dict[Node, int]) -> dict[Node, int]:
    """Says what each node reads: cached cells before or after the jump, picks, or anything else."""
    reads: dict[Node, int] = {}
    for node in in_order(roots):
        found = 0 if node.args or node.is_constant else flags.get(node, _MIXED)
        for arg in node.args:
            found |= reads[arg]
        reads[node] = found
    return reads


def _frontier(roots: list[Node], inner: list[Node]) -> list[Node]:
    """Returns the nodes outside `inner` that are roots, or that one of those reads."""
    inside = set(inner)
    read = chained(roots, (arg for node in inner for arg in node.args))
    return [node for node in dict.fromkeys(read) if node not in inside]
