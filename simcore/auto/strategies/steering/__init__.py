"""Learns to steer chains along the likeliest paths, at a cost that grows only as a path's does."""

import math
from contextlib import suppress

from scipy.special import logsumexp

from simcore.auto.learner import Guided, Learner, can_repay, guided_plan
from simcore.auto.policy import POLICY
from simcore.auto.portfolio import Candidate, Leader
from simcore.auto.size import is_large, sites_of
from simcore.auto.strategies.steering.checks import (
    Others,
    SecondGuessed,
    misses_heavy_tails,
    other_courses,
)
from simcore.auto.strategies.steering.courses import Timed, steering_of, timed
from simcore.auto.strategies.steering.fit import Fit
from simcore.auto.strategies.steering.fitting import NEGLIGIBLE, Fitter
from simcore.auto.strategies.steering.timing import (
    gate_of,
    plain_span,
    retimed,
)
from simcore.auto.strategies.steering.twins import Twins, may_have_twins, twins_of
from simcore.diagnostics.warnings import ways_unresolved
from simcore.errors import Intractable
from simcore.lowering.constraints import Route, routes_to_target
from simcore.lowering.linearity import time_enters
from simcore.lowering.tilt_sites import TiltSites, tick_of
from simcore.measures.steering import can_be_steered
from simcore.methods.tuning.pilot import Pilot
from simcore.protocols import STRATEGIES, Capability
from simcore.spec.plan import Plan

_MOST_STEPS, _MOST_WORDS = 100_000, 8_000_000  # of the adjoint
_RETIMINGS = 3
_BELOW_BOUND = 7.0  # A trial that is further below the Chernoff bound may have missed heavy hits.


@STRATEGIES.register
class EarlySteering(Learner):
    """Steers a model that is too large for a table or a mixture, before those are tried.

    It takes a smaller one too if it finds a hidden twin there, which those would miss.
    """

    name, rank, needs = "early steering", 28, Capability.TILTING

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        if pilot.once(is_large):
            return _candidate(pilot)
        return _candidate(pilot, needs_twins=True) if may_have_twins(pilot) else None


@STRATEGIES.register
class LateSteering(Learner):
    """Steers a smaller model that takes steps, if no table has served it well."""

    name, rank, needs = "late steering", 75, Capability.STEPS

    def propose(self, pilot: Pilot, leader: Leader | None) -> Candidate | None:
        return None if pilot.once(is_large) or not can_repay(pilot, leader) else _candidate(pilot)


def _candidate(pilot: Pilot, needs_twins: bool = False) -> Guided | None:
    problem = pilot.problem
    if not can_be_steered(problem) or pilot.method.window:
        return None
    sites = pilot.once(sites_of)
    with suppress(Intractable):
        if sites.width and (sites.cells or problem.is_static):
            return _learned(pilot, sites, needs_twins)
    return None


def _learned(pilot: Pilot, sites: TiltSites, needs_twins: bool) -> Guided | None:
    problem, routes = pilot.problem, routes_to_target(pilot.problem)
    if not all(route.margins for route in routes):
        return None
    margins = [margin for route in routes for margin in route.margins]
    is_timed, scales = (
        (False, False) if problem.is_static else time_enters(problem, sites.cells, margins)
    )
    if scales:  # Tilts go by the lag alone, and would miss a time at which the noise is stronger.
        return None
    span, is_bounded = plain_span(pilot)
    if (tick := tick_of(problem)) and span / tick > min(
        _MOST_STEPS, _MOST_WORDS / (sites.width + len(sites.cells))
    ):
        return None
    budget = POLICY.twins_budget if needs_twins else POLICY.steering_budget
    budget *= POLICY.effort(pilot.spec.stop.precision)
    fitter = Fitter(pilot.plain, sites, routes, budget)
    gates = [gate_of(pilot, route, span) for route in routes]
    fits = [fitter.begun(k, routes[k], *gate, is_bounded) for k, gate in enumerate(gates) if gate]
    if not fits:
        return None
    fits = _improved(fitter, fits)
    twins = twins_of(pilot, fitter, fits)
    if needs_twins and not twins.are_hidden:
        return None
    try:
        return _guided(pilot, fitter, routes, fits, twins, is_timed)
    except Intractable:
        pilot.warnings += [ways_unresolved()] * twins.are_hidden
        raise


def _guided(
    pilot: Pilot, fitter: Fitter, routes: list[Route], fits: list[Fit], twins: Twins, is_timed: bool
) -> Guided:
    """Times and checks the courses, or raises `Intractable` if they cannot serve."""
    if not twins.are_apart:
        raise Intractable
    problem, sites, is_bounded = pilot.problem, fitter.sites, fits[0].is_bounded
    fits = fits + twins.fits
    courses = [timed(fitter, fit) for fit in sorted(fits + twins.ridges, key=lambda fit: fit.route)]
    log_bound = float(logsumexp([each.fit.log_mass for each in courses]))
    what = f"the likeliest path{'s' * (len(courses) > 1)} to the target"

    def plan_of(courses: list[Timed]) -> Plan:
        steering = steering_of(fitter, courses, problem.dynamics.time_step, log_bound)
        return guided_plan(pilot, what, steering=steering)

    is_settled = True
    if is_timed or not (fitter.is_affine and is_bounded):
        for _ in range(_RETIMINGS):
            courses, is_settled = retimed(pilot, fitter, courses, plan_of(courses))
            if is_settled:
                break
    # Hits that come after every focus time get no tilt, and nor does a route within a mixed one.
    is_partial = not is_settled or any(route.is_mixed for route in routes)
    is_exact = fitter.is_exact and not (is_timed or is_partial)
    others = Others.NONE if fitter.is_affine else other_courses(fitter, fits, pilot.plain.random)
    has_more = others is Others.SOME or bool(twins.fits and not twins.is_whole)
    if has_more and not twins.are_hidden:
        raise Intractable
    is_alone = others is Others.NONE and twins.is_whole
    # A step may hide a rare outcome or a state that no chain of the pilot has met.
    may_miss = is_partial or not (is_alone and problem.is_static and fitter.has_seen_all)
    may_miss = not is_exact and (may_miss or misses_heavy_tails(pilot, sites, courses))
    guided = Guided(
        plan_of(courses),
        is_complete=not may_miss and (problem.is_static or not pilot.plain.compiled.starter),
        meets_shocks=not may_miss,
        wants_rivals=may_miss,
        is_near_best=is_exact,
        flaw=ways_unresolved() if has_more else None,
        flaw_of_rivals=ways_unresolved() if twins.are_hidden else None,
        log_least=log_bound - (_BELOW_BOUND if is_bounded else 2 * _BELOW_BOUND),
    )
    return guided if is_exact or may_miss else SecondGuessed(**vars(guided))


def _improved(fitter: Fitter, fits: list[Fit]) -> list[Fit]:
    """Fits the routes from the nearest on. It raises `Intractable` if one that matters fails."""
    found, best = list[Fit](), -math.inf
    for fit in sorted(fits, key=lambda fit: fit.distance):
        fitter.improve(fit, best - NEGLIGIBLE)
        if fit.is_usable:
            best = max(best, fit.log_mass)
        found.append(fit)
    found = [fit for fit in found if fit.log_mass >= best - NEGLIGIBLE]
    if not all(fit.is_usable and fit.adjoint for fit in found):
        raise Intractable
    return found
