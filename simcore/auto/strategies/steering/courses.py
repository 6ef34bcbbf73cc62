"""Learns a course for every route that matters, and writes them as a guide."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from simcore import limits
from simcore.auto.strategies.steering.fit import Fit
from simcore.auto.strategies.steering.fitting import Fitter
from simcore.auto.strategies.steering.knots import merged_tilts, merged_values
from simcore.auto.strategies.steering.probe import features_of
from simcore.errors import Intractable
from simcore.numerics.types import Indices, Reals
from simcore.spec.packing import packed, packed_reals
from simcore.spec.steering import Course, Steering, Values

_BINS = 512
_LAST_ODDS = 4.0  # The last moment has at most so many times the mass of all others.
_ENDING = 5.0  # With no horizon, the log share of a focus time falls by this over the span.
_EVEN_SHARE = 0.03  # of the focus times, that is spread evenly whatever V says
# What a knot may add to a log weight's variance. A ctmc pauses at each, so it has fewer.
_LOSS, _PAUSING_LOSS = 3e-4, 0.02
_IDLE = 0.01  # Columns that together add less than this are left untilted.
_MOST_NUMBERS = 1_000_000  # Every answer about the job carries them.


@dataclass
class Timed:
    """A fitted course, with the log mass of each bin of time, and last that of any `dwell`."""

    fit: Fit
    log_masses: Reals
    dwell: float = 0.0


def timed(fitter: Fitter, fit: Fit) -> Timed:
    """Weighs each focus time by V at the start, which is log E[exp(a . g)] at that time."""
    assert fit.adjoint
    span, adjoint = fit.closes - fit.opens, fit.adjoint
    steps = max(round(span / fitter.tick), 1) if fitter.tick else _BINS
    count = math.ceil(steps / math.ceil(steps / _BINS))
    if not fitter.starts.size:
        return Timed(fit, np.array([fit.log_mass]))
    starts = features_of(fitter.sites, fitter.starts)
    values = logsumexp(adjoint.slopes @ starts.T, axis=1, b=1 / len(starts))
    values += adjoint.constants + fit.constant
    lags = adjoint.lags if fitter.tick else adjoint.lags - adjoint.widths / 2
    if fitter.tick and len(lags) > 1:  # The last knot may stand for many steps, from its first on.
        lags = np.append(lags[:-1], lags[-2] + fitter.tick)
    moments = fit.opens + (np.arange(count) + 0.5) * span / count + fitter.tick / 2
    logs = np.interp(moments, lags, values)
    if not fitter.is_affine:  # V is then right only near the course, so its level is measured.
        logs = (logs - np.interp(fit.focus, lags, values)).clip(max=2.0) + fit.log_mass
    if not fit.is_bounded:  # Paths end as they go, so few would live to see a late focus time.
        logs = logs - _ENDING * moments / fit.closes
    masses = logs + math.log(span / count)
    if steps == 1 or not fit.is_bounded:
        return Timed(fit, masses)
    # The last moment stands for the time over which a hit's exponent lasts.
    assert fit.sample and fit.seeds is not None
    states = features_of(fitter.sites, fit.sample.ends[:32])
    falls = (adjoint.slopes - fit.seeds) @ states.T + adjoint.constants[:, None]
    dwell = np.exp(falls.clip(max=0)).mean(axis=1) @ adjoint.widths
    dwell = float(
        f"{min(dwell, _LAST_ODDS * math.exp(min(logsumexp(masses) - logs[-1], 600))):.3g}"
    )
    return (
        Timed(fit, np.append(masses, logs[-1] + math.log(dwell)), dwell)
        if dwell
        else Timed(fit, masses)
    )


def steering_of(
    fitter: Fitter, courses: list[Timed], dt: float | None, log_chance: float
) -> Steering:
    """Returns the guide, or raises `Intractable` if it would be too large."""
    sites, step = fitter.sites, fitter.probe.step
    ends = np.vstack([each.fit.sample.ends for each in courses if each.fit.sample])
    states = features_of(sites, ends)
    centres = _digits(np.median(states, axis=0), 6)
    ranges = np.ptp(features_of(sites, np.array([step.lows, step.highs])), axis=0)
    scales = _digits(np.where(ranges > 1e-100, ranges, 1.0), 2)
    states = states[:: len(states) // 64 + 1]
    most = min(limits.STEERING // fitter.sites.width // len(courses) - 2, limits.KNOTS)
    floor = logsumexp([logsumexp(each.log_masses) for each in courses]) + math.log(
        _EVEN_SHARE / len(courses)
    )
    made, numbers = list[Course](), 0
    for each in courses:
        fit, adjoint = each.fit, each.fit.adjoint
        assert adjoint and fit.seeds is not None
        columns = _weighty((adjoint.tilts**2 * adjoint.information).sum(axis=0), _IDLE)
        room = min(limits.TABLE_ENTRIES // len(columns), most)
        lags, tilts = merged_tilts(adjoint, _LOSS if fitter.tick else _PAUSING_LOSS, max(room, 1))
        values, numbers = None, numbers + len(lags) * len(columns)
        if sites.features:
            own_lags, terms = merged_values(adjoint, states)
            slopes = terms[:, 1:] - fit.seeds
            constants = terms[:, 0] + slopes @ centres
            read = _weighty(abs(slopes * scales).max(axis=0), _IDLE)
            terms = np.column_stack([constants, (slopes * scales)[:, read]]).clip(-1e9, 1e9)
            if (
                numbers := numbers + terms.size
            ) > _MOST_NUMBERS or terms.size > limits.TABLE_ENTRIES:
                raise Intractable
            values = Values(
                lags=_digits(own_lags, 12).tolist(), cells=packed(read), terms=packed_reals(terms)
            )
        logs = np.logaddexp(each.log_masses, floor - math.log(len(each.log_masses))) - floor
        course = Course(
            route=fit.route,
            multipliers=_digits(fit.multipliers, 4).tolist(),
            opens=fit.opens,
            closes=fit.closes,
            dwell=each.dwell,
            times=packed_reals(logs.round(2)),
            lags=_digits(lags, 12 if fitter.tick else 6).tolist(),
            columns=packed(columns),
            tilts=packed_reals(tilts[:, columns]),
            values=values,
            side=fit.side,
        )
        made.append(course)
    if most < 1 or numbers > _MOST_NUMBERS:
        raise Intractable
    return Steering(
        log_chance=round(min(max(log_chance, -10_000), 0.0), 2),
        width=fitter.sites.width,
        dt=dt,
        centres=centres.tolist(),
        scales=scales.tolist(),
        courses=made,
    )


def _weighty(sizes: Reals, least: float) -> Indices:
    """Returns the places of all sizes but the smallest that add up to less than `least`."""
    order = np.argsort(sizes, kind="stable")
    return np.sort(order[min(np.searchsorted(np.cumsum(sizes[order]), least), len(order) - 1) :])


def _digits(values: Reals, count: int) -> Reals:
    """Rounds away the last bits, which differ from one processor to another."""
    return np.array([float(f"{value:.{count}g}") for value in values.tolist()])
