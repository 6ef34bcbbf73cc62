"""Steers each chain along a likeliest path, so that it comes to the target at a time drawn for it.

A course is one route to the target, with margins g and multipliers a. A chain draws a course and a
focus time. Its tilts depend on the lag, which is the time left until then, and they approximate the
law that is weighted by exp(a . g) at that moment. `focus_shares` then divides each hit among all
courses and times, which makes the estimate unbiased whatever the guide holds.
"""

import math
from dataclasses import replace
from functools import reduce
from itertools import accumulate
from operator import add

import numpy as np

from simcore.errors import InvalidDocument
from simcore.lang.entries import Entries
from simcore.lang.graph import Node, in_order, substitute
from simcore.lowering.chain import Arrival, Chain
from simcore.lowering.constraints import routes_to_target
from simcore.lowering.first_passage import first_passage, first_passage_chain
from simcore.lowering.problem import Problem
from simcore.lowering.stepping import Stepping
from simcore.lowering.tilt_sites import TiltSites, clock_of, tick_of, tilt_sites
from simcore.lowering.unrolled_path import unrolled_path
from simcore.measures.exponential_tilt import TiltTable, drawn_values, with_pause
from simcore.measures.focus_shares import FocusShares, last_moment
from simcore.measures.likelihood_ratio import Tilt, weighted_chain
from simcore.measures.mixture_proposal import path_chain
from simcore.measures.overlay import with_cells
from simcore.numerics.types import Reals
from simcore.protocols import MEASURES, Capability, Measure
from simcore.spec.guide import FOREIGN_GUIDE
from simcore.spec.packing import unpacked, unpacked_reals
from simcore.spec.steering import Course, Steering

KNOT, FOCUS, COURSE = "steering knot", "focus time", "course"  # the names of cells
_PAST, _OWN = "mass of past focus times", "log mass of the focus time"
_LARGEST_LOG = 600.0
_LEAST_SHARE = 1e-10  # A uniform draw could not choose a bin with much less.


@MEASURES.register
class Steered(Measure):
    """Tilts each step, or a static model's point, by the guide's `steering`."""

    name, rank, needs = "steering", 15, Capability.TILTING

    def apply(self, problem: Problem) -> Chain | None:
        guide = problem.method.learned.steering
        if problem.method.scheme != "learned" or not guide:
            return None
        build = _static_chain if problem.is_static else _stepping_chain
        return build(problem, tilt_sites(problem), guide)

    def check(self, problem: Problem) -> None:
        if not (guide := problem.method.learned.steering):
            return
        sites, routes = tilt_sites(problem), routes_to_target(problem)
        fits = (guide.width, len(guide.centres)) == (sites.width, len(sites.features))
        marks = len(sites.features) or len(sites.noise) + len(sites.choices)
        for course in guide.courses:
            fits &= len(course.side) in (0, 1 + marks)
            fits &= course.route < len(routes) and (course.values is None) == problem.is_static
            fits = fits and len(course.multipliers) == len(routes[course.route].margins)
        if not (fits and can_be_steered(problem)):
            detail = f"this model has other draws, cells or routes, {FOREIGN_GUIDE}"
            raise InvalidDocument.at("/method/guide/steering", detail)


def can_be_steered(problem: Problem) -> bool:
    """Says whether the model's draws are known, and pauses would not change its count of steps."""
    dynamics = problem.dynamics
    if dynamics.plugin or not dynamics.mean_duration:
        return not dynamics.plugin
    roots = [problem.target.node, problem.avoid.node, *dynamics.next.values()]
    return problem.steps not in in_order(roots)


def steered_step(
    problem: Problem, table: TiltTable, until: Node | None = None
) -> tuple[Problem, Tilt, Node]:
    """Returns the problem with its pauses, the tilt of its step, and the table's row after that.

    The row falls by one when the lag falls to the row's edge. A ctmc pauses then, and at `until`.
    """
    dynamics, clock = problem.dynamics, clock_of(problem)
    boundary = problem.time.graph.input(FOCUS) - table.edge
    if dynamics.mean_duration:
        end = boundary.apply("min", until) if until else boundary
        problem, passes = with_pause(problem, (end - clock).apply("max", 0.0))
        passes = passes & (boundary <= until) if until else passes
    else:
        passes = Stepping(problem).new[clock] >= boundary
    tilt = table.of_race(problem) if dynamics.races else table.of_draws(problem)
    return problem, tilt, passes.select(table.row - 1.0, table.row)


def knot_rows(lags: Reals, tilts: Reals) -> tuple[Reals, Reals]:
    """Returns a course's rows and their edges, with no tilt after the focus or before `lags`."""
    return np.pad(tilts, ((1, 1), (0, 0))), np.array([-math.inf, 0.0, *lags])


def _stepping_chain(problem: Problem, sites: TiltSites, guide: Steering) -> Chain:
    graph, clock = problem.time.graph, clock_of(problem)
    knot, focus, course = map(graph.input, (KNOT, FOCUS, COURSE))
    knots = [_on_ticks(problem, sites, guide, each) for each in guide.courses]
    table = _table(sites, guide, [knot_rows(*each) for each in knots], knot)
    paused, tilt, next_knot = steered_step(problem, table)
    plain = first_passage(paused)
    features = [feature.node for feature in sites.features]
    model, exponents = plain.model, _sided(guide, _exponents(problem, guide), features)

    first_course, first_focus, log_density = _drawn_focus(problem, guide)
    # One search finds the first row, among the edges of all courses set end to end.
    span = 2 * max(
        max(lags[-1], c.closes) for c, (lags, _) in zip(guide.courses, knots, strict=True)
    )
    keys = [place * span + np.array([-span / 4, 0, *lags]) for place, (lags, _) in enumerate(knots)]
    first_knot = (first_course * span + first_focus).position_in(Entries(np.concatenate(keys)))
    model.first |= {course: first_course, focus: first_focus, knot: first_knot}
    model.new |= {course: course, focus: focus, knot: next_knot}

    now, later = clock, model.new[clock]
    # A ctmc is in one state throughout a step. Any other model counts as being where it ends.
    held = exponents if problem.dynamics.mean_duration else model.after(exponents)
    gains, tick = [], tick_of(problem)
    for each, exponent in zip(guide.courses, held, strict=True):
        width = (later.apply("min", each.closes) - now.apply("max", each.opens)).apply("max", 0.0)
        last = last_moment(each, tick)
        width += ((now < last) & (later >= last)).select(each.dwell, 0.0)
        gains.append(width * exponent.apply("exp"))
    past, own = model.add(_PAST, reduce(add, gains)), model.add(_OWN, graph.zero)
    model.new[own] = ((now < focus) & (focus <= later)).select(_of_course(course, held), own)
    chain = weighted_chain(plain, tilt, -log_density)
    read = [clock, course, focus, past, own, *exponents, *features]
    return replace(chain, arrival=Arrival(read, FocusShares(guide, tick)))


def _static_chain(problem: Problem, sites: TiltSites, guide: Steering) -> Chain:
    graph, path = problem.time.graph, unrolled_path(problem, first_passage_chain(problem))
    assert path
    course, _, log_density = _drawn_focus(problem, guide)
    rows = [(each.tilts_by_knot(guide.width)[:1], np.zeros(1)) for each in guide.courses]
    made, log_ratio = _table(sites, guide, rows, course).of_draws(problem)
    if len(guide.courses) > 1:
        exponents = substitute(substitute(_exponents(problem, guide), problem.start_values), made)
        exponents = _sided(guide, exponents, drawn_values(sites, made))
        total = reduce(add, (exponent.apply("exp") for exponent in exponents))
        log_ratio += _of_course(course, exponents) - total.apply("log")
    chain = path_chain(path, made, log_ratio - log_density, guide.log_chance)
    return with_cells(chain, {graph.input(COURSE): (course, graph.input(COURSE))})


def _table(
    sites: TiltSites, guide: Steering, rows: list[tuple[Reals, Reals]], row: Node
) -> TiltTable:
    columns = np.unique(np.concatenate([unpacked(each.columns) for each in guide.courses]))
    tilts, edges = map(np.concatenate, zip(*rows, strict=True))
    table = TiltTable(sites, columns, len(edges), row)
    table.write(tilts[:, columns], edges)
    return table


def _on_ticks(
    problem: Problem, sites: TiltSites, guide: Steering, course: Course
) -> tuple[Reals, Reals]:
    """Returns a course's lags and tilts, averaged over whole steps of the model as it now is."""
    lags, tilts, tick = np.array(course.lags), course.tilts_by_knot(guide.width), tick_of(problem)
    if not tick:
        return lags, tilts
    if guide.dt and problem.dynamics.time_step:  # A tilt of the drift shrinks with the step.
        tilts[:, : len(sites.noise)] *= math.sqrt(tick / guide.dt)
    edges = np.unique(np.rint(lags / tick).clip(1)) * tick
    if len(edges) == len(lags) and np.allclose(edges, lags, rtol=1e-9, atol=0):
        return edges, tilts
    sums = np.cumsum(tilts * np.diff(lags, prepend=0)[:, None], axis=0)
    knot = np.searchsorted(lags, ends := edges.clip(max=lags[-1]))
    at_edges = sums[knot] - tilts[knot] * (lags[knot] - ends)[:, None]
    return edges, np.diff(at_edges, axis=0, prepend=0) / np.diff(edges, prepend=0)[:, None]


def _exponents(problem: Problem, guide: Steering) -> list[Node]:
    """Returns a . g for each course, within bounds that keep its exponential in range."""
    routes, zero = routes_to_target(problem), problem.time.graph.zero
    sums = (
        reduce(add, map(Node.__mul__, routes[each.route].margins, each.multipliers), zero)
        for each in guide.courses
    )
    return [total.clipped(-_LARGEST_LOG, _LARGEST_LOG) for total in sums]


def _sided(guide: Steering, exponents: list[Node], marks: list[Node]) -> list[Node]:
    """Leaves all but no mass to a course where another along its route has a larger `side`."""
    zero, sides, tops = exponents[0].graph.zero, list[Node](), dict[int, Node]()
    for each in guide.courses:
        constant, *slopes = each.side or [0.0]
        terms = (mark * slope for mark, slope in zip(marks, slopes, strict=False) if slope)
        sides.append(side := reduce(add, terms, zero + constant))
        tops[each.route] = side.apply("max", tops[each.route]) if each.route in tops else side
    return [
        exponent
        if side is (top := tops[each.route])
        else (side < top).select(-_LARGEST_LOG, exponent)
        for each, side, exponent in zip(guide.courses, sides, exponents, strict=True)
    ]


def _of_course(course: Node, values: list[Node]) -> Node:
    chosen = values[0]
    for place, value in enumerate(values[1:], 1):
        chosen = course.equals(place).select(value, chosen)
    return chosen


def _drawn_focus(problem: Problem, guide: Steering) -> tuple[Node, Node, Node]:
    """Returns a course, a focus time, and the logarithm of the density of that pair."""
    uniform, bins = problem.time.graph.draw("uniform"), []
    for place, each in enumerate(guide.courses):
        count = len(unpacked(each.times)) - (each.dwell > 0)
        width = (each.closes - each.opens) / count
        bins += [(place, each.opens + k * width, width, width) for k in range(count)]
        bins += [(place, last_moment(each, tick_of(problem)), 0.0, each.dwell)] * (each.dwell > 0)
    courses, starts, widths, weights = zip(*bins, strict=True)
    logs = np.concatenate([unpacked_reals(each.times) for each in guide.courses])
    masses = [max(math.exp(log), _LEAST_SHARE) for log in (logs - logs.max()).tolist()]
    shares = np.array(masses) / math.fsum(masses)
    log_densities = [*map(math.log, shares / weights)]
    chosen = uniform.graph.zero
    if len(bins) > 1:
        chosen = uniform.position_in(Entries([0.0, *accumulate(shares[:-1].tolist())]))
    course, start, length, log_density = (
        chosen.lookup(Entries(column)) for column in (courses, starts, widths, log_densities)
    )
    return course, start + length * uniform.graph.draw("uniform"), log_density
