"""Finds when a chain can come to the target, and when it mostly does."""

import math

import numpy as np
from scipy.special import logsumexp

from simcore.auto.strategies.steering.courses import Timed, timed
from simcore.auto.strategies.steering.fitting import Fitter
from simcore.engine.kernels.evaluator import Evaluator
from simcore.engine.simulator import TARGET
from simcore.errors import Intractable
from simcore.lang.graph import in_order
from simcore.lowering.chain import Chain
from simcore.lowering.constraints import Route
from simcore.lowering.first_passage import HORIZON_SLACK, first_passage_chain
from simcore.lowering.problem import Problem
from simcore.lowering.tilt_sites import clock_of, tick_of
from simcore.measures.focus_shares import last_moment
from simcore.measures.steering import COURSE, FOCUS
from simcore.methods.crude import Crude
from simcore.methods.tuning.pilot import Pilot
from simcore.spec.packing import unpacked_reals
from simcore.spec.plan import Plan
from simcore.stats.weights import relative

_SCOUTS, _SCOUTING_BUDGET = 256, 2e8
_SPANS = 6.0  # With no horizon, focus times first reach to so many times a long plain path.
_CHAINS = 512, 8192, 1e8  # the fewest and the most that are timed, and their modelled nanoseconds
_FEWEST_HITS = 30
_GROUPS = 12  # of each course's bins
_KEPT = 0.25  # of the shares, that stays as it was
_LATE, _TOO_MANY_LATE = 0.75, 2e-3  # the part of the span, and the share of the answer after it


def _timed_chain(problem: Problem) -> Chain:
    return first_passage_chain(problem, timed=True)


def plain_span(pilot: Pilot) -> tuple[float, bool]:
    """Returns the latest focus time on the problem's clock, and whether no path goes beyond it."""
    problem = pilot.problem
    if problem.is_static:
        return 1.0, True
    tick, clock = tick_of(problem), clock_of(problem)
    if problem.horizon is not None and clock is problem.time:
        is_cut = problem.dynamics.time_step is not None  # A diffusion's last step may be short.
        steps = problem.horizon / (tick or 1.0)
        steps = math.ceil(steps / HORIZON_SLACK) if is_cut else math.floor(steps * HORIZON_SLACK)
        if not (span := steps * tick if tick else problem.horizon):
            raise Intractable
        return span, True
    scouts = pilot.plain.other(_timed_chain) if clock is problem.time else pilot.plain
    population, before = scouts.start(min(_SCOUTS, pilot.most)), pilot.meter.steps
    affordable = _SCOUTING_BUDGET / len(population) / scouts.compiled.step_cost
    scouts.advance(population, TARGET, 2 ** max(round(math.log2(affordable)), 6))
    if np.isfinite(population.score).mean() > 0.05:
        raise Intractable
    length = 2 * (pilot.meter.steps - before) / len(population)
    if clock is problem.time:
        times = population.rows[:, scouts.compiled.column(clock.value)]
        times = times[np.isfinite(times) & (times > 0)]
        length = float(times @ times / times.sum()) if len(times) else 0.0
    if not length:
        raise Intractable
    span = float(f"{_SPANS * length:.2g}")
    return (math.ceil(span / tick) * tick if tick else span), False


def gate_of(pilot: Pilot, route: Route, span: float) -> tuple[float, float] | None:
    """Returns the first and the last focus time at which the route can hold, if it ever can."""
    problem = pilot.problem
    if problem.is_static:
        return 0.0, 1.0
    tick, clock = tick_of(problem), clock_of(problem)
    opens = max(problem.question.opens - tick, 0.0) if clock is problem.time else 0.0
    if not route.gates or not tick:
        return (opens, span) if opens < span else None
    steps = np.arange(1.0, round(span / tick) + 1)
    read = {node for node in in_order(route.gates) if node.op == "input"}
    if problem.time in read and clock is not problem.time:
        return opens, span
    gates = Evaluator([problem.steps, problem.time], route.gates, [], pilot.plain.watch)
    values = gates(np.column_stack([steps, steps, steps * tick]))
    if not len(steps := steps[(values > -1e-9 * tick).all(axis=1)]):
        return None
    return max(opens, float(steps[0] - 1) * tick), float(steps[-1]) * tick


def retimed(
    pilot: Pilot, fitter: Fitter, courses: list[Timed], plan: Plan
) -> tuple[list[Timed], bool]:
    """Runs the plan, and returns the courses with better shares, and whether those will do.

    The best share for a group of bins is in proportion to the root of the mean square that it
    contributes. A course whose hits come far from its focus time is fitted again there.
    """
    simulator = pilot.simulator_for(plan)
    count = int(np.clip(_CHAINS[2] / fitter.probe.path_cost, *_CHAINS[:2]))
    hits = Crude().run(simulator, plan.with_method(particles=min(count, pilot.most))).hits
    if len(hits) < _FEWEST_HITS or hits.log_weights is None:
        raise Intractable
    rows, weights = hits.population.rows[hits.places], relative(hits.log_weights)
    numbers, is_static = rows[:, simulator.compiled.column(COURSE)], pilot.problem.is_static
    focuses = np.full(len(rows), 0.5) if is_static else rows[:, simulator.compiled.column(FOCUS)]
    given = plan.method.learned.steering
    assert given
    logs = [unpacked_reals(course.times) for course in given.courses]
    shares = [np.exp(own - logsumexp(np.concatenate(logs))) for own in logs]
    wanted, is_settled = [], True
    for number, (each, own) in enumerate(zip(courses, shares, strict=True)):
        fit, is_own = each.fit, numbers == number
        places = (focuses[is_own] - fit.opens) / (fit.closes - fit.opens)
        bins = (places * (len(own) - bool(each.dwell))).astype(int).clip(0, len(own) - 1)
        if each.dwell:
            bins[focuses[is_own] == last_moment(given.courses[number], fitter.tick)] = len(own) - 1
        spread = 0.5 * np.cumsum(own) / own.sum() + 0.5 * np.linspace(0, 1, len(own))
        groups = (spread * _GROUPS * (1 - 1e-9)).astype(int)
        masses = np.bincount(groups, own)
        squares = np.bincount(groups[bins], weights[is_own] ** 2, len(masses))
        wanted.append(own * np.sqrt(squares / masses.clip(1e-300))[groups])
        if is_static or weights[is_own].sum() < 0.02 * weights.sum():
            continue
        order = np.argsort(places)
        middle = places[order][
            np.searchsorted(np.cumsum(weights[is_own][order]), weights[is_own].sum() / 2)
        ]
        focus = fit.opens + float(middle) * (fit.closes - fit.opens)
        is_short = (
            not fit.is_bounded
            and weights[is_own][places > _LATE].sum() > _TOO_MANY_LATE * weights.sum()
        )
        if is_short or (focus < fit.focus / 2 and not fitter.is_affine and not fit.is_bounded):
            fit.closes, is_settled = fit.closes * (2 if is_short else 1), False
            fit.focus = math.ceil(focus / fitter.tick) * fitter.tick if fitter.tick else focus
            fitter.improve(fit)
            if not fit.is_usable:
                raise Intractable
    if not is_settled:
        return [timed(fitter, each.fit) for each in courses], False
    total = sum(own.sum() for own in wanted)
    mixed = (
        _KEPT * old + (1 - _KEPT) * new / total for old, new in zip(shares, wanted, strict=True)
    )
    return [
        Timed(each.fit, np.log(own), each.dwell) for each, own in zip(courses, mixed, strict=True)
    ], True
