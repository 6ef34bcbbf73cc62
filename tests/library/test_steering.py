"""Steering along likeliest paths, against exact values. No guide may bias it."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from benchmarks.trust.exact import BirthDeath, brownian_passage, normal_tail, weighted_count_tails
from benchmarks.trust.jobs import job_named
from simcore import InvalidDocument, check, prepare, replicate, summarise
from simcore.auto.strategies.steering import _candidate
from simcore.errors import unwatched
from simcore.methods.tuning.pilot import Pilot
from simcore.spec.packing import packed, packed_reals, unpacked_reals
from simcore.spec.plan import Plan
from tailsplit import estimate
from tests.support import assert_right, codes, ctmc, long, prism, recurrence, ruin, static


def learned(document):
    return _candidate(Pilot(check(document), np.random.default_rng(1), unwatched))


def run_under(document, steering, particles=4000, replications=32):
    method = {"scheme": "learned", "guide": {"steering": steering}, "particles": particles}
    plan = prepare(check(document | {"method": method}))
    return summarise(plan, [replicate(plan, index) for index in range(replications)])


def queue(top, horizon):
    jumps = [
        {"rate": 1, "then": {"q": "q + 1"}},
        {"when": "q > 0", "rate": 2, "then": {"q": "q - 1"}},
    ]
    exact = BirthDeath(np.ones(top), np.full(top, 2.0)).passage(top, horizon)
    return ctmc({"q": 0}, jumps, {"target": f"q >= {top}", "horizon": horizon}), exact


def walk_passage(up, steps, reaches):
    """The chance that a simple walk from 0 comes to a point that `reaches` holds for."""
    law, points, hit = np.eye(2 * steps + 1)[steps], np.arange(-steps, steps + 1), 0.0
    for _ in range(steps):
        law = up * np.roll(law, 1) + (1 - up) * np.roll(law, -1)
        hit, law = hit + law[reaches(points)].sum(), law * ~reaches(points)
    return hit


def mild_cases():
    either = recurrence(
        {"x": 0},
        {"x": "x + 2 * up - 1"},
        {"target": "abs(x) >= 6", "horizon": 12},
        {"up": "bernoulli(0.45)"},
    )
    yield either, walk_passage(0.45, 12, lambda x: abs(x) >= 6)
    yield queue(5, 4.0)
    # `avoid` holds at the start, where a chain may pause before its first jump.
    yield queue(5, 4.0)[0] | {"query": {"target": "q >= 4", "avoid": "q == 0"}}, ruin(1, 2, 1, 4)
    command = "[] x>-20 & x<20 -> 0.4 : (x'=x+1) + 0.6 : (x'=x-1);"
    source = f"dtmc module m x : [-20..20] init 0; {command} endmodule"
    yield prism(source, "P=? [ F<=15 x>=5 ]"), walk_passage(0.4, 15, lambda x: x >= 5)
    model = {
        "kind": "sde",
        "state": {"x": 0},
        "drift": {"x": -0.5},
        "diffusion": {"x": 1},
        "dt": 0.1,
    }
    query = {"target": "x >= 1.5", "horizon": 1.25}
    yield {"model": model, "query": query, "seed": 1}, brownian_passage(1.5, -0.5, 1, 1.25)
    noise = {"e": "exponential(rate=1)", "u": "uniform(0, 1)"}
    query = {"target": "x > 9 and y > 3", "horizon": 5}
    both = recurrence({"x": 0, "y": 0}, {"x": "x + e", "y": "y + u"}, query, noise)
    yield both, stats.gamma.sf(9, 5) * stats.irwinhall.sf(3, 5)
    inputs = {
        "a": "integers(1, 6)",
        "b": "categorical([6, 3, 1])",
        "z": "normal(0, 1)",
        "e": "exponential(mean=1)",
    }
    sums = ((a + b, p / 6) for a in range(1, 7) for b, p in enumerate((0.6, 0.3, 0.1)))
    first = sum(p * normal_tail(8 - total) for total, p in sums)
    yield static(inputs, "a + b + z > 8 or e > 3"), 1 - (1 - first) * -math.expm1(-3)


@pytest.mark.parametrize(("document", "exact"), [*mild_cases()])
def test_a_scrambled_guide_has_no_bias(document, exact):
    """The events are mild, so that every focus time, route and kind of share is met often."""
    guide = learned(document).plan.method.learned.steering.model_dump()
    random = np.random.default_rng(2)

    def scrambled(text, keep, noise):
        values = unpacked_reals(text)
        return packed_reals(keep * values + noise * random.standard_normal(len(values)))

    for course in guide["courses"]:
        course["multipliers"] = [a * random.uniform(0.3, 0.7) for a in course["multipliers"]]
        course["times"] = scrambled(course["times"], 1.0, 0.7)
        course["tilts"] = scrambled(course["tilts"], 0.5, 0.05)
        if values := course["values"]:
            values["terms"] = scrambled(values["terms"], 0.7, 0.3)
            course["opens"], course["closes"] = 0.3 * course["closes"], 0.85 * course["closes"]
    assert_right(run_under(document, guide, 60_000), exact, 0.02)


def pathway(speeds, level, horizon):
    n, rates = len(speeds), np.diag([5, *speeds], 1) - np.diag([0, *speeds, 0])
    jumps = [
        {"rate": 5, "then": {"s[0]": "s[0] + 1"}},
        {
            "each": f"i in range({n})",
            "rate": "k[i] * s[i]",
            "then": {"s[i]": "s[i] - 1", "s[i + 1]": "s[i + 1] + 1"},
        },
    ]
    query = {"target": f"s[{n}] >= {level}", "horizon": horizon}
    document = ctmc({"s": f"[0] * {n + 1}"}, jumps, query, constants={"k": speeds})
    return document, stats.poisson.sf(level - 1, expm(rates * horizon)[0, -1])


def worn_out(n, level):
    jumps = [
        {
            "each": f"i in range({n})",
            "when": "up[i]",
            "rate": "1e-4 * (1 + i % 5)",
            "then": {"up[i]": 0},
        }
    ]
    target = f"sum((1 + i % 4) * (1 - up[i]) for i in range({n})) >= {level}"
    tails = weighted_count_tails(-np.expm1(-1e-4 * (1 + np.arange(n) % 5)), 1 + np.arange(n) % 4)
    return ctmc({"up": f"[1] * {n}"}, jumps, {"target": target, "horizon": 1}), tails[level]


def ageing(n, level, by_count):
    """Each part is sound, worn or broken, and only the broken ones count."""
    ways = [(0, 1, 0.02), (1, 0, 0.2), (1, 2, 0.04)]
    jumps = [
        {"when": f"s[i] == {old}", "rate": f"{rate} * (1 + i % 3)", "then": {"s[i]": new}}
        for old, new, rate in ways
    ]
    if by_count:
        ways = [(0, 1, 0.02), (1, 2, 0.02)]
        jumps = [{"when": "s[i] < 2", "rate": "0.02 * (1 + i % 3)", "then": {"s[i]": "s[i] + 1"}}]
    rates = np.zeros((3, 3))
    for old, new, rate in ways:
        rates[old, [new, old]] += rate, -rate
    broken = np.array([expm(rates * 5 * (1 + i % 3))[0, 2] for i in range(n)])
    target = f"sum((1 + i % 4) * (s[i] == 2) for i in range({n})) >= {level}"
    jumps = [jump | {"each": f"i in range({n})"} for jump in jumps]
    document = ctmc({"s": f"[0] * {n}"}, jumps, {"target": target, "horizon": 5})
    return document, weighted_count_tails(broken, 1 + np.arange(n) % 4)[level]


def drawn(name):
    case, document = job_named(name)
    return document, case.exact


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(lambda: pathway([1, 3000, 0.7, 2, 400, 1], 45, 6), id="stiff and upstream"),
        pytest.param(lambda: worn_out(150, 30), id="unequal parts", marks=pytest.mark.long),
        pytest.param(lambda: ageing(24, 30, False), id="three conditions"),
        pytest.param(lambda: ageing(40, 45, True), id="wear by a count", marks=pytest.mark.long),
        pytest.param(lambda: drawn("fields/0"), id="a cascade"),
        pytest.param(lambda: drawn("many-inputs/4"), id="two constraints"),
        *(
            pytest.param(lambda name=name: drawn(name), id=name, marks=pytest.mark.long)
            for name in (
                *(f"fields/{k}" for k in (1, 2, 4, 5)),
                *(f"many-inputs/{k}" for k in (0, 1, 2, 3, 5, 6)),
                "fleets/7",
            )
        ),
    ],
)
def test_large_models_are_steered_with_little_variance(case):
    document, exact = case()
    plan = Plan.model_validate_json(prepare(check(document)).to_json())
    assert plan.method.learned.steering
    result = summarise(plan, [replicate(plan, index) for index in range(32)])
    assert_right(result, exact)
    assert (result.standard_error / exact) ** 2 * 32 * plan.particles < 60


def test_the_method_that_is_given_back_skips_the_learning():
    document, exact = drawn("fields/0")
    first = estimate(document)
    again = estimate(document | {"method": first.method, "seed": 5})
    assert_right(again, exact)
    assert (
        again.method["guide"] == first.method["guide"]
        and again.pilot.steps < first.pilot.steps / 10
    )


NORMALS = dict.fromkeys("xy", "[normal(0, 1) for i in range(36)]")


@pytest.mark.parametrize(
    "target", ["sum(v ^ 2 for v in x) > 110", "(sum(x) / 6) ^ 2 + (sum(y) / 6) ^ 2 > 40"]
)
def test_a_route_with_very_many_likeliest_points_is_left_to_others(target):
    assert learned(static(NORMALS, target)) is None


def leaking(level, factor):
    """The chance that a normal, plus `factor` times the exponential of another, passes a level."""
    points = np.linspace(-12, 12, 48_001)
    return stats.norm.pdf(points) @ stats.norm.sf(level - factor * np.exp(points)) / 2000


def heated(level, factor):
    noise = dict.fromkeys("uv", "[normal(0, 0.25) for i in range(2)]")
    step = {"x": "[x[i] + u[i] for i in range(2)]", "y": "[y[i] + v[i] for i in range(2)]"}
    query = {"target": f"steps == 8 and sum(x) + {factor} * exp(sum(y)) > {level}", "horizon": 8}
    return recurrence({"x": [0, 0], "y": [0, 0]}, step, query, noise), leaking(level, factor)


FEW = {"x": "normal(0, 1)", "y": "[normal(0, 1) for i in range(25)]"}
GROWTH = {"x": NORMALS["x"], "g": "[lognormal(mu=0, sigma=0.25) for i in range(16)]"}
PRODUCT = " * ".join(f"g[{i}]" for i in range(16))


@pytest.mark.parametrize(
    ("document", "exact"),
    [
        (static(NORMALS, "sum(x) / 6 + 0.01 * exp(sum(y) / 6) > 6.4"), leaking(6.4, 0.01)),
        long(static(GROWTH, f"sum(x) / 6 + 0.01 * {PRODUCT} > 6.4"), leaking(6.4, 0.01)),
        long(
            static(NORMALS, "sum(x) / 6 + 0.01 * exp((sum(x[:18]) - sum(x[18:])) / 6) > 6.4"),
            leaking(6.4, 0.01),
        ),
        long(static(FEW, "x + 0.01 * exp(sum(y) / 5) > 6.4"), leaking(6.4, 0.01)),
        long(static(NORMALS, "(sum(x) / 6) ^ 2 > 30"), 2 * normal_tail(math.sqrt(30))),
    ],
)
def test_a_second_likeliest_path_along_one_route_is_followed(document, exact):
    """Over half of each answer comes by a way that no slope along the first path points to."""
    result = estimate(document)
    assert_right(result, exact)
    assert codes(result) == []
    routes = [course["route"] for course in result.method["guide"]["steering"]["courses"]]
    assert routes in ([0, 0], [0, 0, 0])  # The third is the ridge between the two.


@pytest.mark.long
def test_twins_of_a_model_with_steps_are_followed_and_held_against_rivals():
    document, exact = heated(6.4, 0.01)
    found = learned(document)
    assert found.flaw_of_rivals and not found.flaw
    assert_right(run_under(document, found.plan.method.learned.steering.model_dump()), exact)


def test_any_division_of_the_hits_among_twins_has_no_bias():
    document, _ = heated(6.4, 0.01)
    guide = learned(document).plan.method.learned.steering.model_dump()
    sides = [], [0.3, 1, -0.5, 0.2, -1], [-0.5, 0, 1, 1, 0]
    for course, side in zip(guide["courses"], sides, strict=True):
        course |= {"side": side, "tilts": packed_reals(0.15 * unpacked_reals(course["tilts"]))}
        course["multipliers"] = [0.1]
    document, exact = heated(2.0, 0.2)
    assert_right(run_under(document, guide, 20_000), exact, 0.02)


def test_a_heavy_tail_calls_for_rivals():
    found = learned(static({"x": "[pareto(shape=2, scale=1) for i in range(40)]"}, "sum(x) > 3000"))
    assert found is None or (found.wants_rivals and not found.meets_shocks)


BACKGROUND = {"x": "[normal(0, 1) for i in range(40)]"}


@pytest.mark.parametrize(
    ("inputs", "term", "chance"),
    [
        ({"a": "bernoulli(1e-5)", "b": "bernoulli(1e-5)"}, "90 * a * b", 1e-10),
        long({"p": "[bernoulli(1e-5) for i in range(3)]"}, "90 * (sum(p) >= 2)", 3e-10),
        long({"gust": "normal(0, 1)"}, "(90 if gust > 6.4 else 0)", normal_tail(6.4)),
    ],
)
def test_a_way_behind_a_dormant_switch_is_counted(inputs, term, chance):
    result = estimate(static(BACKGROUND | inputs, f"sum(x) + {term} > 42"))
    assert_right(result, normal_tail(42 / math.sqrt(40)) + chance)


def test_only_a_model_that_is_linear_everywhere_needs_no_rival():
    assert learned(worn_out(30, 12)[0]).is_near_best
    worn, _ = worn_out(30, 12)
    scrapped = {"when": "up[0]", "rate": 1e-9, "then": {"up[0]": -20}}
    worn["model"]["transitions"].append(scrapped)
    assert learned(worn).wants_rivals
    document, _ = pathway([1, 2, 3], 45, 6)
    document["model"]["state"] |= {"a": 0, "b": 0}
    document["model"]["transitions"][0]["rate"] = "55 if a and b else 5"
    document["model"]["transitions"] += [{"rate": 1e-5, "then": {name: 1}} for name in "ab"]
    found = learned(document)
    assert found.wants_rivals and not (found.is_complete or found.meets_shocks)


@pytest.mark.parametrize(
    ("source", "is_steered"),
    [
        ("z * (1.2 if time < 9 else 1)", False),
        ("z * (1 + hour / 9)", False),
        ("z + sin(time)", True),
    ],
)
def test_noise_that_changes_with_the_time_is_not_steered(source, is_steered):
    step = {"x": source, "y": "x + y / 2", "hour": "(hour + 1) % 24"}
    query = {"target": "y > 8", "horizon": 40}
    found = learned(recurrence({"x": 0, "y": 0, "hour": 0}, step, query, {"z": "normal(0, 1)"}))
    assert found.wants_rivals if is_steered else found is None


def test_gamma_inputs_are_scaled():
    inputs = {"x": "[gamma(shape=0.3 + i % 3, scale=2) for i in range(60)]"}
    document = static(inputs, "sum(x) > 350")
    result = run_under(document, learned(document).plan.method.learned.steering.model_dump())
    assert_right(result, stats.gamma.sf(350, 78, scale=2), 0.025)


@pytest.mark.parametrize("name", [long("many-inputs/7"), long("fields/3")])
def test_a_hidden_mirror_image_is_counted(name):
    document, exact = drawn(name)
    assert_right(result := estimate(document), exact)
    assert codes(result) == []


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        ({"route": 3}, "learned on another model"),
        ({"multipliers": [1, 1]}, "learned on another model"),
        ({"columns": packed([0, 7])}, "must rise"),
        ({"side": [0, 1, 1]}, "learned on another model"),
        ({"tilts": packed([1])}, "a whole row"),
        ({"closes": 0}, "opens before it closes"),
    ],
)
def test_a_guide_that_does_not_fit_is_refused(change, detail):
    document, _ = queue(5, 4.0)
    guide = learned(document).plan.method.learned.steering.model_dump()
    guide["courses"][0] |= change
    with pytest.raises(InvalidDocument, match=detail):
        check(document | {"method": {"scheme": "learned", "guide": {"steering": guide}}})
