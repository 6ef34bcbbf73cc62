"""Tilts each step by a learned table, to approximate Doob's h-transform.

Let h(x) be the probability of reaching the target from x. If a step from x to y had the probability
P(x, y) h(y) / h(x), every chain would reach the target, with the answer for its likelihood ratio.
The rates of a race are tilted in just this way, with the table for h. Other draws are tilted one by
one, by what the pilot fitted to that law in each region. Every path stays possible, so a poor table
adds variance but no bias.
"""

import math
from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np

from simcore.errors import InvalidDocument
from simcore.lang.graph import Node, draws_of, substitute, substitute_into
from simcore.lowering.chain import Chain
from simcore.lowering.committor_lookup import CommittorLookup
from simcore.lowering.discrete_choices import (
    KNOT_GAP,
    KNOTS,
    DiscreteChoice,
    tilt_count,
    tiltable,
    variate_at,
)
from simcore.lowering.first_passage import first_passage
from simcore.lowering.problem import Problem
from simcore.lowering.table_lookup import TableLookup
from simcore.measures.forcing import rechosen
from simcore.measures.likelihood_ratio import LAST_REACH, Tilt, weighted_chain
from simcore.numerics.types import Reals
from simcore.protocols import MEASURES, Capability, Measure
from simcore.spec.guide import FOREIGN_GUIDE
from simcore.spec.packing import unpacked_reals

_LARGEST_LOG = 500.0
_LEAST_SLOPE = 0.01
# The most that the total rate may be raised. Where holding times follow it, their weights then have
# a tail of index 3; at twice the rate they would have no variance.
_MOST_HASTE, _MOST_UNTIMED_HASTE = 1.5, 16.0
_LEEWAY = 2.0  # on the haste that the passing of time calls for
_LOG_SCALES = {"exponential": (-7.0, 7.0), "normal": (-0.5, 2.0), "uniform": (-0.5, 2.0)}
# NumPy's own exp and log round differently from one processor to another.
_exp, _log = np.vectorize(math.exp), np.vectorize(math.log)


@MEASURES.register
class HTransform(Measure):
    """Tilts each step by the guide's `table`, under the scheme `learned`."""

    name, rank, needs = "table", 30, Capability.STEPS

    def apply(self, problem: Problem) -> Chain | None:
        if problem.method.scheme != "learned" or not (regions := problem.regions):
            return None
        if problem.dynamics.races:
            return weighted_chain(first_passage(problem), tilted_rates(problem, regions))
        nothing = Tilt({}, problem.time.graph.zero)
        return weighted_chain(first_passage(problem), with_table(nothing, problem, regions))

    def check(self, problem: Problem) -> None:
        table = problem.method.learned.table
        given = len(table.tilts) if table else 0
        if table and given and given != (needed := tilt_count(problem, table.by_quantiles)):
            detail = f"this model's step takes {needed} tilts and not {given}, {FOREIGN_GUIDE}"
            raise InvalidDocument.at("/method/guide/table/tilts", detail)


def tilted_rates(problem: Problem, regions: TableLookup | CommittorLookup) -> Tilt:
    """Returns the tilt that changes the rate r of a jump from x to y to r' = r h(y) / h(x).

    The factor is at least the guide's `least`, and the total is `_restrained`. With total rates R
    and R', the jump's likelihood ratio is (r / R) / (r' / R'). With a bound in time, a ctmc's
    holding time t is drawn at the rate R' too, and the ratio is (r / r') exp((R' - R) t).
    """
    graph, dynamics = problem.time.graph, problem.dynamics
    race, rates = DiscreteChoice(problem.jumps), problem.rates
    if not rates:
        return Tilt({}, graph.zero)
    known = regions.log_reach(graph.input(LAST_REACH))
    least, lifted = math.log(regions.least), []
    given_up, later = problem.given_up, {}
    if not dynamics.mean_duration:
        later = {problem.time: problem.time + 1.0, problem.steps: problem.steps + 1.0}
        if problem.horizon is not None:
            given_up |= problem.time + 1.0 > problem.horizon
    for rate, move in zip(rates, dynamics.moves, strict=True):
        reached, avoided, there = substitute(
            [problem.target.node, given_up, known], move.writes | later
        )
        if problem.returned:
            taken = {new: move.writes.get(cell, cell) for cell, new in dynamics.next.items()}
            avoided |= substitute([problem.returned], taken)[0]
        gain = reached.select(0.0, avoided.select(-math.inf, there)) - known
        lifted.append(rate * gain.clipped(least, _LARGEST_LOG).apply("exp"))
    is_timed = bool(dynamics.mean_duration and (problem.horizon is not None or dynamics.paused))
    decided, shrink, total = rechosen(race, rates, _restrained(problem, known, lifted, is_timed))
    usual = reduce(add, rates)
    slowing = usual / total
    if not is_timed:
        return Tilt(decided, (shrink / slowing).apply("log"))
    [wait] = draws_of([dynamics.duration])
    log_ratio = shrink.apply("log") + wait * (1.0 - slowing)
    if dynamics.paused:  # A paused step shows only that no jump came for so long.
        paused, duration = substitute([dynamics.paused, dynamics.duration], {wait: wait * slowing})
        log_ratio = paused.select((total - usual) * duration, log_ratio)
    return Tilt(decided | {wait: wait * slowing}, log_ratio)


def _restrained(problem: Problem, known: Node, lifted: list[Node], is_timed: bool) -> list[Node]:
    """Scales down what the rates gain, where their total R' is more than the guide can explain.

    If h were exact, R' - R would be the rate at which log h falls with time. A rough guide can have
    R' far above that. No chain would then stay as long as it should, or take another jump, and all
    paths that do would be missing from the estimate.
    """
    rates, time, one = problem.rates, problem.time, known.graph.one
    most = reduce(add, rates) * (_MOST_HASTE if is_timed else _MOST_UNTIMED_HASTE)
    if is_timed:
        total = reduce(add, lifted).apply("max", 1e-300)
        [soon] = substitute([known], {time: time + one / total})
        if soon is not known:
            most += (soon < known).select((known - soon) * total * _LEEWAY, 0.0)
        if problem.horizon is not None:
            most += one * _LEEWAY / (problem.horizon - time).apply("max", 1e-300)
    kept = [new.apply("min", old) for new, old in zip(lifted, rates, strict=True)]
    gains = [new - old for new, old in zip(lifted, kept, strict=True)]
    share = (most - reduce(add, kept)) / reduce(add, gains).apply("max", 1e-300)
    share = share.apply("min", 1.0)
    return [gain.apply("fma", share, old) for gain, old in zip(gains, kept, strict=True)]


def with_table(given: Tilt, problem: Problem, regions: TableLookup) -> Tilt:
    """Adds the table's tilts of the noise and discrete choices that `given` leaves as they are."""
    table = regions.table
    discrete_draws, noise = tiltable(problem) if table.tilts else ([], [])
    columns = map(unpacked_reals, table.tilts)
    tilted = _by_quantiles if table.by_quantiles else _by_scale_and_shift
    # A diffusion's tilt is one of its drift, so it shrinks with the step.
    ratio = (problem.dynamics.time_step or 1.0) / table.dt if table.dt else 1.0
    replacements, log_ratio = dict(given.replacements), given.log_ratio
    for draw in noise:
        new, more = tilted(draw, regions, columns, ratio)
        if draw not in given.replacements:
            replacements[draw], log_ratio = new, log_ratio + more
    for discrete in discrete_draws:
        chances = substitute_into(discrete.chances, replacements)
        logs = (next(columns).clip(math.log(table.least), _LARGEST_LOG) for _ in chances)
        lifted = [c * regions.nearest(_exp(f), 1.0) for c, f in zip(chances, logs, strict=True)]
        if discrete.outcomes[0].draw not in given.replacements:
            decided, shrink, total = rechosen(discrete, chances, lifted)
            replacements |= decided
            log_ratio += (shrink * total).apply("log")
    return Tilt(replacements, log_ratio)


def _by_scale_and_shift(
    draw: Node, regions: TableLookup, columns: Iterator[Reals], ratio: float
) -> tuple[Node, Node]:
    """Returns a draw's scaled and shifted variate, and its log likelihood ratio.

    An exponential E is only scaled, to s E, with the ratio s exp(E - s E). A uniform is tilted as a
    normal.
    """
    logs = (next(columns) * ratio).clip(*_LOG_SCALES[draw.op])
    scale, log_scale = regions.nearest(_exp(logs), 1.0), regions.nearest(logs, 0.0)
    if draw.op == "exponential":
        return draw * scale, log_scale + draw - draw * scale
    shift = regions.nearest((next(columns) * math.sqrt(ratio)).clip(-40, 40), 0.0)
    return _moved(draw, _normal_for(draw), scale, shift, log_scale)


def _by_quantiles(
    draw: Node, regions: TableLookup, columns: Iterator[Reals], ratio: float
) -> tuple[Node, Node]:
    """Returns a draw's variate under a piecewise linear map, and its log likelihood ratio.

    The map rises, moves each normal quantile in KNOTS by the table's shift, and is a plain shift
    beyond the outermost.
    """
    shifts = (np.column_stack([next(columns) for _ in KNOTS]) * math.sqrt(ratio)).clip(-40, 40)
    ends = np.maximum.accumulate(shifts + np.array(KNOTS) * (1 - _LEAST_SLOPE), axis=1)
    ends += np.array(KNOTS) * _LEAST_SLOPE
    slopes = np.pad(np.diff(ends) / KNOT_GAP, ((0, 0), (1, 1)), constant_values=1.0)
    offsets = np.hstack([ends[:, :1], ends]) - slopes * np.array([KNOTS[0], *KNOTS])
    old = _normal_for(draw)
    position = old.apply("fma", 1 / KNOT_GAP, 1 - KNOTS[0] / KNOT_GAP)
    part = position.apply("floor").clipped(0.0, len(KNOTS))
    scale, shift = regions.nearest(slopes, 1.0, part), regions.nearest(offsets, 0.0, part)
    return _moved(draw, old, scale, shift, regions.nearest(_log(slopes), 0.0, part))


def _normal_for(draw: Node) -> Node:
    return draw if draw.op == "normal" else draw.graph.draw("normal")


def _moved(draw: Node, old: Node, scale: Node, shift: Node, log_scale: Node) -> tuple[Node, Node]:
    """Returns the variate at the normal y = scale z + shift, and its log likelihood ratio.

    Here z is `old`, and the logarithm is log(scale) + (z**2 - y**2) / 2.
    """
    new = old.apply("fma", scale, shift)
    return variate_at(draw, new), ((old - new) * (old + new)).apply("fma", 0.5, log_scale)
