"""Finds the mean slopes of some outputs of a graph in its inputs, around a sample of points.

A slope is a secant over about one standard deviation, so it sees guards and thresholds, which a
derivative would not. Inputs that no output shares are moved together (Curtis, Powell and Reid
1974). A node that reads many inputs, as a long sum does, would keep them all apart. So the graph is
cut there, and that aggregate is both an output and an input.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simcore.engine.kernels.evaluator import Evaluator
from simcore.engine.simulator import Simulator
from simcore.errors import Intractable
from simcore.lang.graph import Node, in_order, substitute, substitute_into
from simcore.lowering.linearity import is_linear_in
from simcore.numerics.types import Indices, Mask, Reals, Sparse

_MOST_SOURCES = 12
_MOST_DENSE, _MOST_WORDS = 40_000, 20_000_000  # entries of a matrix
_EXACT = 1e-7  # Slopes that differ by less than this, relatively, are the same.
# In modelled nanoseconds: one operation of the graph, one number through NumPy, and one call.
_OPERATION_COST, _NUMBER_COST, _CALL_COST = 1 / 40, 6.0, 1e5


class Variable(NamedTuple):
    """An input to move. If it numbers an outcome, it moves from `outcome` to the next."""

    column: int
    outcome: int = -1


@dataclass(frozen=True)
class Secants:
    """The mean slopes around one group of points, with the means of its variables and outputs."""

    entries: Reals
    variables: Reals
    outputs: Reals
    nearby: Reals  # the mean outputs with any one input moved, among those that read it

    def towards(self, other: "Secants", share: float) -> "Secants":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Secants(*(own + share * (theirs - own) for own, theirs in pairs))


class Jacobian:
    """The slopes of the outputs in the variables, with the aggregates eliminated."""

    def __init__(self, direct: Sparse, through: Sparse, onward: Reals) -> None:
        self.direct = direct  # It leaves out what passes through aggregates.
        self._parts: tuple[Sparse | Reals, Sparse, Reals] = (
            direct.T.tocsr(),
            through.T.tocsr(),
            onward,
        )
        if np.prod(direct.shape) <= _MOST_DENSE:
            self._parts = (direct.toarray() + through @ onward).T, through, onward[:0]

    def pulled(self, seeds: Reals) -> Reals:
        """Returns the slopes of the sum of the outputs, each weighted by its seed."""
        direct, through, onward = self._parts
        slopes = direct @ seeds
        return np.asarray(slopes + onward.T @ (through @ seeds) if len(onward) else slopes)


class Linearisation:
    """The compiled outputs of a graph, and the pattern of their slopes in the `variables`.

    `is_affine` stays true while every slope is the same at all points. `lows` and `highs` bound the
    inputs that have been seen, which no secant leaves, and `reached` the outputs. If the outputs
    were derived from others that a user has `written`, only the operations in those are watched.
    """

    def __init__(
        self,
        like: Simulator,
        inputs: list[Node],
        variables: list[Variable],
        outputs: list[Node],
        written: list[Node] | None = None,
    ) -> None:
        self._like, self.shape = like, (len(outputs), len(variables))
        outputs = substitute(outputs, {}, keep_flags=False)
        movers = [inputs[variable.column] for variable in variables]
        aggregates, read, switches, curves = _cut(outputs, movers)
        if written:
            *_, switches, curves = _cut(substitute(written, {}, keep_flags=False), movers)
        self._wholes = Evaluator(inputs, [*aggregates, *switches, *curves], [], like.watch)
        columns = {node: column for column, node in enumerate(inputs)}
        bends = [*switches.values(), *curves.values()]
        self._bent_by = np.array([columns[v] if v else -1 for v in bends], np.intp)
        self._bends = np.full((2, len(bends)), [[np.inf], [-np.inf]])
        stand_ins = [node.graph.input(f"aggregate {i}") for i, node in enumerate(aggregates)]
        new = {n: s > 0.5 if n.is_truth else s for n, s in zip(aggregates, stand_ins, strict=True)}
        inner = [
            substitute([n], {a: substitute_into([a], new)[0] for a in n.args})[0]
            for n in aggregates
        ]
        cut = [*substitute_into(outputs, new), *inner]
        self._cut = Evaluator([*inputs, *stand_ins], cut, [], like.watch)
        self._count, self._wholes_count = len(inputs) + len(aggregates), len(aggregates)
        moved = [*variables, *map(Variable, range(len(inputs), self._count))]
        self._columns, self._outcomes = np.array(moved, np.intp).reshape(-1, 2).T
        sources, places = [*inputs, *aggregates], dict[Node, list[int]]()
        for place, variable in enumerate(moved):
            places.setdefault(sources[variable.column], []).append(place)
        pattern = [[p for source in each for p in places[source]] for each in read]
        self._rows = np.repeat(np.arange(len(cut)), [*map(len, pattern)])
        self._places = np.array([place for row in pattern for place in row], np.intp)
        colours = _coloured(pattern, len(moved))
        self._groups = [
            (np.flatnonzero(colours == colour), np.flatnonzero(colours[self._places] == colour))
            for colour in range(colours.max(initial=-1) + 1)
        ]
        self.cost = (
            2
            * (len(self._groups) + 1)
            * (self._cut.cost * _OPERATION_COST + (self._count + len(cut)) * _NUMBER_COST)
        )
        self.lows, self.highs = np.full(self._count, np.inf), np.full(self._count, -np.inf)
        self.reached = np.full((2, len(outputs)), [[np.inf], [-np.inf]])
        self._is_whole = np.ones(self._count, bool)
        self._is_either = np.ones(self._count, bool)  # It has only had its two extreme values.
        self._first: Secants | None = None
        self.is_affine = self.is_homogeneous = True

    @property
    def has_seen_all(self) -> bool:
        """Says whether every operation that is not linear has had more than one value.

        One that has not, such as a rare switch, may hide a way that no slope shows.
        """
        return bool(((self._bends[0] < self._bends[1]) | self._is_covered).all())

    def is_exact(self, closed: Indices) -> bool:
        """Says whether the outputs are affine everywhere, and not only where they were seen.

        The inputs in the columns `closed` are known to stay within the ranges that have been seen.
        """
        bounded = np.append(closed, self._columns[self._outcomes >= 0])
        return self.is_homogeneous and bool(
            (self._is_covered & np.isin(self._bent_by, bounded)).all()
        )

    @property
    def _is_covered(self) -> Mask:
        """Says of each operation whether it reads one input, and secants took its every value."""
        is_listed = self._is_either & self._is_whole & (self.highs - self.lows == 1)
        is_listed[self._columns[self._outcomes >= 0]] = True
        is_covered = (self._bent_by >= 0) & is_listed[self._bent_by]
        # Two whole values may be the first of a count, unless each gives the operation another.
        corners = self._wholes(_rows(np.array([self.lows, self.highs])))[:, self._wholes_count :]
        is_outcome = np.isin(self._bent_by, self._columns[self._outcomes >= 0])
        return np.asarray(is_covered & (is_outcome | (corners[0] != corners[1])))

    def forget(self) -> None:
        """Judges afresh whether the outputs are affine, as secants in wrong ranges may mislead."""
        self._first, self.is_affine, self.is_homogeneous = None, True, True

    def admit(self, columns: Indices, lows: Reals, highs: Reals) -> None:
        """Gives a range to those of the inputs that have had only one value so far."""
        is_fixed = ~(self.lows[columns] < self.highs[columns]) & (lows <= highs)
        columns = columns[is_fixed]
        self.lows[columns] = np.minimum(self.lows[columns], lows[is_fixed])
        self.highs[columns] = np.maximum(self.highs[columns], highs[is_fixed])

    def observe(self, points: Reals) -> Reals:
        """Notes the ranges of the points, and returns them with their aggregates."""
        made = self._wholes(_rows(points))
        aggregates, bends = np.hsplit(made, [self._wholes_count])
        self._bends = _widened(self._bends, bends)
        points = np.nan_to_num(np.hstack([points, aggregates])).clip(-1e100, 1e100)
        lows, highs = np.minimum(self.lows, points.min(0)), np.maximum(self.highs, points.max(0))
        self._is_either &= ~(self.lows < self.highs) | ((lows == self.lows) & (highs == self.highs))
        self._is_either &= ((points == lows) | (points == highs)).all(axis=0)
        self._is_whole &= (points == np.rint(points)).all(axis=0)
        self.lows, self.highs = lows, highs
        return np.asarray(points)

    def around(self, groups: Reals, most: int) -> list[Secants]:
        """Returns the secants for each group of points, from the first `most` of its points."""
        count, size, _ = groups.shape
        points = self.observe(groups.reshape(count * size, -1)).reshape(count, size, -1)
        lows, highs = self._ends(points[:, :most], points.std(axis=1, keepdims=True))
        points = points[:, :most]
        self._like.meter.cost += self.cost * count * points.shape[1] + _CALL_COST * len(
            self._groups
        )
        rows = _rows(points.reshape(-1, self._count))
        outputs = self._evaluated(rows, count).mean(axis=1)
        entries, nearby = np.zeros((count, len(self._rows))), outputs.copy()
        for members, chosen in self._groups:
            self._like.watch()
            ends, columns = [], 1 + self._columns[members]
            for values in (lows, highs):
                rows[:, columns] = values[:, :, members].reshape(len(rows), -1)
                ends.append(self._evaluated(rows, count)[:, :, self._rows[chosen]])
            rows[:, columns] = points[:, :, columns - 1].reshape(len(rows), -1)
            rises, runs = ends[1] - ends[0], (highs - lows)[:, :, self._places[chosen]]
            entries[:, chosen] = slopes = rises.sum(axis=1) / runs.sum(axis=1)
            nearby[:, self._rows[chosen]] += (ends[0] + ends[1]).mean(axis=1) / 2
            if self.is_affine:
                slack = _EXACT * abs(rises) + 1e-12 * abs(ends[0])
                self.is_affine = bool((abs(rises - slopes[:, None] * runs) <= slack).all())
        nearby /= 1 + np.bincount(self._rows, minlength=outputs.shape[1])
        values = points[:, :, self._columns]
        means = np.where(self._outcomes < 0, values, values > self._outcomes).mean(axis=1)
        found = [*map(Secants, entries, means, outputs, nearby)]
        self._compare(found)
        return found

    def _evaluated(self, rows: Reals, count: int) -> Reals:
        values = self._cut(rows)
        if not np.isfinite(values).all():
            values, self.is_affine = np.where(np.isfinite(values), values, 0.0), False
        self.reached = _widened(self.reached, values[:, : self.shape[0]])
        return values.reshape(count, -1, values.shape[1])

    def _ends(self, points: Reals, spreads: Reals) -> tuple[Reals, Reals]:
        """Returns where each variable's secant begins and ends, for each point."""
        ranges = self.highs - self.lows
        is_fixed = ranges == 0
        ranges = np.where(is_fixed, np.where(self._is_whole, 1.0, 0.01 * abs(self.highs)), ranges)
        steps = np.where(self._is_whole, np.rint(spreads).clip(1), spreads.clip(1e-3 * ranges))
        steps = np.where(self._is_either | is_fixed, ranges, steps)
        lows = (points - steps).clip(self.lows)[:, :, self._columns]
        highs = (points + steps).clip(max=self.lows + ranges)[:, :, self._columns]
        is_outcome: Mask = self._outcomes >= 0
        return np.where(is_outcome, self._outcomes, lows), np.where(
            is_outcome, self._outcomes + 1, highs
        )

    def _compare(self, found: list[Secants]) -> None:
        """Notes whether the slopes, and then the constant terms, are those found first."""
        first = self._first = self._first or found[0]
        for each in found:
            self.is_affine &= np.allclose(each.entries, first.entries, rtol=1e-6, atol=0)
            terms = first.entries * (each.variables - first.variables)[self._places]
            rises = np.bincount(self._rows, terms, len(first.outputs))
            slack = 1e-6 * (np.bincount(self._rows, abs(terms), len(rises)) + abs(first.outputs))
            self.is_homogeneous &= bool((abs(each.outputs - first.outputs - rises) <= slack).all())
        self.is_homogeneous &= self.is_affine

    def jacobian(self, secants: Secants) -> Jacobian:
        outputs, variables = self.shape
        shape = len(secants.outputs), len(self._columns)
        whole = sparse.csr_array((secants.entries, (self._rows, self._places)), shape=shape)
        whole.eliminate_zeros()
        direct, through = whole[:outputs, :variables], whole[:outputs, variables:]
        if not len(used := np.unique(through.indices)):
            return Jacobian(direct, through[:, used], np.zeros((0, variables)))
        count = through.shape[1]
        if len(used) * max(count, variables) > _MOST_WORDS:
            raise Intractable
        picked = np.zeros((count, len(used)))
        picked[used, np.arange(len(used))] = 1.0
        inner = (sparse.eye_array(count) - whole[outputs:, variables:]).T.tocsc()
        weights = sparse.linalg.splu(inner, permc_spec="NATURAL").solve(picked)
        return Jacobian(direct, through[:, used], (whole[outputs:, :variables].T @ weights).T)


def _widened(ranges: Reals, values: Reals) -> Reals:
    """Returns the least and the most of each column, among the ranges so far and the values."""
    return np.array(
        [np.fmin(ranges[0], values.min(axis=0)), np.fmax(ranges[1], values.max(axis=0))]
    )


def _rows(points: Reals) -> Reals:
    """Returns the points after a column for the random stream, which is not read."""
    return np.hstack([np.zeros((len(points), 1)), points])


class _Cut(NamedTuple):
    """A graph that has been cut at its aggregates."""

    aggregates: list[Node]
    sources: list[frozenset[Node]]  # of each output, and then of each aggregate
    # These map each operation that is not linear to its one variable, or to None if it has more.
    switches: dict[Node, Node | None]  # It holds conditions, such as the side of a corner.
    curves: dict[Node, Node | None]


def _cut(outputs: list[Node], variables: list[Node]) -> _Cut:
    sources = {node: frozenset([node]) for node in variables}
    aggregates, varying, nothing = dict[Node, frozenset[Node]](), set(variables), frozenset[Node]()
    switches, curves = dict[Node, Node | None](), dict[Node, Node | None]()
    plain = frozenset(variables)
    for node in in_order(outputs):
        if node in sources:
            continue
        read = [found for arg in node.args if (found := sources[arg])]
        sources[node] = own = read[0] if len(read) == 1 else nothing.union(*read)
        if not own:
            continue
        if not is_linear_in(node, varying):
            variable = next(iter(own)) if len(own) == 1 and own <= plain else None
            if node.op in ("min", "max", "abs", "select") or node.is_truth:
                side = node if node.is_truth else node.args[0]
                side = side if side.is_truth else node.equals(side)
                switches[side] = switches.get(side, variable) and variable
            else:
                curves[node] = variable
        varying.add(node)
        if len(own) > _MOST_SOURCES:
            aggregates[node], sources[node] = own, frozenset([node])
    read = [*(sources[node] for node in outputs), *aggregates.values()]
    return _Cut([*aggregates], read, switches, curves)


def _coloured(pattern: list[list[int]], count: int) -> Indices:
    """Returns a colour for each variable, such that no row of the pattern has one twice."""
    rows_of: list[list[int]] = [[] for _ in range(count)]
    for row, places in enumerate(pattern):
        places.sort()
        for place in places:
            rows_of[place].append(row)
    taken, colours = [0] * len(pattern), np.full(count, -1)
    for place, rows in enumerate(rows_of):
        barred = 0
        for row in rows:
            barred |= taken[row]
        free = ~barred & (barred + 1)
        for row in rows:
            taken[row] |= free
        colours[place] = free.bit_length() - 1 if rows else -1
    return colours
