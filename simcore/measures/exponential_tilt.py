"""Tilts every site of a step exponentially, by numbers that are read from one row of a table.

With the tilt t, a normal draw is shifted by t, an exponential or gamma one gets the rate 1 - t, and
a uniform one the density exp(t u). The chance of an outcome, or the rate of a jump, is multiplied
by exp(t). Whatever the model can do stays possible.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import reduce
from operator import add, mul

import numpy as np
from numpy.typing import NDArray

from simcore.lang.entries import Entries
from simcore.lang.graph import Node, draws_of, substitute, substitute_into
from simcore.lowering.discrete_choices import DiscreteChoice
from simcore.lowering.problem import Problem
from simcore.lowering.tilt_sites import TiltSites
from simcore.measures.forcing import rechosen
from simcore.measures.likelihood_ratio import Tilt
from simcore.numerics.types import Indices, Reals

# The least and the most tilt of each kind of site.
BOUNDS = {
    "normal": (-40.0, 40.0),
    "exponential": (-1e4, 0.999),
    "uniform": (-15.0, 15.0),
    "factor": (-40.0, 40.0),
}
_SLIGHTEST = 1e-4  # A uniform's tilt is divided by.
_LOGS_AT_ONCE = 8  # The product of so many choices' likelihood ratios cannot overflow.


def kinds_of(sites: TiltSites) -> NDArray[np.str_]:
    """Returns the key in `BOUNDS` of each column."""
    kinds = [noise.kind for noise in sites.noise]
    return np.array(kinds + ["factor"] * (sites.width - len(kinds)))


class TiltTable:
    """The tilts of some columns in each of `count` rows, of which the node `row` picks one.

    It starts with no tilt, and compiled code follows later writes.
    """

    def __init__(self, sites: TiltSites, columns: Indices, count: int, row: Node) -> None:
        self.sites, self.row, self._kinds = sites, row, kinds_of(sites)[columns]
        self._bounds = np.array([BOUNDS[kind] for kind in self._kinds]).T
        self._places = {column: place for place, column in enumerate(columns.tolist(), 2)}
        uniforms = columns[self._kinds == "uniform"].tolist()
        scaled = columns[self._kinds == "exponential"].tolist()
        self._shapes = np.array([sites.noise[column].shape for column in scaled])
        self._growths = {column: place for place, column in enumerate(uniforms, 2 + len(columns))}
        # A row has its edge, its part of the log likelihood ratio, and what the draws read.
        self._entries = Entries(np.zeros((count, 2 + len(columns) + len(uniforms))))
        self._entries.ends = -math.inf, math.inf
        self._rows = self._entries.array.reshape(count, -1)
        self.edge = self._at(0)

    def write(self, tilts: Reals, edges: Reals) -> None:
        """Sets the first rows. Each has an edge, for the caller's own use."""
        tilts, kinds = tilts.clip(*self._bounds), self._kinds
        factor, scaled, uniform = (kinds == kind for kind in ("factor", "exponential", "uniform"))
        slopes = np.where(abs(tilts[:, uniform]) < _SLIGHTEST, _SLIGHTEST, tilts[:, uniform])
        growths = _single(np.expm1(slopes))
        tilts[:, factor] = _single(np.exp(tilts[:, factor]))
        tilts[:, scaled] = 1 / (1 - tilts[:, scaled])
        tilts[:, uniform] = _single(np.log1p(growths))
        logs = (np.log(tilts[:, scaled]) * self._shapes).sum(axis=1) + np.log(
            growths / tilts[:, uniform]
        ).sum(axis=1)
        rows = np.column_stack([edges, np.rint(logs * 2**24) / 2**24, tilts, growths])
        self._rows[: len(rows)] = rows

    def _at(self, place: int) -> Node:
        return (self.row * float(self._rows.shape[1]) + float(place)).lookup(self._entries)

    def _of(self, column: int) -> Node | None:
        return self._at(self._places[column]) if column in self._places else None

    def of_draws(self, problem: Problem) -> Tilt:
        """Returns the tilt of the noise and the choices of a step, or of a static model's point."""
        made: dict[Node, Node] = {}
        dynamics, root = problem.dynamics, problem.time.graph.one
        if not dynamics.time_step:
            return Tilt(made, self._noise(made, root) + self._choices(made))
        # A jump may cut a diffusion's step short, and the tilt is one of its drift.
        log_ratio = self._choices(made)
        [root] = substitute_into([(dynamics.duration / dynamics.time_step).apply("sqrt")], made)
        return Tilt(made, log_ratio + self._noise(made, root))

    def _noise(self, made: dict[Node, Node], root: Node) -> Node:
        total = self._at(1) if (self._kinds != "normal").any() else root.graph.zero
        for column, (variate, draw) in enumerate(self.sites.noise):
            if not (tilt := self._of(column)):
                made[variate] = draw
            elif draw.op == "normal":
                made[variate] = draw + (shift := tilt * root)
                total = shift.apply("fma", shift.apply("fma", -0.5, -draw), total)
            elif draw.op != "uniform":
                made[variate] = draw * tilt
                total += draw - made[variate]
            else:
                log = (draw * self._at(self._growths[column])).apply("log1p")
                made[variate], total = (log / tilt).clipped(2.0**-1000, 1 - 2.0**-53), total - log
        return total

    def _choices(self, made: dict[Node, Node]) -> Node:
        column, ratios = len(self.sites.noise), list[Node]()
        for choice, pick in zip(self.sites.choices, self.sites.picks, strict=True):
            chances = substitute_into(choice.chances, made)
            factors = [None, *map(self._of, range(column, column := column + len(chances) - 1))]
            lifted = [c * f if f else c for c, f in zip(chances, factors, strict=True)]
            if any(factors) or pick is not choice.outcomes[0].draw:
                decided, shrink, total = rechosen(choice, chances, lifted, pick)
                made |= decided
                ratios += [shrink * total] if any(factors) else []
        groups = (ratios[i : i + _LOGS_AT_ONCE] for i in range(0, len(ratios), _LOGS_AT_ONCE))
        return reduce(add, (reduce(mul, g).apply("log") for g in groups), self.row.graph.zero)

    def of_race(self, problem: Problem) -> Tilt:
        """Returns the tilt of a race's rates. In continuous time, the problem's step must pause."""
        graph, dynamics = problem.time.graph, problem.dynamics
        race, rates = DiscreteChoice(problem.jumps), problem.rates
        factors = defaultdict[int, Node](lambda: graph.one)
        for column, branch in enumerate(self.sites.branches):
            if factor := self._of(column):
                factors[branch.jump] = branch.holds.select(factor, factors[branch.jump])
        lifted = [rate * factors[jump] for jump, rate in enumerate(rates)]
        decided, shrink, total = rechosen(race, rates, lifted)
        slowing = (usual := reduce(add, rates)) / total
        if not dynamics.paused:
            return Tilt(decided, (shrink / slowing).apply("log"))
        [wait] = draws_of([dynamics.duration])
        decided[wait] = wait * slowing
        paused, duration = substitute([dynamics.paused, dynamics.duration], {wait: decided[wait]})
        return Tilt(decided, (total - usual) * duration + paused.select(0.0, shrink.apply("log")))


def drawn_values(sites: TiltSites, made: dict[Node, Node]) -> list[Node]:
    """Returns each noise and the number of each choice's outcome, as a tilt has `made` them."""
    noise = [made[each.variate] for each in sites.noise]
    return [*noise, *(_outcome(choice, made) for choice in sites.choices)]


def _outcome(choice: DiscreteChoice, made: dict[Node, Node]) -> Node:
    if choice.is_whole:
        return (made[choice.outcomes[0].draw] * float(len(choice.outcomes))).apply("floor")
    return reduce(add, (made[o.so_far].select(0.0, 1.0) for o in choice.outcomes[:-1] if o.so_far))


def with_pause(problem: Problem, longest: Node) -> tuple[Problem, Node]:
    """Returns a ctmc whose steps end with no jump after `longest`, and the condition that one does.

    That changes no law, as holding times have no memory.
    """
    dynamics = problem.dynamics
    moves = dynamics.duration < longest
    paused = (~moves).select(1.0, 0.0) > 0.0
    dynamics = replace(
        dynamics,
        next={cell: paused.select(cell, new) for cell, new in dynamics.next.items()},
        duration=paused.select(longest, dynamics.duration),
        update_fault=~paused & dynamics.update_fault,
        paused=paused | dynamics.paused if dynamics.paused else paused,
    )
    return replace(problem, dynamics=dynamics, idle=paused), paused


def _single(values: Reals) -> Reals:
    """Rounds to single precision, as NumPy's functions round differently on each processor."""
    return values.astype(np.float32).astype(np.float64)
