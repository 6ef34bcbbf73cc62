"""Rolled code and sparse races, against straight-line code that computes everything."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from simcore import JobFailed, check
from simcore.engine.codegen import rolling, routine, shapes
from simcore.engine.compiled import compiled_for
from simcore.engine.kernels.stepper import Stepper
from simcore.engine.population import Population
from simcore.engine.simulator import TARGET, Simulator
from simcore.engine.sparse.schedule import Schedule
from simcore.engine.sparse.stepper import SparseStepper
from simcore.errors import Intractable, unwatched
from simcore.lowering.free_run import UNTIL, free_chain
from simcore.queries.reward_accumulation import cycle_chain
from tailsplit import estimate
from tests.support import assert_right, ctmc, recurrence, static


def ring(n, rate="(1 + i % 7 / 10) * x[i]", **query):
    hop = {"x[i]": "x[i] - 1", f"x[(i + 1) % {n}]": f"x[(i + 1) % {n}] + 1"}
    transitions = [{"each": f"i in range({n})", "rate": rate, "then": hop}]
    return ctmc({"x": f"[2] * {n}"}, transitions, query or {"target": "x[0] > 5", "horizon": 2})


def units(n, repair="1 + i % 3", **query):
    fail = {"when": "not out[i]", "rate": "0.02 + i % 5 / 100", "then": {"out[i]": 1}}
    mend = {"when": "out[i]", "rate": repair, "then": {"out[i]": 0}}
    transitions = [{"each": f"i in range({n})", **each} for each in (fail, mend)]
    return ctmc({"out": f"[0] * {n}"}, transitions, query)


def with_transitions(document, *more, first=False):
    own = document["model"]["transitions"]
    transitions = [*more, *own] if first else [*own, *more]
    return document | {"model": document["model"] | {"transitions": transitions}}


def final_rows(compiled, stepper, monkeypatch, steps=256, **cells):
    monkeypatch.setattr(compiled, "stepper", stepper)
    chains = Simulator(compiled, np.random.default_rng(1), unwatched)
    population = chains.start(200)
    for name, value in cells.items():
        population.rows[:, compiled.column(name)] = value
    for _ in range(2):
        chains.advance(population, TARGET, steps // 2)
    assert chains.meter.steps > 2 * len(population)
    return population.rows


def assert_same_paths(compiled, monkeypatch, **cells):
    sparse = SparseStepper(Schedule(compiled.chain, math.inf), unwatched)
    ours, theirs = (
        final_rows(compiled, stepper, monkeypatch, **cells)
        for stepper in (sparse, Stepper(compiled.chain))
    )
    assert (ours.view(np.uint64)[:, 0] == theirs.view(np.uint64)[:, 0]).all()
    np.testing.assert_allclose(ours[:, 1:], theirs[:, 1:], rtol=1e-11, atol=1e-11)


ARRIVALS = {"each": "i in range(3)", "rate": "0.5 + i", "then": {"x[i]": "x[i] + 1"}}
SWAP = {"rate": 3, "then": {"x[0]": "x[1]", "x[1]": "x[0]"}}
COMPUTED = {"rate": 2, "then": {"x[min(x[5], 39)]": "x[7] % 3"}}
WEIGHTED = "sum((1 + i % 4) * out[i] for i in range(40)) >= 12"


@pytest.mark.parametrize(
    "document",
    [
        ring(40),
        ring(40, target="max(x) > 6", avoid="min(x[:20]) + sum(x[20:]) < 34"),
        ring(40, target="any(v > 6 for v in x) or steps > 200"),
        with_transitions(ring(40), ARRIVALS, first=True),
        with_transitions(ring(40), SWAP, COMPUTED, {"rate": 5, "then": {}}),
        units(40, "3 / sum(out)", target=WEIGHTED, horizon=30),
        # Only the written order says whether three tenths are above 0.3.
        units(40, target="sum(0.1 * (1 + i % 2) * out[i] for i in range(40)) > 0.6", horizon=30),
        units(40, kind="mean_time", target=WEIGHTED),
        units(40, target=WEIGHTED, horizon=30)
        | {
            "method": {
                "name": "fixed_effort",
                "guide": {"boosts": {"/model/transitions/0/rate": 0.5}},
            }
        },
    ],
)
def test_a_sparse_race_takes_the_same_paths(document, monkeypatch):
    assert_same_paths(compiled_for(check(document)), monkeypatch)


def test_so_do_the_chains_of_the_long_run(monkeypatch):
    compiled = compiled_for(check(units(40, kind="steady_state", target="sum(out) >= 2")))
    assert_same_paths(compiled.other(cycle_chain, unwatched), monkeypatch)
    assert_same_paths(compiled.other(free_chain, unwatched), monkeypatch, **{UNTIL: 20.0})


def test_a_race_is_sparse_only_if_its_jumps_change_little():
    small, large = (compiled_for(check(ring(n))) for n in (200, 1000))
    assert isinstance(small.stepper, SparseStepper) and large.step_cost < 1.5 * small.step_cost
    coupled = compiled_for(check(ring(200, "x[i] * exp(sum(x[::2]) / 200)")))
    assert isinstance(coupled.stepper, Stepper)
    with pytest.raises(Intractable):
        Schedule(compiled_for(check(ring(8))).chain, math.inf)


def test_a_sparse_race_reports_a_fault_in_the_state_before_it():
    document = ring(200, "x[i] * (4.5 - x[i])", target="x[0] > 9", horizon=50)
    chains = Simulator(compiled_for(check(document)), np.random.default_rng(1), unwatched)
    assert isinstance(chains.compiled.stepper, SparseStepper)
    with pytest.raises(JobFailed, match=r"negative rate -2.5, in the state x\[\d+\] = 5"):
        chains.advance(Population(chains.start(5).rows), TARGET)


def test_splitting_on_a_sparse_race_is_right():
    """With equal rates, the number of units that are out is a birth and death chain."""
    document = units(120, 1, target="sum(out) >= 10", horizon=2)
    document["model"]["transitions"][0]["rate"] = 0.02
    rates = np.diag(0.02 * (120 - np.arange(10)), 1) + np.diag([*range(1, 10), 0], -1)
    exact = expm(2 * (rates - np.diag(rates.sum(axis=1))))[0, -1]
    assert isinstance(compiled_for(check(document)).stepper, SparseStepper)
    assert_right(estimate(document | {"method": {"name": "roulette"}}), exact)


def field(n):
    step = f"[tanh(u[i - 1 if i else 0]) / 2 + c[floor(abs(u[i])) % 3] * w[i] for i in range({n})]"
    noise, query = {"w": f"[normal(0, 1) for i in range({n})]"}, {"target": "max(u) > 4"}
    return recurrence(
        {"u": f"[0] * {n}"}, {"u": step}, query, noise, constants={"c": [1, 1.1, 0.7]}
    )


@pytest.mark.parametrize("lengths", rolling._LENGTHS)
def test_rolled_code_gives_the_bits_of_straight_code(lengths, monkeypatch):
    compiled = compiled_for(check(field(12)))
    monkeypatch.setattr(routine, "_MOST_INLINED", 10**6)
    straight = Stepper(compiled.chain)
    monkeypatch.setattr(routine, "_MOST_INLINED", 0)
    monkeypatch.setattr(rolling, "_LENGTHS", (lengths,))
    ours, theirs = (
        final_rows(compiled, s, monkeypatch) for s in (Stepper(compiled.chain), straight)
    )
    assert ours.tobytes() == theirs.tobytes()


def test_a_longer_comprehension_needs_no_more_code():
    def compiled_steps(n):
        shapes._known.clear()
        compiled_for(check(field(n)))
        return sum(len(shape) for shape, _ in shapes._known)

    assert 0 < compiled_steps(800) < 1.5 * compiled_steps(100)


@pytest.mark.parametrize(
    "entry",
    ["1 if i == j else 0.4 if abs(i - j) == 1 else 0", "0.1 ^ abs(i - j)", "c[min(abs(i - j), 2)]"],
)
def test_a_banded_correlation_over_many_inputs(entry):
    n, c = 400, [1, -0.3, 0]
    matrix = f"[[{entry} for j in range({n})] for i in range({n})]"
    inputs = {"x": f"[normal(0, 1) for i in range({n})]"}
    document = static(inputs, "x[200] > 9", correlation=matrix, constants={"c": c})
    compiled = compiled_for(check(document))
    rows = Simulator(compiled, np.random.default_rng(1), unwatched).start(2000).rows[:, -n:]
    for lag in range(4):
        exact = eval(entry.replace("^", "**"), {"i": lag, "j": 0, "c": c})
        assert (rows[:, lag:] * rows[:, : n - lag]).mean() == pytest.approx(exact, abs=0.007)
