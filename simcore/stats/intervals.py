"""Confidence intervals."""

import math
from dataclasses import dataclass, replace

from scipy import special

from simcore.spec.plan import Plan
from simcore.stats.tails import weights_of
from simcore.stats.tally import Tally

_ROUNDING = 1e-9  # relative; the normal quantile is good to a fifth of that
_SOLVED = 1e-6  # relative; far more than the rounding of a solution


@dataclass(frozen=True)
class Estimate:
    """Each number is in units of exp(log_unit), and None where it does not exist."""

    kind: str
    value: float | None
    standard_error: float | None = None
    low: float | None = None
    high: float | None = None
    log_unit: float = 0.0

    @property
    def relative_error(self) -> float | None:
        if self.low is None or self.high is None or not self.value:
            return None
        return (self.high - self.low) / (2 * self.value)

    @property
    def relative_standard_error(self) -> float | None:
        if self.standard_error is None or not self.value:
            return None
        return self.standard_error / self.value


def estimate_of(plan: Plan, tally: Tally) -> Estimate:
    tail = (1 - plan.spec.confidence) / 2
    trials = tally.count * plan.particles
    if plan.is_binomial and not plan.exact:
        return replace(_clopper_pearson(tally.hits, trials, tail), log_unit=plan.log_points)
    (mean, cycle), (log_unit, log_cycle_unit) = tally.moments.means, tally.moments.log_units
    is_time = plan.kind == "mean_time"
    if tally.is_ratio and not cycle:  # no time passes
        value = 0.0 if is_time and mean else None
        return (
            Estimate("exact", value, value, value, value) if plan.exact else Estimate("none", value)
        )
    found = _of_mean(plan, tally, trials, tail)
    if tally.is_ratio:
        found = _scaled(found, log_unit - log_cycle_unit - math.log(cycle))
    if is_time:
        return _inverted(found)
    certainty = math.exp(min(plan.log_points - found.log_unit, 700))
    value, low, high = (x and min(x, certainty) for x in (found.value, found.low, found.high))
    # Few chains may put a probability above 1, and then that is what keeps it unbiased.
    return replace(found, value=value if tally.is_ratio else found.value, low=low, high=high)


def _of_mean(plan: Plan, tally: Tally, trials: int, tail: float) -> Estimate:
    mean, log_unit = tally.moments.means[0], tally.moments.log_units[0]
    if plan.log_solved is not None:
        ends = mean * (1 - 2 * _SOLVED), mean * (1 + 2 * _SOLVED)
        return Estimate("solved", mean, mean * _SOLVED, *ends, log_unit)
    if plan.exact:
        return Estimate("exact", mean, 0.0, mean, mean, log_unit)
    if not mean:
        return Estimate("none", 0.0, low=0.0)
    if tally.count == 1:
        return Estimate("none", mean, log_unit=log_unit)
    weights = weights_of(plan, tally)
    narrowest = weights.effective_sample_size if weights else tally.fewest or trials
    chains = min(trials, narrowest)
    found = _student_with_skew(tally, chains, tail)
    # A good guide makes all weights alike, but for those of paths too rare to have been met.
    unseen = 1 / chains if plan.method.scheme == "learned" else 0.0
    return replace(
        found, standard_error=max(found.standard_error or 0, mean * max(unseen, _ROUNDING))
    )


def _scaled(rare: Estimate, log_unit: float) -> Estimate:
    """Over the length of a cycle, whose error the residuals have taken in."""
    kind = rare.kind.replace("student_skew", "student_ratio")
    return replace(rare, kind=kind, log_unit=log_unit if rare.value else 0.0)


def _inverted(rate: Estimate) -> Estimate:
    """The interval is made for the rate, as that is linear in the rare and skewed part."""
    value, low, high = (1 / x if x else None for x in (rate.value, rate.high, rate.low))
    error = rate.standard_error and value and rate.standard_error * value**2
    return Estimate(rate.kind, value, error, low, high, -rate.log_unit if value else 0.0)


def _clopper_pearson(hits: int, trials: int, tail: float) -> Estimate:
    share, misses = hits / trials, trials - hits
    low = float(special.betaincinv(hits, misses + 1, tail)) if hits else 0.0
    high = float(special.betainccinv(hits + 1, misses, tail)) if misses else 1.0
    error = math.sqrt(share * (1 - share) / trials) if hits else None
    return Estimate("clopper_pearson", share, error, low, high)


def _student_with_skew(tally: Tally, chains: float, tail: float) -> Estimate:
    """Student's interval, stretched on its long side by the first Cornish-Fisher term.

    That term (Johnson 1978) would shift both ends. The short side is left where it is, as a sample
    understates the skew of its source.
    """
    count, mean, (error, skewness) = tally.count, tally.moments.means[0], tally.spread
    quantile = -float(special.stdtrit(count - 1, tail))
    stretch = skewness * (2 * quantile**2 + 1) / (6 * math.sqrt(count))
    # Replications that agree exactly cannot rule out what happens to fewer than one chain in all.
    # Quasi-random points can make them agree so, on a count that is nearly but not quite whole.
    least = mean * max(-math.log(tail) / chains, quantile * _ROUNDING)
    low = mean - max(error * (quantile - min(stretch, 0)), least)
    high = mean + max(error * (quantile + max(stretch, 0)), least)
    return Estimate("student_skew", mean, error, max(low, 0), high, tally.moments.log_units[0])
