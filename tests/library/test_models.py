"""What a model and a query mean, on cases small enough to solve by hand."""

import math

import pytest
from scipy import stats

from tailsplit import JobFailed, estimate
from tests.support import NEGATIVE_RATE, NEVER_ENDS, assert_right, ctmc, recurrence, ruin

COIN = {"z": "bernoulli(0.5)"}


def check_against(document, exact):
    assert_right(
        estimate(document | {"stop": {"relative_error": 0.01, "seconds": 60}}), exact, 0.01
    )


def exactly(document):
    result = estimate(document)
    assert result.stopped_by == "exact"
    assert result.interval.low == result.estimate == result.interval.high
    return result.estimate


def test_the_target_is_tested_at_the_start_and_wins_over_avoid():
    assert exactly(recurrence({"x": 1}, {"x": "z"}, {"target": "x == 1"}, COIN)) == 1
    assert exactly(recurrence({"x": 0}, {"x": "1"}, {"target": "x == 1", "avoid": "x == 1"})) == 1


def test_a_chain_may_start_inside_avoid_but_not_stay():
    query = {"target": "x == 2", "avoid": "x == 0"}
    check_against(recurrence({"x": 0}, {"x": "2 * x + z * (x == 0)"}, query, COIN), 0.5)


def test_updates_happen_at_once():
    query = {"target": "a == 2 and b == 1 and c == 7", "horizon": 1}
    assert exactly(recurrence({"a": 1, "b": 2, "c": 7}, {"a": "b", "b": "a"}, query)) == 1


@pytest.mark.parametrize(("horizon", "reached"), [(0.3, 1), (0.299, 0), (0, 0)])
def test_a_horizon_includes_its_end(horizon, reached):
    query = {"target": "steps == 3", "horizon": horizon}
    assert exactly(recurrence({"x": 0}, {}, query, duration=0.1)) == reached


def test_random_durations():
    noise, query = {"wait": "exponential(rate=2)"}, {"target": "n == 5", "horizon": 1}
    document = recurrence({"n": 0}, {"n": "n + 1"}, query, noise, duration="wait")
    check_against(document, stats.poisson(2).sf(4))


def test_a_step_reads_the_clocks_as_they_were_before_it():
    query = {"target": "x == 4 + 2 and time == 6", "horizon": 6}
    assert exactly(recurrence({"x": 0}, {"x": "time + steps"}, query, duration=2)) == 1


def test_a_ctmc_update_reads_the_time_of_its_jump():
    jump = {"when": "at == 0", "rate": 2, "then": {"at": "time"}}
    check_against(ctmc({"at": 0}, [jump], {"target": "at > 1"}), math.exp(-2))


def test_a_ctmc_with_a_horizon():
    arrivals = [{"rate": 3, "then": {"n": "n + 1"}}]
    check_against(
        ctmc({"n": 0}, arrivals, {"target": "n >= 15", "horizon": 1}), stats.poisson(3).sf(14)
    )
    assert exactly(ctmc({"n": 0}, arrivals, {"target": "n >= 1", "horizon": 0})) == 0


def test_a_random_start():
    document = recurrence({"x": "normal(0, 1)"}, {}, {"target": "x > 2", "horizon": 0})
    check_against(document, stats.norm.sf(2))


def test_a_random_start_and_the_first_step_are_independent():
    noise, query = {"z": "normal(0, 1)"}, {"target": "steps == 1 and x > 3", "horizon": 1}
    document = recurrence({"x": "normal(0, 1)"}, {"x": "x + z"}, query, noise)
    check_against(document, stats.norm.sf(3 / math.sqrt(2)))


def test_an_index_that_depends_on_the_state():
    """Four balls land in four different bins."""
    document = recurrence(
        {"bins": "[0] * 4"},
        {"bins[pick]": "bins[pick] + 1"},
        {"target": "all(bins)", "avoid": "max(bins) > 1"},
        {"pick": "integers(0, len(bins) - 1)"},
    )
    check_against(document, 24 / 256)


def test_each_with_two_loops_and_a_matrix():
    rates = [[0, 1, 3], [0, 0, 0], [2, 6, 0]]
    jump = {
        "each": "i in range(3) for j in range(3) if i != j",
        "when": "at == i",
        "rate": "rates[i][j]",
        "then": {"at": "j"},
    }
    query = {"target": "at == 1", "avoid": "at == 0"}
    check_against(ctmc({"at": 0}, [jump], query, constants={"rates": rates}), 1 / 4 + 9 / 16)


def test_formulas_in_any_order():
    formulas = {"done": "gap <= 0", "gap": "top - x", "rise": "2 * z - 1"}
    constants = {"top": "2 * half", "half": 5}
    document = recurrence(
        {"x": "half - 4"},
        {"x": "x + rise"},
        {"target": "done", "avoid": "x == 0"},
        {"z": "bernoulli(0.3)"},
        formulas=formulas,
        constants=constants,
    )
    check_against(document, ruin(0.3, 0.7, 1, 10))


def test_a_model_too_long_for_one_routine():
    units = 150
    fail = {"each": f"i in range({units})", "when": "up[i]", "rate": 0.01, "then": {"up[i]": 0}}
    query = {"target": f"sum(up) <= {units - 3}", "horizon": 1}
    exact = stats.binom(units, -math.expm1(-0.01)).sf(2)
    check_against(ctmc({"up": f"[1] * {units}"}, [fail], query), exact)


FORK = [
    {"when": "s == 0", "rate": 1, "then": {"s": 1}},
    {"when": "s == 0", "rate": 3, "then": {"s": 2}},
]


@pytest.mark.parametrize(
    "loop",
    [
        [],
        [{"rate": 5, "then": {}}],
        [{"when": "s == 2", "rate": 5, "then": {"s": 2}}],
        [{"when": "s == 2", "rate": 5, "then": {"s": "min(s + 1, 2)"}}],
        [{"when": "s == 2", "rate": "s - 2", "then": {"s": 1}}],
    ],
)
def test_a_ctmc_that_cannot_move_ends(loop):
    check_against(ctmc({"s": 0}, FORK + loop, {"target": "s == 1"}), 0.25)


@pytest.mark.parametrize(
    ("step", "noise", "exact"),
    [
        ("x + 2 * z - 1 if x > 0 else x", "bernoulli(0.4)", ruin(0.4, 0.6, 1, 5)),
        ("x + (x > 0) * (2 * z - 1)", "bernoulli(0.4)", ruin(0.4, 0.6, 1, 5)),
        ("sum(z)", "[bernoulli(x / 5) for i in range(5)]", 0.2),
        ("5 if x * z > 2 else 0", "normal(0, 1)", stats.norm.sf(2)),
        ("5 if x > 0 and z > 2 else max(0, x - 1 - z)", "exponential(rate=1)", math.exp(-2)),
    ],
)
def test_a_recurrence_that_cannot_move_ends(step, noise, exact):
    check_against(recurrence({"x": 1}, {"x": step}, {"target": "x >= 5"}, {"z": noise}), exact)


def test_a_chain_that_only_lingers_is_not_ended():
    rare = {"z": "bernoulli(0.001)"}
    assert estimate(recurrence({"x": 0}, {"x": "z"}, {"target": "x == 1"}, rare)).estimate == 1
    assert exactly(recurrence({"x": 0}, {"x": "steps > 5000"}, {"target": "x == 1"})) == 1
    assert exactly(recurrence({"x": 0}, {}, {"target": "time > 5000"})) == 1
    assert exactly(recurrence({"x": 0}, {}, {"target": "x == 1"})) == 0


def test_a_very_long_path_is_not_cut_short():
    result = estimate(recurrence({"n": 0}, {"n": "n + 1"}, {"target": "n == 5e6"}))
    assert (result.estimate, result.steps) == (1, 5_000_000)


def test_a_model_that_never_ends_says_why_there_is_no_estimate():
    with pytest.raises(JobFailed, match="neither `avoid` nor `horizon`") as failure:
        estimate(NEVER_ENDS | {"stop": {"seconds": 0.3}})
    assert failure.value.code == "no_estimate"


def counting(step, query=None, **model):
    query = {"target": "n > 9"} | (query or {})
    state = {"n": 0, "v": [0, 0, 0], "y": 0}
    return recurrence(state, {"n": "n + 1", **step}, query, **model)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (NEGATIVE_RATE, ["'2.5 - s'", "/model/transitions/0/rate", "'climb'", "-0.5", "s = 3"]),
        (counting({"y": "sqrt(2 - n)"}), ["'sqrt(2 - n)'", "/model/step/y", "NaN", "n = 3"]),
        (counting({"y": "log(2 - n) > 0"}), ["NaN", "n = 3"]),
        (counting({"y": "max(0, (n - 4) / (n - 4))"}), ["NaN", "n = 4"]),
        (counting({"y": "f"}, formulas={"f": "sqrt(2 - n)"}), ["/model/formulas/f", "n = 3"]),
        (counting({"y": "v[n]"}), ["index 3", "from 0 to 2", "n = 3"]),
        (counting({"y": "v[1 - n]"}), ["index -1", "n = 2"]),
        (counting({"v[n / 2]": 1}), ["index 0.5", "n = 1"]),
        (counting({"v[n]": 1, "v[2]": 1}), ["v[2] a second time", "n = 2"]),
        (counting({}, {"avoid": "sqrt(4 - n) > 9"}), ["/query/avoid", "n = 5"]),
        (counting({}, {"target": "0 / n > 9"}), ["/query/target", "n = 0"]),
        (counting({}, {"horizon": 99}, duration="1 - n"), ["negative duration -1", "n = 2"]),
        (counting({"y": "z"}, noise={"z": "normal(0, 1 - n)"}), ["/model/noise/z", "sd", "n = 2"]),
        (counting({"y": "z"}, noise={"z": "bernoulli(n / 2)"}), ["1.5", "p from 0 to 1"]),
        (counting({}) | {"method": {"importance": "sqrt(3 - n)"}}, ["/method/importance", "n = 4"]),
        (recurrence({"x": "sqrt(normal(0, 1))"}, {}, {"target": "x > 9"}), ["starting state"]),
        (ctmc({"s": 0}, [{"rate": "1 / s", "then": {"s": 1}}], {"target": "s"}), ["infinite rate"]),
    ],
)
def test_a_fault_names_the_expression_and_the_state(document, words):
    with pytest.raises(JobFailed) as failure:
        estimate(document)
    assert failure.value.code == "model_fault"
    assert [word for word in words if word not in failure.value.message] == []


@pytest.mark.parametrize(
    "document",
    [
        counting({"y": "sqrt(2 - n) if n <= 2 else 0"}),
        counting({"y": "n <= 2 and sqrt(2 - n) > 0"}),
        counting({"y": "n > 2 or v[n] > 0"}),
        counting({"y": "[sqrt(-n) > 0, 1][n > 0]"}),
        counting({"y": "f if n < 2 else 0"}, formulas={"f": "sqrt(2 - n)"}),
        counting({"y": "z if n < 2 else 0"}, noise={"z": "normal(0, 1 - n)"}),
        counting({}, {"avoid": "sqrt(9 - n) > 9"}),
        counting({}, {"target": "n > 5 and log(n - 5) > 1"}),
        ctmc(
            {"s": 0},
            [
                {"when": "s < 3", "rate": "sqrt(2.5 - s)", "then": {"s": "s + 1"}},
                {"when": "s >= 3", "rate": 1, "then": {"s": "s + 1 + 0 * log(s - 2)"}},
            ],
            {"target": "s > 6"},
        ),
    ],
)
def test_a_fault_in_a_branch_not_taken_is_none(document):
    assert estimate(document).estimate == 1


def test_a_step_past_the_horizon_cannot_fault():
    assert exactly(counting({"y": "sqrt(2 - n)"}, {"horizon": 3})) == 0
