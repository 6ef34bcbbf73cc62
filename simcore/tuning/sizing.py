"""The second part of the pilot: how many particles a replication gets.

Replications that are too small are skewed, and their mean takes long to become normal. The size
does not depend on `stop`, so jobs that differ only there have the same replications.
"""

import math
from collections.abc import Callable

from simcore.engine.simulator import Simulator
from simcore.tuning.survey import Survey

_RELATIVE_VARIANCE = 0.04  # of one replication; 5% then takes about 64 of them
_FEWEST = 256
# In modelled nanoseconds.
_SHORTEST = 3e6  # below this, storing a replication costs a noticeable share of computing it
_LONGEST = 1e9
_FRUITLESS = 1e8  # for a replication where the pilot had no hit
_TRIAL_BUDGET = 3e9
_TRIALS = 8


def particles_for_crude(cost: float, most: int) -> int:
    return _tidy(_SHORTEST / cost, most)


def particles_for_splitting(
    chains: Simulator, found: Survey, most: int, trial: Callable[[int], float]
) -> int:
    """`trial(n)` runs the method with n particles and returns the logarithm of its estimate."""
    cost = sum(found.costs)
    if not found.reached_target:
        return _tidy(max(_FRUITLESS / cost, _FEWEST), most)
    most = _tidy(max(_LONGEST / cost, 4 * found.relative_variance, _FEWEST), most)
    count = _tidy(max(found.relative_variance / _RELATIVE_VARIANCE, _SHORTEST / cost, _FEWEST), most)
    # Entrance states differ in promise, which the stages' probabilities do not show. Trials do.
    while count < most and chains.cost + _TRIALS * count * cost < _TRIAL_BUDGET:
        excess = _relative_variance([trial(count) for _ in range(_TRIALS)]) / _RELATIVE_VARIANCE
        if excess < 1.5:
            break
        count = _tidy(count * min(excess, 16), most)
        if excess < 4:  # near enough normal for its variance to be believed
            break
    return count


def _relative_variance(log_estimates: list[float]) -> float:
    """By way of the logarithms, whose spread a few skewed values show more reliably."""
    if min(log_estimates) == -math.inf:
        return math.inf
    mean = sum(log_estimates) / len(log_estimates)
    variance = sum((value - mean) ** 2 for value in log_estimates) / (len(log_estimates) - 1)
    return math.expm1(min(variance, 50))


def _tidy(count: float, most: int) -> int:
    return max(min(int(float(f"{count:.2g}")), most), 1)
