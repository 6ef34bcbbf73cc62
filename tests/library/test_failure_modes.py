"""Targets with several routes: none is dropped, however it moves and however many there are."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

from simcore import check
from simcore.lang.graph import substitute
from simcore.lowering.problem import read_problem
from tailsplit import InvalidDocument, estimate
from tests.support import assert_right, codes, ctmc, long, recurrence, static


def fleet(drifts, noises, target="max(x) >= 1"):
    model = {"kind": "sde", "state": {"x": [0] * len(drifts)}, "dt": 0.02}
    model |= {"drift": {"x": list(drifts)}, "diffusion": {"x": list(noises)}}
    return {"model": model, "query": {"target": target, "horizon": 1}, "seed": 1}


def any_reaches_one(drifts, noises):
    """By the reflection formula, for independent Brownian motions up to the time 1."""
    m, s = np.array(drifts), np.array(noises)
    each = stats.norm.sf((1 - m) / s) + np.exp(2 * m / s**2 + stats.norm.logsf((1 + m) / s))
    return -math.expm1(np.log1p(-each).sum())


def queues(arrivals, services, target, **query):
    loop, constants = f"i in range({len(arrivals)})", {"a": arrivals, "s": services}
    transitions = [
        {"each": loop, "rate": "a[i]", "then": {"q[i]": "q[i] + 1"}},
        {"each": loop, "when": "q[i] > 0", "rate": "s[i]", "then": {"q[i]": "q[i] - 1"}},
    ]
    query = {"target": target, **query}
    return ctmc({"q": [0] * len(arrivals)}, transitions, query, constants=constants)


def overflow(arrival, service, size, time):
    rates = np.diag([arrival] * size, 1) + np.diag([service] * (size - 1) + [0], -1)
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[0, size]


def margins_at(document, values):
    problem = read_problem(check(document))
    at = dict(zip(problem.starts, map(problem.time.graph.constant, values), strict=True))
    return [node.value for node in substitute([mode.margin for mode in problem.modes], at)]


@pytest.mark.parametrize(
    ("target", "margins"),
    [
        ("max(x) >= 10", [-9, -6]),
        ("any(abs(x[i]) >= 10 for i in range(4))", [-9, -11, -6, -12]),
        ("x[1] >= 10 or x[2] >= 20", [-8, -17]),
        ("sum(x[i] >= 10 for i in range(4)) >= 2", [-15, -13]),
        ("sum(x[i] < 10 for i in range(4)) < 2", [-22, -21]),
        ("3 * (x[0] >= 10) + sum(x[i] >= 10 for i in range(1, 4)) >= 3", [-9, -21]),
    ],
)
def test_like_routes_are_one_mode(target, margins):
    document = fleet([1, 0, 0, 0], [1, 1, 1, 1], target)
    assert margins_at(document, [1.0, 2.0, 3.0, 4.0]) == margins


def test_routes_that_differ_in_a_rate_or_have_causes_of_their_own_are_told_apart():
    assert len(margins_at(queues([1, 1, 2], [3, 3, 3], "max(q) > 9"), [0.0] * 3)) == 2
    step = {"x": "[x[i] + v[i] for i in range(3)]", "v": "[v[0] + z, v[1] + z, v[2] + 2 * z]"}
    state, noise = {"x": [0] * 3, "v": [0] * 3}, {"z": "normal(0, 1)"}
    assert len(margins_at(recurrence(state, step, {"target": "max(x) > 9"}, noise), [0.0] * 6)) == 3


@pytest.mark.parametrize(
    ("drifts", "noises"),
    [
        ([0.9] + [0] * 8, [0.018] + [0.17] * 8),
        long([0.99, 0, 0, 0.5], [0.0018, 0.18, 0.17, 0.018]),
        long([i / 12 for i in range(12)], [(1 - i / 12) / 5.5 for i in range(12)]),
    ],
)
@pytest.mark.usefixtures("unsteered")
def test_wear_keeps_its_share_beside_shocks(drifts, noises):
    result = estimate(fleet(drifts, noises))
    assert_right(result, any_reaches_one(drifts, noises))
    assert not codes(result) and len(result.method["parts"]) == len(
        set(zip(drifts, noises, strict=True))
    )


def test_parts_are_unbiased_for_any_shares_and_where_modes_overlap():
    drifts, noises = [0.5, 0, 0], [0.3, 0.5, 0.6]
    parts = [{"share": 1, "levels": [-0.5]}, {"share": 0.4, "gap": 9}, {"share": 0.5}]
    method = {"importance": "mode_margins[mode_index]", "parts": parts, "particles": 400}
    result = estimate(fleet(drifts, noises) | {"method": method, "stop": {"relative_error": 0.02}})
    assert_right(result, any_reaches_one(drifts, noises), 0.02)


@pytest.mark.long
@pytest.mark.parametrize("sampling", ["mc", "array_lattice"])
def test_the_method_can_be_given_back(sampling):
    drifts, noises = [0.9, 0, 0], [0.022, 0.22, 0.22]
    document = fleet(drifts, noises)
    method = estimate(document | {"stop": {"replications": 1}}).method | {"sampling": sampling}
    result = estimate(document | {"method": method, "seed": 2})
    assert_right(result, any_reaches_one(drifts, noises))
    assert result.method == method


@pytest.mark.parametrize(
    ("method", "said"),
    [
        ({"parts": [{"share": 1}]}, "the target has 2 failure modes"),
        ({"parts": [{"share": 1}] * 2, "levels": [0.5]}, "levels of its own"),
        ({"parts": [{"share": 1, "levels": [1, 0]}] * 2}, "must rise"),
    ],
)
def test_parts_that_do_not_fit_are_refused(method, said):
    with pytest.raises(InvalidDocument, match=said):
        check(fleet([1, 0], [1, 1]) | {"method": method})


def test_a_mode_with_a_hidden_cause_is_forecast_from_it():
    spread = 0.01 * math.sqrt(sum(k * k for k in range(200)))
    step = {"w": "w + v", "v": "v + 0.01 * e", "x": "[x[i] + z[i] for i in range(3)]"}
    noise = {"e": "normal(0, 1)", "z": "[normal(0, 1) for i in range(3)]"}
    query = {"target": f"w >= {200 + 5 * spread} or max(x) >= 90", "horizon": 200}
    result = estimate(recurrence({"w": 0, "v": 1, "x": [0] * 3}, step, query, noise))
    # The wear all but never falls, and the walks add under 0.2%.
    assert_right(result, stats.norm.sf(5))
    assert not codes(result)


@pytest.mark.long
def test_a_count_of_conditions_has_a_mode_for_each_cut_set():
    drifts, noises = np.array([0.9] * 2 + [0] * 4), np.array([0.03] * 2 + [0.3] * 4)
    target = "sum(x[i] >= 1 for i in range(6)) >= 2 and steps == 50"
    result = estimate(fleet(drifts.tolist(), noises.tolist(), target))
    assert_right(result, stats.binom.sf(1, 6, stats.norm.sf(1 / 0.3)))


@pytest.mark.long
def test_a_busy_counter_beside_queues():
    target = "q[0] > 279 or any(q[i] > 14 for i in range(1, 10))"
    result = estimate(queues([20] + [1] * 9, [0] + [3] * 9, target, horizon=10))
    assert_right(result, stats.poisson.sf(279, 200) + 9 * overflow(1.0, 3.0, 15, 10))


def test_a_mode_that_no_chain_can_climb_is_a_warning():
    step = {"x": "[x[i] + z[i] for i in range(4)]", "tripped": "x[3] > 80"}
    noise = {"z": "[normal(0, 1) for i in range(4)]"}
    query = {"target": "x[0] > 80 or x[1] > 80 or tripped", "horizon": 200}
    document = recurrence({"x": [0] * 4, "tripped": False}, step, query, noise)
    assert "route_unresolved" in codes(estimate(document | {"stop": {"replications": 1}}))


@pytest.mark.long
def test_each_of_many_unlike_static_routes_is_found():
    """Each member fails by its own three loads, so the members are independent."""
    limits = [5.2 + 0.01 * i for i in range(60)]
    loads = "[normal(0, 1) for i in range(180)]"
    target = "any(sum(z[3 * i + j] for j in range(3)) > sqrt(3) * b[i] for i in range(60))"
    result = estimate(static({"z": loads}, target, constants={"b": limits}))
    assert_right(result, stats.norm.sf(limits).sum())
    assert not codes(result)


@pytest.mark.long
def test_a_slow_quiet_route_keeps_its_share_of_the_long_run():
    step = {"fast": "0.3 * fast + sqrt(0.91) * y", "slow": "0.98 * slow + sqrt(0.0396) * z / 10"}
    query = {"kind": "steady_state", "target": "fast > 4.4 or slow > 0.43"}
    noise = dict.fromkeys("yz", "normal(0, 1)")
    result = estimate(recurrence({"fast": 0, "slow": 0}, step, query, noise), workers=2)
    assert_right(result, stats.norm.sf([4.4, 4.3]).sum())
    assert not codes(result)
