"""Models whose states can be listed: their solutions, and what is done where those fall short."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, sparse, special, stats

from benchmarks.trust.exact import weighted_count_tails
from simcore import JobFailed, check, prepare, replicate, summarise
from simcore.auto.strategies.solving import solution_of
from simcore.auto.strategies.sweep import _swept
from simcore.engine.state_reduction import StateReduction
from simcore.errors import Intractable, unwatched
from simcore.methods.tuning.pilot import Pilot
from simcore.numerics import transient
from simcore.numerics.budget import Budget
from simcore.spec.plan import Plan
from tailsplit import estimate
from tests.support import assert_right, codes, ctmc, long, prism, recurrence, static


def solution(document):
    return solution_of(Pilot(check(document).seeded(), np.random.default_rng(1), unwatched))


def assert_solved(document, exact, precision=1e-5):
    result = estimate(document | {"stop": {"seconds": 60}})
    assert (result.stopped_by, result.interval.kind, codes(result)) == ("exact", "solved", [])
    assert result.interval.low < exact < result.interval.high
    assert result.relative_error < precision


def queue(name, up, down, size=None):
    room = {"when": f"{name} < {size}"} if size else {}
    return [
        {**room, "rate": up, "then": {name: f"{name} + 1"}},
        {"when": f"{name} > 0", "rate": down, "then": {name: f"{name} - 1"}},
    ]


def thrashing(size, knee=35, slow=0.99, other=()):
    """The server slows down past the knee. Any other queue is independent, but in the target."""
    transitions = [*queue("q", 1, f"2 if q <= {knee} else {slow}", size), *other]
    target = "q >= 10 and r == 0" if other else "q >= 10"
    return ctmc({"q": 0, "r": 0}, transitions, {"kind": "steady_state", "target": target})


def birth_death_tail(log_ratios, level):
    """The product formula, from the log ratio of each birth rate to the next death rate."""
    logs = np.append(0, np.cumsum(log_ratios))
    return math.exp(special.logsumexp(logs[level:]) - special.logsumexp(logs))


def thrashing_share(size, knee=35, slow=0.99):
    return birth_death_tail(-np.log(np.where(np.arange(size) < knee, 2, slow)), 10)


def test_elimination_agrees_with_a_dense_solve():
    random = np.random.default_rng(1)
    for density in (0.004, 0.01, 0.1):  # from many small blocks to a single one
        weights = random.random((300, 300)) * (random.random((300, 300)) < density)
        totals = weights.sum(axis=1) + 0.1
        moves, arrivals = weights / totals[:, None], random.random(300)
        reduced = StateReduction(sparse.csr_array(moves), 0.1 / totals, Budget(1e9, unwatched))
        exact = np.linalg.solve(np.eye(300) - moves.T, arrivals)
        assert np.exp(reduced.log_visits(np.log(arrivals))) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize(
    ("size", "knee", "slow"),
    [(2010, 35, 0.99), (4000, 2000, 0.5), long(200_000, 35, 0.9999), long(30_000, 5000, 0.87)],
)
def test_a_second_basin_is_found_behind_any_barrier(size, knee, slow):
    assert_solved(thrashing(size, knee, slow), thrashing_share(size, knee, slow))


@pytest.mark.parametrize("other", [queue("r", 1, 2, 5), long(queue("r", 1, 9))], ids=range(2))
def test_so_it_is_in_two_dimensions(other):
    idle = 32 / 63 if "when" in other[0] else 8 / 9
    assert_solved(thrashing(240, 40, 0.87, other), thrashing_share(240, 40, 0.87) * idle)


def test_so_it_is_in_an_infinite_chain():
    """Schlögl's reactions have modes near 85 and 570 molecules."""
    births, deaths = "200 + 0.015 * q * (q - 1)", "3.5 * q + q * (q - 1) * (q - 2) / 60000"
    document = ctmc({"q": 85}, queue("q", births, deaths), {"kind": "steady_state"})
    document["query"]["target"] = "q >= 400"
    q = np.arange(3000)
    ratios = (200 + 0.015 * q * (q - 1)) / (3.5 * (q + 1) + (q + 1) * q * (q - 1) / 60000)
    assert_solved(document, birth_death_tail(np.log(ratios), 400))


@pytest.mark.long
@pytest.mark.parametrize(
    "document",
    [
        thrashing(None, 300),
        thrashing(10**5, 150, 0.9, queue("r", 9, 10)),
        thrashing(10**5, 40, 0.9, [*queue("r", 1, 2), *queue("s", 1, "2 + r")]),
    ],
    ids=range(3),
)
def test_a_basin_too_large_to_list_leaves_no_answer(document):
    document["model"]["state"]["s"] = 0
    document["query"]["target"] += " and s == 0"
    found = solution(document)
    assert (found.answer, found.has_far_basin) == (None, True)


def test_a_light_tail_is_trusted_and_simulated():
    transitions = [*queue("q", 1, 2), *queue("r", 1, 3)]
    document = ctmc({"q": 0, "r": 0}, transitions, {"kind": "steady_state", "target": "q >= 20"})
    document["query"]["target"] += " and r == 0"
    assert solution(document).answer == pytest.approx(2**-20 * 2 / 3, rel=1e-7)
    result = estimate(document)
    assert (result.stopped_by, codes(result)) == ("relative_error", [])


def test_a_mean_time_from_a_start_that_is_left_behind():
    """The two classes add up to one birth-death chain, whose passage times obey a recursion."""
    transitions = [*queue("a", 35, "a"), *queue("b", 25, "b")]
    query, times = {"kind": "mean_time", "target": "a + b >= 105"}, [0.0]
    for total in range(105):
        times.append((1 + total * times[-1]) / 60)
    assert_solved(ctmc({"a": 0, "b": 0}, transitions, query), sum(times))


def test_dead_ends_and_a_drawn_start_are_weighed_by_their_chances():
    moves = [(0, 1, 1), (0, 2, 3), (2, 3, 1), (3, 2, 4)]  # State 1 is a dead end.
    transitions = [{"when": f"s == {a}", "rate": rate, "then": {"s": b}} for a, b, rate in moves]
    query = {"kind": "steady_state", "target": "s == 1 or s == 3"}
    assert_solved(ctmc({"s": 0}, transitions, query), 0.25 + 0.75 * 0.2)
    assert_solved(ctmc({"s": "bernoulli(0.1)"}, transitions, query), 0.1 + 0.9 * 0.4)


def test_a_mean_time_that_is_infinite_is_refused():
    query = {"kind": "mean_time", "target": "q > 50"}
    with pytest.raises(JobFailed, match="mean time is infinite"):
        estimate(ctmc({"q": 0}, queue("q", 1, 2, 50), query))


def outage(duration, step="1 - down", **noise):
    query = {"kind": "steady_state", "target": "down == 1"}
    return recurrence({"down": 0}, {"down": step}, query, noise, duration=duration)


def test_only_the_means_of_durations_matter():
    document = outage(
        "(8760 if major else restart) if down else life",
        life="weibull(shape=2, scale=100)",
        restart="lognormal(mean=0.001, sd=0.0005)",
        major="bernoulli(1e-7)",
    )
    down = 8760e-7 + 0.001 * (1 - 1e-7)
    assert_solved(document, down / (down + 100 * math.gamma(1.5)))


@pytest.mark.parametrize(
    ("duration", "noise", "down"),
    [
        ("a * b + 1 if down else 9", {"a": "gamma(shape=2, scale=3)", "b": "uniform(0, 1)"}, 4),
        ("a if down else 9", {"a": "pareto(shape=1.25, scale=1)"}, 5),
        ("max(a, b) if down else 9", {"a": "exponential(rate=1)", "b": "exponential(rate=1)"}, 1.5),
        ("(1e6 if a < 1e-7 else 1) if down else 9", {"a": "uniform(0, 1)"}, 1.1 - 1e-7),
        ("exp(down * a) * (1 if down else 9)", {"a": "normal(0, 2)"}, math.exp(2)),
    ],
    ids=range(5),
)
def test_means_are_integrated_within_their_stated_error(duration, noise, down):
    found = solution(outage(duration, **noise))
    assert abs(found.answer * (down + 9) / down - 1) < 2 * found.error + 1e-9


def test_a_continuous_draw_may_decide_the_next_state():
    """A unit is replaced at the age of 10, unless it fails first."""
    life = stats.weibull_min(3, scale=1000)
    document = outage(
        "5 if down else min(life, 10)",
        "0 if down else life < 10",
        life="weibull(shape=3, scale=1000)",
    )
    down, found = 5 * life.cdf(10), solution(document)
    exact = down / (down + integrate.quad(life.sf, 0, 10)[0])
    assert found.answer == pytest.approx(exact, rel=1e-6)


PAIR = """ctmc module pair down : [0..2];
[] down < 2 -> (2 - down) * 1e-4 : (down'=down+1);
[] down > 0 -> 0.5 : (down'=down-1); endmodule"""
PAIR_RATES = np.array([[-2e-4, 2e-4, 0], [0.5, -0.5001, 1e-4], [0, 0.5, -0.5]])


@pytest.mark.parametrize(("opens", "span"), [(8000, 0), (1e12, 0), (8000, 100)])
def test_a_late_target(opens, span):
    law = linalg.expm(PAIR_RATES * 8000)[0] @ linalg.expm(PAIR_RATES * [[1], [1], [0]] * span)
    assert_solved(prism(PAIR, f"P=? [ F[{opens:.0f},{opens + span:.0f}] down=2 ]"), law[2])


def test_a_late_step_of_a_periodic_chain():
    source = """dtmc module m s : [0..2];
    [] s=0 -> 0.999999 : (s'=1) + 0.000001 : (s'=2); [] s>0 -> (s'=0); endmodule"""
    assert_solved(prism(source, "P=? [ F=1000001 s=2 ]"), 1e-6)


@pytest.mark.long
def test_a_stiff_chain_too_large_for_dense_matrices():
    """The fast queue is independent of the slow wear, which is a Poisson count."""
    source = """ctmc module fast q : [0..300];
    [] q<300 -> 1000 : (q'=q+1); [] q>0 -> 2000 : (q'=q-1); endmodule
    module slow w : [0..8]; [] w<8 -> 1e-6 : (w'=w+1); endmodule"""
    document = prism(source, "P=? [ F=100000 w=8 & q=0 ]")
    assert_solved(document, stats.poisson.sf(7, 0.1) / 2)


@pytest.mark.parametrize(
    "document",
    [
        ctmc({"q": 0}, queue("q", 1, 2, 50), {"target": "q > 50"}),
        ctmc({"q": 0}, queue("q", 1, 2, 50), {"target": "q > 50"}) | {"method": {"name": "crude"}},
        ctmc({"q": 0}, queue("q", 1, 2, 50), {"target": "q > 50", "horizon": 10}),
        ctmc({"q": 0}, queue("q", 1, 2, 50), {"kind": "steady_state", "target": "q > 50"}),
        recurrence(
            {"x": 0}, {"x": "x + up"}, {"target": "x > 9", "horizon": 9}, {"up": "bernoulli(0.5)"}
        ),
        recurrence({"x": 0}, {"x": "1 - x"}, {"target": "x > 1"}),
        static({"dice": "[integers(1, 6) for i in range(5)]"}, "sum(dice) > 30"),
        long(
            ctmc(
                {"q": 0, "r": 0},
                [*queue("q", 1, 2, 900), *queue("r", 1, 2, 900)],
                {"target": "q + r > 1800"},
            )
        ),
    ],
    ids=range(8),
)
def test_a_target_out_of_reach_is_an_exact_zero(document):
    plan = Plan.model_validate_json(prepare(check(document)).to_json())
    result = summarise(plan, [replicate(plan, 0)])
    assert (result.estimate, result.interval.high, result.interval.kind) == (0, 0, "exact")
    assert (result.stopped_by, codes(result)) == ("exact", [])


@pytest.mark.parametrize("method", [{}, {"name": "restart"}])
def test_a_job_that_the_solution_refutes(method):
    """A sound job is made to look biased by moving its second opinion."""
    document = ctmc({"q": 0}, queue("q", 1, 2), {"kind": "steady_state", "target": "q >= 10"})
    plan = prepare(check(document | {"method": method}))
    replications = [replicate(plan, index) for index in range(32)]
    result = summarise(plan, replications)
    assert (result.interval.kind, codes(result)) == ("student_ratio", [])
    plan.second_opinion.log_answer += math.log(2)
    result = summarise(plan, replications)
    if method:
        [warning] = result.warnings
        assert (warning.code, "gives 1.9531" in warning.message) == ("solution_disagrees", True)
    else:
        assert (result.interval.kind, result.estimate) == ("solved", pytest.approx(2**-9))


def test_a_late_instant_in_a_chain_too_large_to_square_or_to_step_through():
    transitions = " ".join(
        f"module m{i} d{i} : [0..1]; [] d{i}=0 -> 0.001 : (d{i}'=1); "
        f"[] d{i}=1 -> {1 + i / 10} : (d{i}'=0); endmodule"
        for i in range(12)
    )
    law = np.ones(1)
    for i in range(12):
        law = np.convolve(law, np.array([1 + i / 10, 0.001]) / (1.001 + i / 10))
    down = " + ".join(f"d{i}" for i in range(12))
    assert_solved(prism(f"ctmc {transitions}", f"P=? [ F=1000000 {down} >= 5 ]"), law[5:].sum())


@pytest.mark.parametrize("is_continuous", [True, False])
@pytest.mark.parametrize(("slow", "is_skipped"), [(0.1, True), (1e-7, False)])
def test_steps_are_skipped_only_once_the_slowest_mode_has_settled(
    monkeypatch, is_continuous, slow, is_skipped
):
    monkeypatch.setattr(transient, "_MOST_DENSE", 0)
    moves = np.array([[0, 0.3, 0, 0], [0.5, 0, slow, 1e-5], [0, slow, 0, 0], [0, 0, 0, 0]])
    rates = moves - np.diag(moves.sum(axis=1))
    steps, budget = rates + np.eye(4), Budget(1e12, unwatched)
    passage = transient.Transient(
        sparse.csr_array(moves if is_continuous else steps), 20_000, is_continuous
    )
    exact = linalg.expm(rates * 20_000) if is_continuous else np.linalg.matrix_power(steps, 20_000)
    assert passage(np.eye(4)[0], budget) == pytest.approx(exact[0], rel=1e-6, abs=0)
    assert (budget.spent < passage.cost / 5) == is_skipped


def retries(chunks):
    source = f"""dtmc module m sent : [0..{chunks}]; lost : [0..4];
    [] sent<{chunks} & lost<4 -> 0.001 : (lost'=lost+1) + 0.999 : (sent'=sent+1) & (lost'=0);
    endmodule"""
    return prism(source, "P=? [ F lost=4 ]")


@pytest.mark.long
def test_a_path_longer_than_any_table_is_solved():
    assert_solved(retries(6000), 6000 * 1e-12)


@pytest.mark.long
def test_one_too_long_to_list_is_warned_of():
    result = estimate(retries(2_000_000) | {"stop": {"replications": 32}})
    assert "route_unresolved" in codes(result)


def test_an_endless_walk_is_left_to_simulation():
    moves = [{"rate": 1.5, "then": {"s": "s + 1"}}, {"rate": 1, "then": {"s": "s - 1"}}]
    result = estimate(ctmc({"s": 49}, moves, {"target": "s < 0"}))
    assert_right(result, 1.5**-50)


def test_a_chain_whose_factors_would_be_dense_is_not_even_ordered(monkeypatch):
    """The search for an order takes minutes on this cube, and no cancel could end it."""
    monkeypatch.setattr(sparse.linalg, "spilu", lambda *_, **__: pytest.fail("it was ordered"))
    states = np.arange(2**16).repeat(16)
    flipped = states ^ np.tile(2 ** np.arange(16), 2**16)
    moves = sparse.csr_array((np.full(len(states), 0.05), (states, flipped)))
    with pytest.raises(Intractable):
        StateReduction(moves, np.full(2**16, 0.2), Budget(8e9, unwatched))


def test_a_sweep_solves_a_model_that_works_in_stages():
    """A walk of 60 steps, whose area has far more values in all than in any one step."""
    step = {"x": "x + up", "area": "area + x + up"}
    query = {"target": "steps == 60 and area >= 1500", "horizon": 60}
    document = recurrence({"x": 0, "area": 0}, step, query, {"up": "bernoulli(0.3)"})
    exact = weighted_count_tails(np.full(60, 0.3), range(1, 61))[1500]
    pilot = Pilot(check(document), np.random.default_rng(1), unwatched)
    found = _swept(pilot, Budget(1e10, unwatched))
    assert found.log_answer == pytest.approx(math.log(exact), abs=1e-9)
    with pytest.raises(Intractable):
        _swept(pilot, Budget(1e7, unwatched))
