"""How many particles a replication gets.

Replications that are too small are skewed, and their mean takes long to become normal. The size
does not depend on `stop`, so jobs that differ only there have the same replications.
"""

from simcore.tuning.survey import Survey

_RELATIVE_VARIANCE = 0.04  # of one replication; 5% then takes about 64 of them
_FEWEST = 256
_WIDEST_MARGIN = 4
# In modelled nanoseconds.
_SHORTEST = 3e6  # below this, storing a replication costs a noticeable share of computing it
_LONGEST = 5e8
_FRUITLESS = 1e8  # for a replication where the pilot had no hit


def particles_for_crude(cost: float, most: int) -> int:
    return _tidy(_SHORTEST / cost, most)


def particles_for_splitting(found: Survey, most: int, traced_variance: float = 0.0) -> int:
    if not found.reached_target:
        return _tidy(max(_FRUITLESS / found.cost, _FEWEST), most)
    variance = max(found.relative_variance, traced_variance)
    # The more entrance states differ in promise, the more of the variance lies in lines of descent
    # too rare for the pilot to have met.
    margin = min(max(variance / max(found.relative_variance, 1) / 2, 1), _WIDEST_MARGIN)
    wanted = max(variance * margin / _RELATIVE_VARIANCE, _SHORTEST / found.cost)
    affordable = max(_LONGEST / found.cost, 4 * found.relative_variance)
    return _tidy(max(min(wanted, affordable), _FEWEST), most)


def _tidy(count: float, most: int) -> int:
    return max(min(int(float(f"{count:.2g}")), most), 1)
