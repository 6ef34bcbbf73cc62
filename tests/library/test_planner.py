"""The planner, against published values and against distributions worked out in full."""

import json
import math
import re
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import stats

from simcore.planner.cost import CostFunction
from simcore.planner.generating import exact_iterate, inequalities
from tailsplit import InvalidDocument, estimate, planner
from tests.support import codes

POLYNOMIAL_COST = "1/p - 8*p**2 + 12*p - 5"
DRAFT = {"absolute_error": 1e-9, "risk": 1e-9, "stage_probabilities": [0.02, 0.01, 0.01, 0.01]}


def near(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def law_of_hits(probabilities, factors, chains):
    """P[0 hits], P[1 hit], ...: the coefficients of the composed generating functions."""
    rest = Polynomial([0, 1])
    for p, factor in reversed(list(zip(probabilities, [chains, *factors], strict=True))):
        one, (whole, fraction) = 1 - p + p * rest, divmod(factor, 1)
        rest = one ** int(whole) * (1 - fraction + fraction * one)
    return rest.coef


@pytest.mark.parametrize(
    ("k", "count"),
    [(1, 1), (2, 2), (3, 3), (4, 5), (5, 6), (6, 8), (9, 12), (12, 16), (15, 21), (18, 25)],
)
def test_lagnoux_table(k, count):
    assert planner.splitting(probability=10.0**-k, budget=1000).level_count == count


def test_lagnoux_example():
    plan = planner.splitting(probability=1e-12, budget=1000)
    assert (plan.level_count, round(plan.chains), round(plan.factors[0])) == (16, 59, 5)
    assert plan.variance == near(1e-24 / 1000 * 17**2 * (1e12 ** (1 / 17) - 1))


@pytest.mark.parametrize(
    ("cost", "h", "count", "printed_chains"),
    [
        (POLYNOMIAL_COST, lambda p: 1 / p - 8 * p**2 + 12 * p - 5, 27, 22.9),
        ("1/p", lambda p: 1 / p, 42, 34.5),
    ],
)
def test_lagnoux_errata(cost, h, count, printed_chains):
    request = {"probability": 1e-12, "budget": 1e4, "cost": cost}
    plan, printed = (
        planner.splitting(**request),
        planner.splitting(**request, level_count=count - 1),
    )
    assert plan.level_count == count
    assert plan.variance < printed.variance
    assert plan.chains * (count + 1) * h(plan.stage_probabilities[0]) == near(1e4)
    assert printed.chains > 3 * printed_chains


@pytest.mark.parametrize("cost", ["1/p - 1", "(1/p - 1)**2 * exp(6*p)"])
@pytest.mark.parametrize("probability", [1e-12, 0.999])
def test_a_cost_without_an_optimum_needs_a_level_count(cost, probability):
    request = {"probability": probability, "budget": 1e4, "cost": cost}
    with pytest.raises(InvalidDocument, match=r"/cost: no number of levels is best.*level_count"):
        planner.splitting(**request)
    assert len(planner.splitting(**request, level_count=48).method["factors"]) == 48


def test_budget_precision_and_chains_agree():
    request = {"probability": 1e-9, "cost": "1 + log(1/p)", "confidence": 0.99}
    plan = planner.splitting(**request, relative_error=0.02)
    assert stats.norm.ppf(0.995) * math.sqrt(plan.variance) == near(0.02e-9)
    assert planner.splitting(**request, budget=plan.cost).relative_error == near(0.02)
    assert planner.splitting(**request, chains=plan.chains).cost == near(plan.cost)
    assert planner.crude(**request, relative_error=0.02).cost == near(plan.crude_cost)


@pytest.mark.parametrize("factors", [[2, 3], [2.5, 1.25], [4, 0.5]])
def test_variance_and_cost_of_unequal_levels(factors):
    p, (r1, r2) = [0.5, 0.2, 0.7], factors
    plan = planner.levels(stage_probabilities=p, factors=factors, chains=3, cost="1/p")
    law = law_of_hits(p, factors, 3)
    errors = np.arange(len(law)) / (3 * r1 * r2) - 0.07
    assert plan.variance_with_rounding == near(law @ errors**2)
    assert plan.variance == near(0.07**2 / 3 * (1 + 8 / r1 + (1 / 0.07 - 10) / (r1 * r2)))
    assert plan.cost == near(3 * (2 + 0.5 * r1 * 5 + 0.1 * r1 * r2 / 0.7))


def test_no_other_factors_do_better():
    request = {"stage_probabilities": [0.5, 0.02, 0.3, 0.1], "cost": "1/sqrt(p)", "budget": 1e5}
    best = planner.levels(**request)
    for change in np.vstack([np.eye(3), -np.eye(3)]):
        other = planner.levels(**request, factors=best.factors * (1 + 0.001 * change))
        assert other.variance > best.variance


def test_crude():
    plan = planner.crude(probability=1e-9, relative_error=0.1, cost=50)
    assert plan.chains == near((stats.norm.ppf(0.975) / 0.1) ** 2 * (1e9 - 1))
    assert plan.cost == near(50 * plan.chains)


@pytest.mark.parametrize(
    ("error", "budget", "chebyshev", "chernoff"),
    [(0.02, 1e8, "0.0169", "2.937e-13"), (0.05, 3e6, "0.0901", "0.007833")],
)
def test_lagnoux_bounds(error, budget, chebyshev, chernoff):
    bounds = planner.bounds(level_count=12, factor=5, relative_error=error, budget=budget)
    assert (f"{bounds.chebyshev:.3g}", f"{bounds.chernoff:.4g}") == (chebyshev, chernoff)
    assert bounds.chernoff < bounds.chernoff_by_propositions < 1.02 * bounds.chernoff
    assert [each.holds for each in bounds.propositions] == [True] * 6


@pytest.mark.parametrize("factor", [2, 2.5, 3])
def test_bounds_against_the_whole_distribution(factor):
    bounds = planner.bounds(level_count=2, factor=factor, relative_error=0.6, chains=80)
    law = law_of_hits([1 / factor] * 3, [factor] * 2, 80)
    errors = np.arange(len(law)) * factor / 80 - 1
    assert bounds.chebyshev == near(law @ errors**2 / 0.6**2)
    for sign, bound in (-1, bounds.chernoff_below), (1, bounds.chernoff_above):
        exponents = np.outer(np.linspace(0, 40, 2001), sign * errors - 0.6)
        least = (np.exp(exponents.clip(max=700)) @ law).min()
        assert law[sign * errors >= 0.6].sum() < bound == near(least, 1e-4)
    assert codes(bounds) == ([] if factor % 1 == 0 else ["fractional_factor"])


@pytest.mark.parametrize("factor", [2, 3, 5, 100])
@pytest.mark.parametrize("count", [2, 12, 200])
def test_the_propositions_hold_from_two_levels(count, factor):
    exact = exact_iterate(count, factor)
    for inequality in inequalities(count, factor):
        for u in np.geomspace(1e-3, 1, 20) * (-1 if inequality.tail == "below" else 1 / count):
            assert (inequality.iterate(u) > exact(u)) == (inequality.side == "upper")


def test_propositions_that_fail_are_marked():
    bounds = planner.bounds(level_count=1, factor=2, relative_error=0.3, chains=1000)
    failed = [(each.proposition, each.side) for each in bounds.propositions if not each.holds]
    assert failed == [("4.1", "upper"), ("4.3", "upper")]
    assert (bounds.chernoff_by_propositions, codes(bounds)) == (None, ["proposition_fails"] * 2)


def test_bounds_at_the_limits_are_gaussian():
    bounds = planner.bounds(level_count=10_000, factor=5, relative_error=1e-6, chains=1e20)
    assert bounds.log10_chernoff_above == near(-1e8 / (2 * 4 * 10_001) / math.log(10), 1e-4)
    assert (bounds.chernoff, codes(bounds)) == (None, ["out_of_range"])


def test_hoeffding():
    sizes = [planner.hoeffding(absolute_error=e, risk=e) for e in (1e-3, 1e-4, 1e-9)]
    assert sizes[0].chains == 3_800_452
    assert [f"{size.chains:.4e}" for size in sizes[1:]] == ["4.9517e+08", "1.0708e+19"]
    assert [codes(size) for size in sizes] == [[], [], ["no_job"]]


@pytest.mark.parametrize(("variant", "chains", "factor"), [("A", 1907395, 39), ("B", 3390924, 15)])
def test_brescia_theorem_1(variant, chains, factor):
    cells = {"entry_probability": 0.01, "target_probability": 0.01}
    size = planner.brescia_one_level(relative_error=0.5, risk=1e-4, variant=variant, **cells)
    assert (size.chains, size.factors) == (chains, [factor])
    assert (size.guaranteed, codes(size)) == (False, ["unproven"])


def test_brescia_theorem_1_with_unequal_cells():
    cells = {"entry_probability": 0.01, "target_probability": 0.02}
    size = planner.brescia_one_level(
        relative_error=0.5, entry_ratio=0.25, target_ratio=0.4, **cells
    )
    chains = 9 * (math.log(2) - math.log(0.05) / 2) / (0.2 * 0.01) ** 2
    assert size.chains == math.ceil(chains)
    assert size.unrounded_factors == near([(0.2 + 12) * 0.01 / (9 * 0.02**2)])


def test_brescia_theorem_2():
    size = planner.brescia_multilevel(**DRAFT, entry_probabilities=[0.01, 0.01, 0.01, 0.1])
    assert size.chains == 428_329
    assert size.unrounded_factors == near([206.5, 206.3, 2.06, 82.4], 5e-4)
    assert (size.guaranteed, codes(size)) == (False, ["unproven", "inconsistent"])
    surplus = np.cumprod(size.factors) / np.cumprod(size.unrounded_factors)
    assert all(surplus >= 1)
    assert all(surplus * (1 - 1 / np.array(size.factors)) < 1)


def test_the_drafts_own_factors_follow_from_consistent_probabilities():
    size = planner.brescia_multilevel(**DRAFT, entry_probabilities=[0.01] * 4)
    assert (size.factors, codes(size)) == ([207, 206, 206, 9], ["unproven"])


@pytest.mark.parametrize("probability", ["1e-400", Decimal("1e-400")])
def test_below_the_range_of_a_double(probability):
    plan = planner.splitting(probability=probability, relative_error=0.1)
    assert abs(plan.level_count + 1 - 0.6275 * 400 * math.log(10)) < 1
    spread = 2 * math.log10(0.1 / stats.norm.ppf(0.975))
    assert (plan.variance, plan.log10_variance) == (None, near(-800 + spread))
    assert (plan.crude_cost, plan.log10_crude_cost) == (None, near(400 - spread))
    assert codes(plan) == ["out_of_range"]
    json.dumps(plan.model_dump(), allow_nan=False)
    varying = planner.splitting(probability=probability, relative_error=0.1, cost="1/p")
    assert varying.stage_probabilities[0] == near(math.exp(-0.6438), 1e-3)
    assert (varying.log10_crude_cost, codes(varying)[0]) == (None, "no_crude_cost")


@pytest.mark.parametrize("budget", [1000, 12_345, 1e6, 1e12])
def test_a_job_keeps_to_the_budget(budget):
    plan = planner.splitting(probability=1e-12, budget=budget)
    particles, replications = plan.method["particles"], plan.stop["replications"]
    assert plan.method == {
        "name": "fixed_splitting",
        "particles": particles,
        "factors": near(plan.factors, 1e-5),
    }
    assert replications >= 32
    assert particles <= 100_000
    assert 0.96 * plan.chains < particles * replications <= plan.chains


def test_plans_that_strain_a_job():
    small = planner.splitting(probability=1e-12, budget=100)
    assert (small.stop, codes(small)) == ({"replications": 32}, ["imprecise", "few_chains"])
    growing = planner.levels(stage_probabilities=[0.5] * 4, factors=20, chains=1e6)
    assert growing.method["particles"] * 10**3 == near(100_000, 0.011)
    for plan in (
        planner.levels(stage_probabilities=[0.5] * 9, factors=20, chains=100),
        planner.splitting(probability=1e-20, level_count=1, chains=1e11),
    ):
        assert (plan.method, plan.stop, codes(plan)) == (None, None, ["no_job"])


def test_a_crude_plan_runs_as_foretold():
    plan = planner.crude(probability=0.01, budget=1e6)
    model = {"kind": "recurrence", "state": {"x": 1}, "noise": {"u": "uniform(0, 1)"}}
    job = {"model": model | {"step": {"x": "u"}}, "query": {"target": "x < 0.01", "horizon": 1}}
    result = estimate(job | {"method": plan.method, "stop": plan.stop, "seed": 1})
    assert result.replications * result.method["particles"] == 1e6
    assert result.relative_error == near(plan.relative_error, 0.03)


def test_costs_mean_what_they_do_in_a_model():
    unary = "abs sqrt exp log log1p log10 sin cos tan tanh floor ceil"
    texts = [f"9 + {name}(p)" for name in unary.split()]
    texts += ["atan2(p, 2)", "3 // p + 2 % p", "min(p, 0.5) * max(p, 0.5) ^ -1.5", "2 - (-p)"]
    texts += ["2 if p < 0.5 and not p == 0.1 or p >= 0.9 else 3", "sqrt(p - 0.5) if p > 0.5 else 1"]
    texts += ["[i * i + 1 for i in range(10)][floor(10 * p)]"]
    log_p = np.log([0.15, 0.65, 0.95])
    for text in texts:
        folded = [re.sub(r"\bp\b", str(p), text) for p in np.exp(log_p)]
        expected = [CostFunction(t).logs(np.zeros(1))[0] for t in folded]
        assert CostFunction(text).logs(log_p) == pytest.approx(expected), text


@pytest.mark.parametrize(
    ("changes", "pointer", "words"),
    [
        ({"probability": 1}, "/probability", "below 1"),
        ({"probability": 0.0}, "/probability", "as text"),
        ({"probability": "1e-1001"}, "/probability", "at least 1e-1000"),
        ({"probability": math.nan}, "/probability", "expected a number"),
        ({"probability": True}, "/probability", "expected a number"),
        ({"probability": None}, "/probability", "required"),
        ({"budget": None}, "/chains", "exactly one of budget, relative_error and chains"),
        ({"relative_error": 0.1}, "/relative_error", "exactly one"),
        ({"budget": math.inf}, "/budget", "finite"),
        ({"bugdet": 1}, "/bugdet", "did you mean 'budget'"),
        ({"level_count": 10_001}, "/level_count", "10000"),
        ({"cost": "1/x"}, "/cost", "column 3: unknown name 'x'"),
        ({"cost": "__import__('os')"}, "/cost", "column"),
        ({"cost": "normal(0, 1)"}, "/cost", "distribution"),
        ({"cost": "[1, p]"}, "/cost", "one number"),
        ({"cost": "log(p)"}, "/cost", "at p = 1e-09, this is -20.7233"),
        ({"cost": "sqrt(0.5 - p)"}, "/cost", "NaN"),
        ({"cost": "[1, 2][p]"}, "/cost", "index"),
        ({"cost": 0}, "/cost", "positive"),
        ({"cost": "exp(1000 / p)"}, "/cost", "infinite"),
        ({"cost": "sum(p**i for i in range(10000))"}, "/cost", "limit of 2,000"),
        ({"cost": "1/p", "probability": "1e-400", "level_count": 0}, "/cost", "constant"),
    ],
)
def test_mistakes(changes, pointer, words):
    with pytest.raises(InvalidDocument) as caught:
        planner.splitting(**{"probability": 1e-9, "budget": 1e6} | changes)
    (mistake,) = caught.value.errors
    assert mistake.pointer == pointer
    assert words in mistake.detail


def test_mistakes_across_fields():
    with pytest.raises(InvalidDocument, match="/factors: 4 stages have 3 levels"):
        planner.levels(stage_probabilities=[0.1] * 4, factors=[2, 2], chains=1)
    with pytest.raises(InvalidDocument, match="/stage_probabilities: give one for each level"):
        planner.brescia_multilevel(**DRAFT, entry_probabilities=[0.01])
    with pytest.raises(InvalidDocument, match="/budget: this must come to between 1 and"):
        planner.bounds(level_count=12, factor=5, relative_error=0.1, budget=12)


def test_it_loads_late_and_without_the_compiler():
    code = "import sys, tailsplit.cli; print('scipy' in sys.modules, end=' ');"
    code += "tailsplit.planner; print('scipy' in sys.modules, 'llvmlite' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [
        b"False",
        b"True",
        b"False",
    ]
