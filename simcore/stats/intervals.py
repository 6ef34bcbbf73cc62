"""Confidence intervals."""

import math
from dataclasses import dataclass

from scipy import special

from simcore.spec.plan import Plan
from simcore.stats.tally import Tally


@dataclass(frozen=True)
class Estimate:
    """Each number is in units of exp(log_unit), and None where it does not exist."""

    kind: str
    value: float
    standard_error: float | None = None
    low: float | None = None
    high: float | None = None
    log_unit: float = 0.0

    @property
    def relative_error(self) -> float | None:
        if self.low is None or self.high is None or not self.value:
            return None
        return (self.high - self.low) / (2 * self.value)


def estimate_of(plan: Plan, tally: Tally) -> Estimate:
    tail = (1 - plan.spec.confidence) / 2
    trials = tally.count * plan.particles
    if plan.exact:
        return Estimate("exact", tally.mean, 0.0, tally.mean, tally.mean)
    if plan.method.name == "crude":
        return _clopper_pearson(tally.hits, trials, tail)
    if not tally.hits:
        return Estimate("none", 0.0, low=0.0)
    if tally.count == 1:
        return Estimate("none", tally.mean, log_unit=tally.log_unit)
    return _student_with_skew(tally, trials, tail)


def _clopper_pearson(hits: int, trials: int, tail: float) -> Estimate:
    share, misses = hits / trials, trials - hits
    low = float(special.betaincinv(hits, misses + 1, tail)) if hits else 0.0
    high = float(special.betainccinv(hits + 1, misses, tail)) if misses else 1.0
    error = math.sqrt(share * (1 - share) / trials) if hits else None
    return Estimate("clopper_pearson", share, error, low, high)


def _student_with_skew(tally: Tally, trials: int, tail: float) -> Estimate:
    """Student's interval, stretched on its long side by the first Cornish-Fisher term.

    That term (Johnson 1978) would shift both ends. The short side is left where it is, as a sample
    understates the skew of its source.
    """
    count, mean = tally.count, tally.mean
    error = math.sqrt(tally.squares / (count - 1) / count)
    quantile = -float(special.stdtrit(count - 1, tail))
    stretch = tally.skewness * (2 * quantile**2 + 1) / (6 * math.sqrt(count))
    # Replications that agree exactly cannot rule out what happens to fewer than one chain in all.
    least = mean * -math.log(tail) / trials
    low = mean - max(error * (quantile - min(stretch, 0)), least)
    high = mean + max(error * (quantile + max(stretch, 0)), least)
    certainty = math.exp(min(-tally.log_unit, 700))
    return Estimate("student_skew", mean, error, max(low, 0), min(high, certainty), tally.log_unit)
