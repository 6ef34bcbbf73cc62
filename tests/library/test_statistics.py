"""Intervals and the stopping rule, on replications with a known law."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.shared import example
from simcore import check
from simcore.spec.method import Method
from simcore.spec.plan import Plan, Replication, Rival, Signed
from simcore.spec.result import Pilot
from simcore.stats.intervals import mean_of
from simcore.stats.moments import Moments
from simcore.stats.stopping import reason_to_stop
from simcore.stats.tally import Tally
from simcore.stats.weights import log_of
from simcore.summary import result_of
from tailsplit import estimate
from tests.support import codes, long, ruin

PARTICLES = 1000


def plan_for(name="fixed_effort", **fields):
    return Plan(
        spec=check(example("mm1", **fields)),
        method=Method(name=name, particles=PARTICLES),
        importance="q",
        levels=[],
        particles=PARTICLES,
        exact=False,
        no_hit_steps=50_000,
        pilot=Pilot(steps=0, cpu_seconds=0),
    )


def run(plan, logs, hits=None):
    tally, reason = Tally(), None
    for index, log in enumerate(map(float, logs)):
        count = hits[index] if hits else int(log > -math.inf)
        tally.add(
            Replication({"estimate": Signed(log)}, [log], count, 0.0, index=index, steps=5000)
        )
        if reason := reason_to_stop(plan, tally):
            break
    return tally, result_of(plan, tally, reason)


@pytest.mark.parametrize("shift", [-20, -900])
def test_moments_agree_with_scipy_at_any_scale(shift):
    values = np.random.default_rng(1).lognormal(0, 1, 500) * (np.arange(500) % 7 > 1)
    with np.errstate(divide="ignore"):
        tally, result = run(plan_for(stop={"replications": 500}), np.log(values) + shift)
    assert result.log10_estimate == pytest.approx((math.log(values.mean()) + shift) / math.log(10))
    error, skewness = tally.spread
    assert skewness == pytest.approx(stats.skew(values))
    assert error / tally.moments.means[0] == pytest.approx(stats.sem(values) / values.mean())
    assert Tally.from_json(tally.to_json()).spread == tally.spread


def test_joint_moments_of_signed_values_agree_with_numpy_at_mixed_scales():
    random, shifts = np.random.default_rng(1), [-900.0, 0.0, 800.0]
    values = (random.lognormal(0, 1, (400, 3)) - 2) @ random.normal(size=(3, 3))
    values[:5, 1], moments = 0.0, Moments()
    for row in values:
        moments.add([*map(Signed.of, row, shifts)])
    scaled = values / np.exp(np.subtract(moments.log_units, shifts))
    np.testing.assert_allclose(moments.means, scaled.mean(0))
    np.testing.assert_allclose(moments.squares / 399, np.cov(scaled.T))
    for i, j, slope in [(0, 0, 0.0), (2, 1, 0.7), (1, 2, -3.0)]:
        combined = scaled[:, i] - slope * scaled[:, j]
        assert moments.spread(i, j, slope) == pytest.approx(
            (stats.sem(combined), stats.skew(combined))
        )


@pytest.mark.parametrize("mean", [-0.3, 0.0])
def test_the_interval_of_a_signed_mean_covers(mean):
    plan, random, jobs, covered = plan_for(), np.random.default_rng(1), 600, 0
    for _ in range(jobs):
        tally = Tally()
        for index, value in enumerate(random.normal(mean, 1, 40)):
            tally.add(Replication({"estimate": Signed.of(value, -900)}, [0.0], 1, 0.0, index=index))
        found = mean_of(plan, tally, is_signed=True)
        covered += found.low <= mean * math.exp(-900 - found.log_unit) <= found.high
    assert abs(covered / jobs - 0.95) <= 3 * math.sqrt(0.95 * 0.05 / jobs)


@pytest.mark.parametrize("hits", [[0, 0], [3, 0], [400, 500], [1000, 1000]])
def test_crude_has_the_exact_binomial_interval(hits):
    plan = plan_for("crude", stop={"replications": 2}, confidence=0.99)
    _, result = run(plan, [log_of(count / PARTICLES) for count in hits], hits)
    exact = stats.binomtest(sum(hits), 2 * PARTICLES).proportion_ci(0.99)
    assert (result.interval.low, result.interval.high) == pytest.approx(tuple(exact))


@pytest.mark.parametrize("sigma", [0.2, 0.5, long(1.0)])
def test_coverage_under_skew_and_sequential_stopping(sigma):
    plan, random, jobs = plan_for(stop={"relative_error": 0.15}), np.random.default_rng(1), 600
    covered = 0
    for _ in range(jobs):
        _, result = run(plan, random.normal(-20 - sigma**2 / 2, sigma, 3000))
        assert result.stopped_by == "relative_error"
        covered += result.interval.low <= math.exp(-20) <= result.interval.high
    assert abs(covered / jobs - 0.95) <= 3 * math.sqrt(0.95 * 0.05 / jobs)


@pytest.mark.long
def test_coverage_of_whole_jobs():
    """It fails a true coverage of 88% nine times in ten, and one of 95% once in a thousand."""
    document = example(
        "mm1", stop={"relative_error": 0.2}, method={"name": "fixed_effort", "particles": 60}
    )
    document["model"]["constants"]["size"] = 14
    jobs, exact = 300, ruin(1, 2, 1, 14)
    intervals = [estimate(document | {"seed": seed}).interval for seed in range(jobs)]
    covered = sum(interval.low <= exact <= interval.high for interval in intervals)
    assert covered >= stats.binom.ppf(1e-3, jobs, 0.95)


def test_replications_that_agree_do_not_stop_early_or_claim_certainty():
    tally, result = run(plan_for(), [-3.0] * 100)
    assert tally.count == 32
    assert result.interval.low < result.estimate < result.interval.high


def test_one_replication_has_no_interval():
    _, result = run(plan_for(stop={"replications": 1, "relative_error": 0.1}), [-3.0])
    assert result.interval.low is result.interval.high is result.standard_error is None
    assert codes(result) == ["few_replications", "precision_not_reached"]


def test_an_estimate_that_one_replication_carries_is_flagged():
    _, result = run(plan_for(stop={"replications": 50}), [-10.0] * 49 + [-5.0])
    assert codes(result) == ["skewed_replications"]


@pytest.mark.parametrize(
    ("gap", "is_confirmed", "warns"),
    [(1, True, True), (0.2, False, False), (-1, True, False), (-1, False, True)],
)
def test_a_rival_that_found_more_or_was_not_refuted_is_flagged(gap, is_confirmed, warns):
    plan = plan_for(stop={"replications": 50})
    plan.rival = Rival(name="other", log_estimate=-10 + gap, error=0.1, is_confirmed=is_confirmed)
    _, result = run(plan, np.random.default_rng(1).normal(-10, 0.1, 50))
    assert codes(result) == ["strategies_disagree"] * warns


def test_a_level_that_few_chains_pass_is_flagged():
    method = {"levels": [2, 3, 12, *range(13, 40)], "particles": 1000}
    result = estimate(example("mm1", method=method, stop={"replications": 64}, seed=1))
    [message] = [w.message for w in result.warnings if w.code == "narrow_level"]
    assert "the level 12" in message


def test_a_job_with_no_hits_stops_at_its_budget_unless_given_a_count():
    tally, result = run(plan_for(), [-math.inf] * 100)
    assert (tally.count, result.stopped_by) == (10, "no_hits")
    assert codes(result) == ["no_hits", "precision_not_reached"]
    assert run(plan_for(stop={"replications": 30}), [-math.inf] * 100)[0].count == 30


def test_a_job_stopped_by_time_has_a_prefix_of_the_same_replications():
    # The method is named, as a pilot that is short of time may choose another.
    job = example("mm1", seed=2, method={"name": "fixed_effort"})
    timed = estimate(job | {"stop": {"seconds": 3}}, workers=2)
    assert timed.stopped_by == "seconds"
    counted = estimate(job | {"stop": {"replications": timed.replications}}, workers=2)
    assert (counted.estimate, counted.steps) == (timed.estimate, timed.steps)
