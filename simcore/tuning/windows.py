"""The reach probabilities for a window on the weights of importance sampling."""

import math

import numpy as np

from simcore import limits
from simcore.engine.population import Reals
from simcore.engine.simulator import TARGET, Simulator
from simcore.spec.guide import Reach
from simcore.tuning.survey import survey

_CHAINS, _SCOUTS, _SCOUTED_STEPS = 4096, 256, 512


def reach_by_importance(chains: Simulator, most: int) -> list[Reach]:
    """`chains` runs under the change of measure, and so passes levels that no others would."""
    start, met = _scouted(chains, min(_SCOUTS, most))
    # A survey finds no levels where nearly all chains arrive, and scouts none where few do.
    levels = np.union1d(met, survey(chains, None, most).levels)
    if not len(levels := levels[levels > start]):
        return []
    kept = np.linspace(0, len(levels) - 1, limits.REACH_POINTS - 1).round().astype(int)
    found = survey(chains, np.unique(levels[kept]).tolist(), most, _CHAINS)
    log_passed = np.array([log for log in found.log_reach if log > -math.inf])
    chances = np.maximum.accumulate(log_passed[-1] - log_passed).clip(-10_000, 0).round(3)
    pairs = zip([start, *found.levels], chances.tolist(), strict=False)
    return [Reach(level=level, log_chance=chance) for level, chance in pairs]


def _scouted(chains: Simulator, count: int) -> tuple[float, Reals]:
    """The middle importance at the start, and all those that some chains meet."""
    population = chains.start(count)
    met = [population.score.copy()]
    while len(met) < _SCOUTED_STEPS and chains.advance(population, TARGET, 1):
        met.append(population.score.copy())
    start, scores = float(np.sort(met[0])[count // 2]), np.unique(met)
    return start, scores[np.isfinite(scores)]
