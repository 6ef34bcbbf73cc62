"""Importance sampling: chains run under another law, and a hit counts by its likelihood ratio."""

import math
from functools import lru_cache

import numpy as np

from simcore import limits
from simcore.engine.simulator import TARGET, Simulator
from simcore.measures.failure_biasing import DEFAULT_RHO
from simcore.methods.crude import Crude
from simcore.methods.roulette import window_thresholds
from simcore.methods.splitting.driver import SplittingRun, Thresholds
from simcore.methods.splitting.entrance_states import Outcome
from simcore.methods.tuning.level_placement import LevelPlacement, place_levels
from simcore.methods.tuning.pilot import Pilot
from simcore.methods.tuning.sizing import sized_by_trial
from simcore.numerics.types import Reals
from simcore.protocols import METHODS, Capability, Estimator
from simcore.spec.guide import Reach
from simcore.spec.method import Method
from simcore.spec.plan import Plan

WINDOW = 16.0  # for a guide that is rough, or for none
# The logarithms of weight x reach probability, over that at the start, that a window follows.
_FOLLOWED = (-20.0, 0.0, 120.0)
_CHAINS, _SCOUTS, _SCOUTED_STEPS = 4096, 256, 512


@METHODS.register
class ImportanceSampling(Estimator):
    """Takes the mean of the hits' likelihood ratios over all chains.

    It is unbiased, but fails quietly where rare paths carry great weights. With a window, a chain
    whose weight x reach probability grows is split, and one for which it shrinks faces Russian
    roulette (L'Ecuyer and Tuffin 2006). That product is then its score.
    """

    name, rank, needs, takes_points = "importance_sampling", 60, Capability.TILTING, True
    fields = frozenset({"importance", "guide", "scheme", "rho", "window"})

    def completed(self, method: Method, found: LevelPlacement) -> Method:
        scheme = method.chosen_scheme or "learned"
        return method.with_defaults(scheme=scheme, rho=DEFAULT_RHO if scheme == "bfb" else None)

    def tune(self, pilot: Pilot) -> Plan:
        """Learns no more of a guide than a window needs. Tables and mixtures are strategies."""
        method = self.completed(pilot.method, LevelPlacement(pilot.plain))
        if not (method.biases_failures or method.guide or pilot.problem.is_static):
            method = method.with_defaults(window=WINDOW)
        guide = method.learned
        if method.window and guide.reach is None and not (guide.table or guide.committor):
            tilted = pilot.simulator(method.changed(window=None))
            method = method.with_guide(reach=reach_by_importance(tilted, pilot.most))
        plan = pilot.plan(self.name, 1, method, LevelPlacement(pilot.simulator(method)))
        return sized_by_trial(pilot, plan)

    def run(self, simulator: Simulator, plan: Plan) -> Outcome:
        if not plan.method.window:
            return Crude().run(simulator, plan)
        window, population = _window(plan.method.window), simulator.start(plan.particles)
        run = SplittingRun(simulator, window, population, zone=window.reported[0])
        hits = run.arrivals()
        return Outcome([hits.log_share(plan.particles)], hits, run.furthest)


@lru_cache(maxsize=16)
def _window(width: float) -> Thresholds:
    """Returns the thresholds of a weight window. Chains start in the first reported zone."""
    reach = [Reach(level=log, log_chance=log) for log in _FOLLOWED]
    return window_thresholds(reach, width, counts_entries=False)


def reach_by_importance(simulator: Simulator, most: int) -> list[Reach]:
    """Measures reach probabilities with tilted chains, which pass levels that no others would."""
    start, met = _scouted(simulator, min(_SCOUTS, most))
    # Placement finds no levels where nearly all chains arrive, and scouts none where few do.
    levels = np.union1d(met, place_levels(simulator, None, most).levels)
    if not len(levels := levels[levels > start]):
        return []
    kept = np.linspace(0, len(levels) - 1, limits.REACH_POINTS - 1).round().astype(int)
    found = place_levels(simulator, np.unique(levels[kept]).tolist(), most, _CHAINS)
    log_passed = np.array([log for log in found.log_reach if log > -math.inf])
    chances = np.maximum.accumulate(log_passed[-1] - log_passed).clip(-10_000, 0).round(3)
    pairs = zip([start, *found.levels], chances.tolist(), strict=False)
    return [Reach(level=level, log_chance=chance) for level, chance in pairs]


def _scouted(simulator: Simulator, count: int) -> tuple[float, Reals]:
    """Returns the median importance at the start, and all the values that a few chains meet."""
    population = simulator.start(count)
    met = [population.score.copy()]
    while len(met) < _SCOUTED_STEPS and simulator.advance(population, TARGET, 1):
        met.append(population.score.copy())
    start, scores = float(np.sort(met[0])[count // 2]), np.unique(met)
    return start, scores[np.isfinite(scores)]
