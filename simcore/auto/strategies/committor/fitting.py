"""Fits a log committor V to its equation, which says that exp(V) is the mean of exp(V) a step on.

The residual of that equation is made orthogonal to every feature, over the states that tilted
chains pass. That is policy iteration by least-squares temporal differences (Lagoudakis and Parr
2003). A race's mean over its jumps is exact, so a few thousand states are enough.
"""

import math
from typing import NamedTuple

import numpy as np

from simcore.auto.strategies.committor.basis import Basis
from simcore.auto.strategies.committor.successors import Ways
from simcore.engine.population import Population
from simcore.engine.simulator import TARGET, Simulator
from simcore.errors import Intractable
from simcore.numerics.types import Reals

_NEWTON_STEPS = 2
_DAMPING = 0.15
_TRUST = 0.1  # One Newton step changes V's own steps by at most this share, in mean square.
_LEVEL = 1e-5  # Its level counts so much beside those.
_CHAINS, _SLICES, _MOST_SLICES = 256, 64, 400
_STRAGGLERS = 0.03  # The last chains are not waited for.
_FEWEST_HITS = 8
_LAST_SHARE = 0.25  # About so many of the states are the last that were seen before a hit.
_LARGEST_LOSS = 30.0  # that one chain counts for, beyond the median


class Passed(NamedTuple):
    """What tilted chains did on their way to a hit."""

    rows: Reals  # Each has a weight, and then some cells.
    steps: float  # of one chain
    loss: float  # Minus the mean log weight of a hit, which is least for the true committor.


def regressed(basis: Basis, ways: Ways, values: Reals) -> Reals:
    """Returns the factors with which the features follow the values, and change little besides."""
    features = basis(ways.states)
    moves = (basis(ways.successors) - features[:, None]) * np.sqrt(ways.chances)[..., None]
    moves = moves[~ways.hits]
    gram = features.T @ features + _ridged(moves.T @ moves)
    return np.asarray(np.linalg.solve(gram, features.T @ values), float)


def refined(basis: Basis, factors: Reals, ways: Ways, caution: float) -> Reals:
    """Returns the factors after a few Newton steps, which are shorter with more `caution`."""
    before, moves = basis(ways.states), basis(ways.successors)
    moves[ways.hits] = 0.0
    moves -= before[:, None]
    weights = ways.weights[:, None] / ways.weights.sum()
    with np.errstate(divide="ignore"):
        log_chances = np.log(ways.chances)
    for _ in range(_NEWTON_STEPS):
        logs = (gains := moves @ factors) + log_chances
        tilted = np.exp(logs - (tops := logs.max(axis=1, keepdims=True)))
        residuals = np.log(sums := tilted.sum(axis=1, keepdims=True)) + tops
        tilted /= sums
        slopes = -(before * weights).T @ np.einsum("sw,swf->sf", tilted, moves)
        spread = (moves * np.sqrt(tilted * weights)[..., None])[tilted > 1e-6]
        metric = _ridged(spread.T @ spread) + _LEVEL * (before * weights).T @ before
        squares = (tilted * gains**2).sum(axis=1)
        allowed = _TRUST / caution * max(np.median(squares), squares @ weights[:, 0] / 4, 1e-12)
        errors, damping = (before * weights).T @ residuals[:, 0], _DAMPING * caution
        while (
            step := np.linalg.solve(slopes + damping * metric, errors)
        ) @ metric @ step > allowed:
            damping *= 2
        factors = factors + np.nan_to_num(step)
    return factors


def _ridged(gram: Reals) -> Reals:
    diagonal = gram.diagonal()
    return np.asarray(gram + np.diag(2e-3 * diagonal + 1e-12 * diagonal.max() + 1e-300))


def passed_states(tilted: Simulator, cells: list[str], steps: float, count: int) -> Passed:
    """Runs chains that take about so many steps, or raises `Intractable` if too few have a hit."""
    length = 2 ** max(round(math.log2(max(steps, 1) / _SLICES)), 0)
    population = tilted.start(chains := min(_CHAINS, tilted.compiled.most_particles))
    columns, live = [*map(tilted.compiled.column, cells)], np.arange(chains)
    rows, states, owners = population.rows, list[Reals](), []
    while len(live) > _STRAGGLERS * chains and len(states) < _MOST_SLICES:
        states.append(rows[live][:, columns])
        owners.append(live)
        tilted.advance(some := Population(rows[live]), TARGET, length)
        rows[live], live = some.rows, live[np.isfinite(some.score)]
    if (is_hit := population.score == TARGET).sum() < _FEWEST_HITS:
        raise Intractable
    owner = np.concatenate(owners)
    # The target is V's only boundary, so the few states near it are drawn more often.
    is_last = np.zeros(len(owner), bool)
    is_last[len(owner) - 1 - np.unique(owner[::-1], return_index=True)[1]] = True
    slices = float(is_hit[owner].sum() / is_hit.sum())
    odds = np.where(is_last, max(_LAST_SHARE * slices, 1.0), 1.0) * is_hit[owner]
    picked = tilted.random.choice(len(owner), count, p=odds / odds.sum())
    weights = 1 / odds[picked]
    logs = rows[is_hit, tilted.compiled.weight_column]
    loss = -logs.clip(np.median(logs) - _LARGEST_LOSS).mean() - math.log(is_hit.mean())
    kept = np.column_stack([weights / weights.mean(), np.concatenate(states)[picked]])
    return Passed(kept, length * slices, loss if len(states) < _MOST_SLICES else math.inf)
