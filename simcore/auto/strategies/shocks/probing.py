"""Finds the draws whose extreme values move a model further than a light tail could.

The price of a draw is minus the logarithm of its tail probability. With a light tail, what a draw
does grows at most in proportion to its price, so many small pushes are the cheapest way to the
target. With a heavy tail or a rare outcome it grows faster, and one shock may be cheaper.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from simcore.auto.strategies.shocks.paths import PathSampler
from simcore.numerics.types import Indices, Mask, Reals

UNMET = 3.7  # standard deviations; no search meets by chance what one draw in 10,000 does
_USUAL, _EXTREMES = 2.3, (4.5, 6.0, 7.5, 9.5)  # standard deviations
_FASTER = 1.5  # A squared normal, whose tail is exponential, comes to 1.44.
_CONTEXTS, _FEWEST_CONTEXTS = 32, 3
MOST_AXES, _SAMPLED_AXES = 5_000, 32  # Of more than the first, only so many are probed.
_FORCED = 7.5  # A uniform draw at this coordinate takes its first or its last outcome.
_MOST_ALONG, _HALVINGS = 8, 12
_BUDGET = 3e8  # modelled nanoseconds
_WORDS_AT_ONCE = 2**17
_SIDES = np.array([1, -1])


class Shock(NamedTuple):
    """Some coordinates that are extreme together, and others that matter only then."""

    sides: dict[int, int]  # by coordinate: 1 or -1, or 0 for those others
    is_bounded: bool  # It is a rare outcome, and no heavy tail.
    size: float  # what it does, at the furthest that was tried
    onset: float  # how far out a rare outcome begins, and otherwise UNMET
    route: int  # whose margin it raises most


class Probe(NamedTuple):
    shocks: list[Shock]
    slopes: Reals  # [route, coordinate]: how much a usual draw raises a margin


class _Scan(NamedTuple):
    """Holds what was found along the axes, as [coordinate, side]."""

    is_shock: Mask
    is_bounded: Mask
    onsets: Reals
    sizes: Reals  # in the first context, which is the median, and the largest in any
    routes: Indices
    slopes: Reals
    contexts: Indices  # by coordinate: the last in which it does at least half its most


def probed(sampler: PathSampler, steps: float, random: np.random.Generator) -> Probe:
    """Returns the shocks of a model whose paths take about so many steps."""
    count = sampler.dimensions
    # What a path meets anyway is no shock.
    ladder = np.array([0.0, np.clip(-special.ndtri(0.5 / steps), _USUAL, UNMET), *_EXTREMES])
    axis_cost = 2 * len(ladder) * sampler.cost
    contexts = int(np.clip(_BUDGET / axis_cost / count, _FEWEST_CONTEXTS, _CONTEXTS))
    states, others = sampler.states(contexts, steps), random.standard_normal((contexts, count))
    others[0] = 0.0
    axes = np.arange(0, count, 1 if count <= MOST_AXES else count // _SAMPLED_AXES | 1)
    alone = _scan(sampler, states, others, axes, ladder)
    found = {frozenset({(j, side)}): shock for j, side, shock in _shocks_in(alone, axes)}
    inert = np.flatnonzero(~alone.sizes[0].any(axis=1) & (count <= MOST_AXES))
    affordable = int(_BUDGET / (4 * axis_cost * len(inert))) if len(inert) else 0
    for switch, side in ((j, side) for j in sampler.switches[:affordable] for side in (1, -1)):
        forced, rest = others[:2].copy(), inert[inert != switch]
        forced[1, inert], forced[:, switch] = 0.5, side * _FORCED
        if not len(rest):
            continue
        given = _scan(sampler, states[[0, alone.contexts[switch]]], forced, rest, ladder)
        along = dict.fromkeys(rest[given.sizes[1].any(axis=1)][:_MOST_ALONG].tolist(), 0)
        if own := found.get(key := frozenset({(switch, side)})):
            found[key] = own._replace(sides=along | own.sides)
        for j, way, shock in _shocks_in(given, rest):
            if j in along:
                found[key | {(j, way)}] = shock._replace(
                    sides=along | {switch: side, j: way}, onset=UNMET
                )
    return Probe(list(found.values()), alone.slopes)


def _shocks_in(scan: _Scan, axes: Indices) -> Iterator[tuple[int, int, Shock]]:
    """Yields the coordinate and the side of each shock along an axis, and the shock."""
    for place, way in np.argwhere(scan.is_shock):
        j, side, at = int(axes[place]), int(_SIDES[way]), (place, way)
        found = scan.is_bounded[at], scan.sizes[1][at], scan.onsets[at], scan.routes[at]
        yield j, side, Shock({j: side}, *(value.item() for value in found))


def _scan(
    sampler: PathSampler, states: Reals, others: Reals, axes: Indices, ladder: Reals
) -> _Scan:
    """Moves each of the coordinates `axes` along the ladder, in each context.

    A context is a row of `states` with one of `others`. The effect is the largest change that the
    move makes to the next state, or in a static model to a margin.
    """
    effects, slopes = np.zeros((len(others), len(axes), 2, len(ladder))), []
    gains = np.zeros((len(axes), 2, sampler.routes))
    size = _WORDS_AT_ONCE // (2 * len(ladder) * (others.shape[1] + states.shape[1])) + 1
    for context, (state, other) in enumerate(zip(states, others, strict=True)):
        margins = np.zeros((len(axes), 2, len(ladder), sampler.routes))
        for first in range(0, len(axes), size):
            some = slice(first, first + size)
            values = np.tile(np.outer(_SIDES, ladder).ravel(), len(axes[some]))
            points = np.tile(other, (len(values), 1))
            points[np.arange(len(values)), axes[some].repeat(2 * len(ladder))] = values
            _, own, after = sampler.step(np.tile(state, (len(values), 1)), points)
            moved = np.nan_to_num((own if sampler.is_static else after).clip(-1e300, 1e300))
            moved = moved.reshape(len(axes[some]), 2, len(ladder), -1)
            change = abs(moved - moved[:, :, :1])
            effects[context, some] = np.where(change > 1e-9 * abs(moved), change, 0.0).max(axis=3)
            margins[some] = own.clip(-1e100, 1e100).reshape(*moved.shape[:3], -1)
        slopes.append((margins[:, 0, 1] - margins[:, 1, 1]).T)
        gains += margins[:, :, -1] - margins[:, :, 0]
    # A context where a usual draw happens to do little, as at a barrier, must not decide.
    largest = effects.max(axis=0)
    rates = np.diff(largest) / np.diff(-special.log_ndtr(-ladder))
    is_shock = rates[..., 1:].max(axis=2) > _FASTER * rates[..., 0]
    sizes = np.stack([effects[0].max(axis=2), largest.max(axis=2)])
    is_bounded, routes = rates[..., -1] <= 0, gains.argmax(axis=2)
    onsets, (places, ways) = np.full(is_shock.shape, UNMET), np.nonzero(is_shock & is_bounded)
    if len(places):
        best = effects[:, places, ways, -1].argmax(axis=0)
        along = (np.arange(sampler.dimensions) == axes[places, None]) * _SIDES[ways, None]
        onsets[places, ways] = _onsets(sampler, states[best], others[best], along)
    is_active = effects.max(axis=(2, 3)) >= largest.max(axis=(1, 2)) / 2
    contexts = (is_active * np.arange(len(others))[:, None]).max(axis=0)
    return _Scan(is_shock, is_bounded, onsets, sizes, routes, np.mean(slopes, axis=0), contexts)


def _onsets(sampler: PathSampler, states: Reals, others: Reals, along: Reals) -> Reals:
    """Returns how far along each axis the outcome begins that holds at its far end."""

    def outcomes(distances: Reals) -> Reals:
        points = np.where(along != 0, along * distances[:, None], others)
        return np.nan_to_num(sampler.step(states, points)[1 if sampler.is_static else 2])

    low, high = np.zeros(len(along)), np.full(len(along), _EXTREMES[-1])
    last = outcomes(high)
    for _ in range(_HALVINGS):
        is_past = (outcomes(middle := (low + high) / 2) == last).all(axis=1)
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return high
