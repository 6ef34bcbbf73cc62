"""Finds twins, which are further likeliest paths along one route, and divides the hits among them.

A margin that adds a convex term to others, as a load plus an exponential leak does, may fail in two
ways. Every search that follows the slopes finds the first. So the draws that feed each bend are
also pushed by themselves, as far as a course that matters could go.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from simcore import limits
from simcore.auto.size import sites_of
from simcore.auto.strategies.steering.fit import MATERIAL, Fit, apart
from simcore.auto.strategies.steering.fitting import Fitter
from simcore.lowering.bends import bend_columns
from simcore.lowering.constraints import routes_to_target
from simcore.methods.tuning.pilot import Pilot
from simcore.numerics.types import Indices, Reals

_MOST_TWINS = 4
_MOST_COURSES = limits.COURSES - 4 * _MOST_TWINS  # One more search must find room for its twins.
_FEW_INPUTS = 8  # With no more, a mixture's wide component meets every way.
_REMEMBERED = 8  # of the latest pushes, which are not made again
# The cosines above which a push goes the way of a course, and of an earlier push.
_ALONG, _AGAIN = 0.5, 0.9
_PROMISING = 0.6  # A push is followed up if it leaves less than this share of the way.
_HIDDEN = 0.5  # of the early progress of the twin that makes the most
_RIDGE_LOSS = 1.0  # A ridge has many chains, as its side reaches halfway to the twins.
_RUNS = 4  # of each twin, to tell them apart
_APART, _NEARLY_BEST = 3.0, 0.8  # standard deviations from a dividing plane; share of the most


@dataclass
class Twins:
    """The twins of all courses, and what the search for them showed."""

    fits: list[Fit] = field(default_factory=list)
    ridges: list[Fit] = field(default_factory=list)  # They lead between a course and its twins.
    is_whole: bool = True  # Every search came to an end.
    are_apart: bool = True  # Their hits can be told apart.
    are_hidden: bool = False  # One makes little early progress, so other strategies may miss it.


def may_have_twins(pilot: Pilot) -> bool:
    """Says whether a steep bend reads some of the draws but not all, among more than a few."""
    problem = pilot.problem
    if problem.dynamics.plugin or problem.dynamics.races:
        return False
    sites = pilot.once(sites_of)
    if sites.width <= (_FEW_INPUTS if problem.is_static else 1):
        return False
    margins = [margin for route in routes_to_target(problem) for margin in route.margins]
    bends = bend_columns(problem, sites, margins, only_steep=True, with_shocks=False)
    return any(len(columns) < sites.width for columns in bends)


def twins_of(pilot: Pilot, fitter: Fitter, fits: list[Fit]) -> Twins:
    """Searches for the twins of each course. The tilts of a race are too far from linear for it."""
    found, least = Twins(), max(fit.log_mass for fit in fits) - MATERIAL
    if fitter.is_affine or fitter.sites.branches:
        return found
    for fit in sorted(fits, key=lambda fit: -fit.log_mass):
        if not fitter.can_search or len(fits + found.fits + found.ridges) > _MOST_COURSES:
            return replace(found, is_whole=False)
        margins = [fitter.margins[k] for k in fit.places]
        bends = partial(bend_columns, pilot.problem, fitter.sites, margins)
        twins, is_whole = _searched(fitter, fit, least, bends(), pilot.plain.random)
        found.is_whole &= is_whole
        if twins:
            found.fits += twins
            progress = [_early_progress(fitter, each) for each in (fit, *twins)]
            if min(progress) < _HIDDEN * max(progress):
                found.are_hidden |= any(map(len, bends(with_shocks=False)))
            ridges = (fitter.between(fit, twin) for twin in twins)
            log_mass = max(each.log_mass for each in (fit, *twins)) - _RIDGE_LOSS
            own = [
                replace(r, log_mass=log_mass) for r in ridges if r and r.log_mass > least - MATERIAL
            ]
            found.ridges += own
            found.are_apart &= _set_sides(fitter, [fit, *twins, *own])
    return found


def _early_progress(fitter: Fitter, fit: Fit) -> float:
    """Returns the share of the way to the target that half of a course's tilts gain."""
    assert fit.adjoint
    return 1 - fitter.share_left(fit, fit.adjoint.tilts / 2)


def _searched(
    fitter: Fitter, fit: Fit, least: float, bends: Iterable[Indices], random: np.random.Generator
) -> tuple[list[Fit], bool]:
    """Returns the twins whose log mass is above `least`, and whether all searches came to an end.

    Each bend's draws are pushed both ways: along the course's own tilts, and along the change of
    those between two places, which the linear terms have no part in.
    """
    assert fit.adjoint
    own, weights = fit.adjoint.tilts, np.sqrt(fit.adjoint.information)
    strength = math.sqrt(apart(None, fit.adjoint) + 2 * MATERIAL)
    bent = fitter.tilts_at(fit, own * random.standard_normal(own.shape[1])) - own
    known, tried = [fit], deque[Reals](maxlen=_REMEMBERED)
    ways, is_done = [_unit(own * weights)], True
    for columns in bends:
        if not fitter.can_search or len(known) > _MOST_TWINS:
            return known[1:], False
        for tilts in (own, -own, bent, -bent):
            push = np.zeros(own.shape)
            push[:, columns] = tilts[:, columns]
            if not (size := np.linalg.norm(way := push * weights)):
                continue
            along, again = (
                max((np.vdot(way, other) / size for other in each), default=0.0)
                for each in (ways, tried)
            )
            if along > _ALONG or again > _AGAIN:
                continue
            tried.append(way / size)
            push *= strength / size
            if fitter.share_left(fit, push, is_rough=True) > _PROMISING * (1 - max(along, 0.0)):
                continue
            other = fitter.restarted(fit, push)
            if not other or other.log_mass < least or any(k.is_same(other) for k in known):
                continue
            if other.is_usable and other.adjoint:
                known.append(other)
                ways.append(_unit(other.adjoint.tilts_like(fit.adjoint) * weights))
            else:
                is_done = False
    return known[1:], is_done


def _unit(values: Reals) -> Reals:
    return np.asarray(values / max(float(np.linalg.norm(values)), 1e-300))


def _set_sides(fitter: Fitter, twins: list[Fit]) -> bool:
    """Gives each twin an affine function of a hit, and says whether those tell their hits apart.

    The functions are Fisher's discriminants, with one variance for each mark. A hit counts only for
    the twin whose function is the largest, so the others' chains must seldom end on its side.
    """
    fitted, held = ([fitter.marks(fit, runs) for fit in twins] for runs in (_RUNS, 1))
    means = np.array([marks.mean(axis=0) for marks in fitted])
    centre, spreads = means.mean(axis=0), np.mean([marks.var(axis=0) for marks in fitted], axis=0)
    spreads += 1e-3 * means.var(axis=0) + 1e-300
    slopes = (means - centre) / spreads
    heights = -(slopes * (means - centre)).sum(axis=1) / 2
    # Rounding hides the last bits, which vary by processor.
    slopes = np.array([[float(f"{slope:.3g}") for slope in row] for row in slopes - slopes[0]])
    constants = [float(f"{value:.10g}") for value in heights - heights[0] - slopes @ centre]
    are_apart = True
    for own, (fit, marks) in enumerate(zip(twins, held, strict=True)):
        fit.side = [constants[own], *slopes[own].tolist()] if own else []
        values = marks @ slopes.T + constants
        for other in {*range(len(twins))} - {own}:
            leads = values[:, own] - values[:, other]
            most = math.sqrt(apart(fit.adjoint, twins[other].adjoint)) / 2
            is_clear = leads.mean() > min(_APART, _NEARLY_BEST * most) * leads.std()
            are_apart &= bool(is_clear or (leads > 0).all())
    return are_apart
