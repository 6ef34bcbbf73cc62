"""Fits a regime for each way to the target: each route with no shock, and each kind of shock.

Every regime climbs to the target by itself, by the multilevel cross-entropy method (Rubinstein
1997). So a way is found however much likelier the others look at first.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np
from scipy import special

from simcore.auto.strategies.shocks.paths import Paths, PathSampler
from simcore.auto.strategies.shocks.probing import UNMET, Probe, Shock
from simcore.auto.strategies.shocks.regimes import FittedRegime, sites_of
from simcore.lowering.discrete_choices import MOST_RARE_OUTCOMES
from simcore.numerics.types import Reals
from simcore.spec.guide import Shocks
from simcore.stats.weights import log_total, relative

_ROUND_COST, _FEWEST_PATHS, _MOST_PATHS = 4e7, 160, 2_000  # for one regime; modelled nanoseconds
_BUDGET = 2e9  # for all the climbs, and again for the joint fits
_MOST_NUMBERS = 1e7  # that one run keeps
_CLIMBS, _FITS = 16, 4
_JOINT_FITS = (2, 2, 4, 6)  # Each takes so many times the paths of a climb.
_ELITE, _FEWEST_EFFECTIVE, _ENOUGH_EFFECTIVE = 0.12, 20.0, 100.0
_MOST_KINDS = 8
_MATERIAL = 0.003  # of the answer
_NEGLIGIBLE = 12.0  # the logarithm of how much rarer than the likeliest a way may be
_LEAST_SHARE, _EVEN = 1e-4, 0.2  # of the answer that a regime must carry, and of paths shared alike


@dataclass
class Fit:
    """Holds the regimes that carry a part of the answer, and their shares of the paths."""

    regimes: list[FittedRegime]
    shares: Reals
    log_chance: float
    extreme_share: float = 0.0  # of the answer, on paths with a shock that plain ones seldom meet

    @property
    def needs_shocks(self) -> bool:
        """Says whether a method that meets no shock would be noticeably too low."""
        return self.extreme_share > _MATERIAL

    @property
    def shock_count(self) -> int:
        return sum(regime.shock_count for regime in self.regimes)

    def centres(self) -> tuple[Reals, Reals]:
        """Returns the mean of a step under each shock and each calm regime, and their shares."""
        centres, shares = zip(*(regime.centres() for regime in self.regimes), strict=True)
        return np.vstack(centres), np.concatenate([*map(np.multiply, shares, self.shares)])

    def log_weights(self, points: Reals) -> Reals:
        """Returns the log weights of a static model's points."""
        owners, nothing = np.arange(len(points)), np.zeros(len(points))
        paths = Paths(points, owners, nothing, nothing == 0, nothing)
        return np.asarray(-special.logsumexp(self.log_parts(paths), axis=0))

    def log_parts(self, paths: Paths) -> Reals:
        """Returns log(share x density / the model's density), as [regime, path]."""
        logs = np.array([regime.log_ratios(paths) for regime in self.regimes])
        return np.asarray(logs + np.log(self.shares)[:, None])

    def as_guide(self, with_bulk: bool = True) -> Shocks:
        regimes = [r.as_regime(share) for r, share in zip(self.regimes, self.shares, strict=True)]
        if not with_bulk:
            unmoved: dict[str, list[float]] = {"coordinates": [], "means": [], "scales": []}
            regimes = [regime.model_copy(update=unmoved) for regime in regimes if regime.sites]
        return Shocks(log_chance=round(min(self.log_chance, 0.0), 3), regimes=regimes)


class RegimeFitter:
    """Runs the rounds of the cross-entropy method, for paths that take about so many `steps`."""

    def __init__(self, sampler: PathSampler, steps: float, random: np.random.Generator) -> None:
        self._sampler, self._steps, self._random = sampler, steps, random
        self._count = int(np.clip(_ROUND_COST / sampler.cost / steps, _FEWEST_PATHS, _MOST_PATHS))
        self._log_best, self._allowance = -math.inf, _BUDGET

    def fit(self, probe: Probe) -> Fit | None:
        """Returns the fit, or None if no shock leads to the target."""
        kinds, slopes = _kinds(probe), _slopes_for(probe.shocks, probe)
        self._allowance = _BUDGET / (len(kinds) + len(probe.slopes) + 1)
        found = [self._climbed(shocks, _slopes_for(shocks, probe), 1) for shocks in kinds]
        most = MOST_RARE_OUTCOMES if any(shock.is_bounded for shock in probe.shocks) else 1
        if self._sampler.is_static:
            most = min(most, int(sites_of(probe.shocks).max()) + 1)
        for fewest in range(2, most + 1):
            found.append(self._climbed(probe.shocks, slopes, fewest))
            if found[-1][1] < self._log_best + math.log(_MATERIAL):
                break
        if self._log_best == -math.inf:
            return None
        found += [self._climbed([], own, 0, route) for route, own in enumerate(probe.slopes)]
        logs = np.array([log for _, log in found])
        kept = np.flatnonzero(logs > self._log_best - _NEGLIGIBLE)
        fit = Fit([found[r][0] for r in kept], _with_floor(relative(logs[kept])), self._log_best)
        end = self._sampler.spent + _BUDGET
        most = int(_MOST_NUMBERS / self._steps / self._sampler.dimensions)
        for size in _JOINT_FITS:
            effective = self._refit(fit, min(size * self._count, most))
            if effective > _ENOUGH_EFFECTIVE or self._sampler.spent > end:
                break
        return fit

    def _run(self, regime: FittedRegime, count: int) -> Paths:
        draw = partial(regime.draw, random=self._random)
        return self._sampler.run(count, draw, self._steps)

    def _climbed(
        self, shocks: list[Shock], slopes: Reals, fewest: int, route: int | None = None
    ) -> tuple[FittedRegime, float]:
        """Returns a regime that is fitted to its own hits, and their log probability.

        Those have at least `fewest` of the shocks, and take the `route` if one is given.
        """
        regime, logs = FittedRegime(shocks, slopes, self._steps, fewest), [-math.inf]
        last_level, stalls = -math.inf, 0
        count = self._count if shocks else max(self._count // 3, _FEWEST_PATHS)
        end = self._sampler.spent + self._allowance
        for done in range(_CLIMBS):
            if done >= _FITS and self._sampler.spent > end:
                break
            paths = self._run(regime, count)
            paths = paths.only(regime.shocks_on(paths) >= fewest) if fewest else paths
            if not len(paths.hits):
                break
            peaks = paths.peaks.max(axis=1) if route is None else paths.peaks[:, route]
            peaks = np.where(paths.hits & ((peaks >= 0) | (route is None)), math.inf, peaks)
            level = np.sort(peaks)[-math.ceil(_ELITE * len(peaks))]
            is_elite = peaks > level if level == peaks.min() < peaks.max() else peaks >= level
            elite = paths.only(is_elite)
            log_weights = -regime.log_ratios(elite)
            log_chance = log_total(log_weights) - math.log(count)
            # On the way all weigh alike, which climbs faster, and keeps a shock that is dear.
            weights = _tempered(log_weights * (level == math.inf))
            regime.refit(elite, weights, with_scales=level == math.inf)
            stalls, last_level = stalls + (level <= last_level < math.inf), level
            if level == math.inf:
                logs.append(log_chance)
                self._log_best = max(self._log_best, log_chance)
                is_even = _effective(log_weights) > 3 * _FEWEST_EFFECTIVE
                if len(logs) > _FITS or (is_even and len(logs) > 2):
                    break
            elif stalls > 2 or log_chance < self._log_best - _NEGLIGIBLE:
                break
        return regime, max(logs[-2:])

    def _refit(self, fit: Fit, count: int) -> float:
        """Gives each hit to the regimes that would draw it, and drops those that get none.

        It returns the effective number of the hits.
        """
        counts = np.ceil(fit.shares * count).astype(int)
        runs = [self._run(regime, n) for regime, n in zip(fit.regimes, counts, strict=True)]
        hits = _joined([paths.only(paths.hits) for paths in runs])
        if not len(hits.hits):
            return 0.0
        parts = fit.log_parts(hits)
        log_weights = -special.logsumexp(parts, axis=0)
        fit.log_chance = log_total(log_weights) - math.log(counts.sum())
        weights = relative(log_weights)
        is_extreme = sum(regime.shocks_on(hits, UNMET) for regime in fit.regimes) > 0
        fit.extreme_share = float(weights[is_extreme].sum() / weights.sum())
        claims = parts + 2 * log_weights
        for regime, own in zip(fit.regimes, claims, strict=True):
            if _effective(own) > _FEWEST_EFFECTIVE / 4:
                regime.refit(hits, _tempered(own), with_scales=True)
        shares = relative(special.logsumexp(claims, axis=1))
        kept = np.flatnonzero(shares > _LEAST_SHARE)
        fit.regimes, fit.shares = [fit.regimes[r] for r in kept], _with_floor(shares[kept])
        return _effective(log_weights)


def _kinds(probe: Probe) -> list[list[Shock]]:
    """Groups the shocks that share a regime: those alike, or if kinds are many, those nearly so."""

    def kind(shock: Shock) -> tuple[int, bool, int, float]:
        return shock.route, shock.is_bounded, len(shock.sides), float(f"{shock.size:.1e}")

    shocks = probe.shocks
    kinds = [list(alike) for _, alike in groupby(sorted(shocks, key=kind), kind)]
    parts = np.array_split(np.arange(len(kinds)), min(len(kinds), _MOST_KINDS))
    return [[shock for place in part for shock in kinds[place]] for part in parts]


def _slopes_for(shocks: list[Shock], probe: Probe) -> Reals:
    return np.asarray(probe.slopes[sorted({shock.route for shock in shocks})].sum(axis=0))


def _with_floor(shares: Reals) -> Reals:
    return np.asarray(shares / shares.sum() * (1 - _EVEN) + _EVEN / len(shares))


def _effective(log_weights: Reals) -> float:
    weights = relative(log_weights)
    return float(weights.sum() ** 2 / (weights**2).sum())


def _tempered(log_weights: Reals) -> Reals:
    """Returns shares in proportion to a power of the weights, so that a few do not decide all."""
    for _ in range(40):
        if _effective(log_weights) >= min(_FEWEST_EFFECTIVE, len(log_weights) / 2):
            break
        log_weights = log_weights * 0.8
    weights = relative(log_weights)
    return np.asarray(weights / weights.sum())


def _joined(runs: list[Paths]) -> Paths:
    firsts = np.cumsum([0, *(len(paths.hits) for paths in runs)])
    runs = [p._replace(owners=p.owners + first) for p, first in zip(runs, firsts, strict=False)]
    return Paths(*map(np.concatenate, zip(*runs, strict=True)))
