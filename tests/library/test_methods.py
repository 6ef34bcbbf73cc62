"""The estimators against exact values."""

import math
import tracemalloc
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from benchmarks.shared import exact_value, example
from simcore import check, prepare, replicate, summarise
from simcore.engine.codegen import jit
from simcore.engine.compiled import compiled_for
from simcore.engine.kernels.stepper import Stepper
from simcore.engine.simulator import Simulator
from simcore.errors import Interrupted
from tailsplit import estimate
from tests.support import assert_right, ctmc, long, recurrence, ruin, without_timings


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "fixed_effort") for name in ("tandem", "mm1")),
        *(long(name, "fixed_effort") for name in ("ou6", "futile-cycle")),
        *((name, "adaptive") for name in ("ou4", "mm1")),
        long("tandem-horizon", "adaptive"),
    ],
)
def test_published_cases_with_nothing_but_the_method(name, method):
    result = estimate(example(name, method={"name": method}, seed=1), workers=2)
    assert_right(result, exact_value(name))
    assert (result.stopped_by, result.warnings) == ("relative_error", [])
    assert math.prod(stage.probability for stage in result.levels) == pytest.approx(result.estimate)


def test_fixed_assignment_is_even_and_fair():
    spec = check(recurrence({"x": "uniform(0, 1)"}, {}, {"target": "x > 2"}))
    chains = Simulator(compiled_for(spec), np.random.default_rng(1), lambda: None)
    parents = chains.start(7)
    for count in (3, 7, 24):
        broods = [chains.branch(parents, np.arange(7), count).score for _ in range(2000)]
        copies = np.array([(brood[:, None] == parents.score).sum(0) for brood in broods])
        assert set(copies.flat) <= {count // 7, -(-count // 7)}
        assert abs(copies.mean(0) - count / 7).max() <= 4 * 0.5 / math.sqrt(2000)


def test_auto_counts_common_events_crudely_and_keeps_what_is_given():
    common = example("mm1", seed=1)
    common["model"]["constants"]["size"] = 3
    result = estimate(common)
    assert (result.method["name"], result.interval.kind) == ("crude", "clopper_pearson")
    assert_right(result, ruin(1, 2, 1, 3))
    for given, name in [({"keep": 0.7}, "adaptive"), ({"levels": [2]}, "fixed_effort")]:
        chosen = estimate(common | {"method": given | {"particles": 500}}).method
        assert chosen | given | {"name": name, "particles": 500} == chosen


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(("mm1", {"name": name}) for name in ("auto", "adaptive", "restart", "roulette")),
        long("mm1", {"factors": 3.5}),
        long("mm1", {"truncation": {}}),
        long("knapsack", {"name": "fixed_effort"}),
        *((name, {}) for name in ("ou4", "two-tails")),
        long("tandem-horizon", {}),
    ],
)
def test_the_reported_method_repeats_the_job(name, method):
    first = estimate(example(name, seed=5, method=method, stop={"replications": 3}))
    again = estimate(example(name, seed=5, method=first.method, stop={"replications": 3}))
    assert (again.estimate, again.steps, again.method) == (
        first.estimate,
        first.steps,
        first.method,
    )


@pytest.mark.parametrize(
    ("target", "importance"),
    [
        ("q >= size", "q"),
        long("size ≤ q + 1", "q + 1"),
        ("size - q < 1", "-(size - q)"),
        long("(q >= size)", "-distance((q >= size))"),
        ("q == size or q < -3", "-distance(q == size or q < -3)"),
    ],
)
def test_the_derived_importance(target, importance):
    result = estimate(example("mm1", seed=1, query={"target": target, "avoid": "q == 0"}))
    assert result.method["importance"] == importance
    assert_right(result, ruin(1, 2, 1, 39 if "+" in target else 40))


@pytest.mark.long
def test_the_pilot_corrects_an_importance_that_misleads():
    """Behind a slow first queue, splitting on the second alone is badly skewed."""
    document = example("tandem", seed=1, method={"name": "fixed_effort"})
    document["model"]["constants"] |= {"mu1": 2, "mu2": 4, "size": 20}
    result = estimate(document, workers=2)
    assert "* q1" in result.method["importance"]
    assert_right(result, 5.45696821e-12)
    given = document | {"method": {"importance": "q2"}, "stop": {"replications": 1}}
    assert estimate(given).method["importance"] == "q2"


def test_compiling_a_large_model_can_be_interrupted():
    """No two of its cells are alike, so each needs code of its own."""
    signs = np.random.default_rng(1).choice(list("+-*/"), (300, 8))
    step = {f"x[{i}]": "z" + "".join(f" {s} x[{i}]" for s in row) for i, row in enumerate(signs)}
    document = recurrence({"x": "[1] * 300"}, step, {"target": "x[0] > 9"}, {"z": "normal(0, 1)"})
    watch = Mock(side_effect=[None, None, None, Interrupted])
    with pytest.raises(Interrupted):
        compiled_for(check(document), None, watch)


def test_a_seed_fixes_the_bits_for_any_number_of_workers():
    results = [estimate(example("tandem", seed=7), workers=count) for count in (1, 3)]
    assert without_timings(results[0]) == without_timings(results[1])
    assert estimate(example("tandem", seed=8)).estimate != results[0].estimate
    plan = prepare(check(example("tandem", seed=7, stop={"replications": 1})))
    by_hand = summarise(plan, [replicate(plan, i) for i in range(results[0].replications)][::-1])
    assert by_hand.interval == results[0].interval


@pytest.mark.parametrize("name", ["ou4", "tandem-horizon"])
def test_the_width_of_the_vectors_changes_no_bit(name, monkeypatch):
    plan = prepare(check(example(name, seed=3, method={"name": "adaptive", "particles": 333})))
    compiled, outcomes = compiled_for(plan.spec, plan.importance), set()
    for vector in (2, 8, 64):
        monkeypatch.setattr(compiled, "stepper", Stepper(compiled.chain, vector))
        replication = replicate(plan, 0)
        outcomes.add((replication.log_reached, replication.steps))
    assert len(outcomes) == 1


@pytest.mark.skipif("+avx2" not in jit.processor()[1].split(","), reason="needs x86-64 with AVX2")
@pytest.mark.parametrize("older", [("haswell", "+avx2,+fma"), ("x86-64-v2", "")])
@pytest.mark.parametrize("name", ["ou4", "tandem-horizon"])
def test_code_for_an_older_processor_gives_the_same_bits(name, older, monkeypatch):
    plan = prepare(check(example(name, seed=3, method={"particles": 333})))
    compiled = compiled_for(plan.spec, plan.importance)

    def final_rows():
        chains = Simulator(compiled, np.random.default_rng(1), lambda: None)
        population = chains.start(20_000)
        chains.advance(population, math.inf)
        return population.rows.tobytes()

    here = final_rows()
    monkeypatch.setattr(jit, "processor", lambda: older)
    monkeypatch.setattr(compiled, "stepper", Stepper(compiled.chain))
    assert final_rows() == here


@pytest.mark.skipif("+avx2" not in jit.processor()[1].split(","), reason="needs x86-64 with AVX2")
@pytest.mark.parametrize(
    "method",
    [
        {"name": "roulette"},
        {"truncation": {}},
        long({"truncation": {}, "sampling": "array_lattice"}),
        {"name": "roulette", "sampling": "array_sobol", "sort": ["floor(x)", "x * x"]},
    ],
)
def test_a_ladder_is_climbed_alike_on_an_older_processor(method, monkeypatch):
    plan = prepare(check(example("ou4", seed=3, method=method | {"particles": 333})))
    here = replicate(plan, 0)
    monkeypatch.setattr(jit, "processor", lambda: ("x86-64-v2", ""))
    monkeypatch.setattr("simcore.engine.compiled._recent", {})
    assert replace(replicate(plan, 0), cpu_seconds=here.cpu_seconds) == here


@pytest.mark.long
def test_memory_does_not_grow_with_the_length_of_paths():
    def peak_bytes(horizon):
        noise, query = (
            {"z": "normal(0, 1)"},
            {"target": f"x > 4 * sqrt({horizon})", "horizon": horizon},
        )
        document = recurrence({"x": 0}, {"x": "x + z"}, query, noise)
        plan = prepare(check(document | {"method": {"name": "adaptive", "particles": 2000}}))
        tracemalloc.start()
        try:
            assert replicate(plan, 0).hits
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(4000) < 1.5 * peak_bytes(40)


@pytest.mark.long
def test_a_probability_below_the_range_of_a_double():
    climb = [
        {"rate": 1, "then": {"q": "q + 1"}},
        {"rate": 9, "then": {"q": -1}},
    ]
    document = ctmc({"q": 0}, climb, {"target": "q >= 400", "avoid": "q < 0"})
    result = estimate(
        document
        | {"method": {"name": "fixed_effort", "particles": 30_000}, "stop": {"replications": 32}},
        workers=2,
    )
    assert result.estimate is result.interval.low is result.standard_error is None
    assert result.relative_error < 0.2
    assert abs(10 ** (result.log10_estimate + 400) - 1) < 2 * result.relative_error
    assert result.interval.log10_low < result.log10_estimate < result.interval.log10_high
    assert [warning.code for warning in result.warnings] == ["out_of_range"]


@pytest.mark.parametrize("method", ["crude", "fixed_effort", "adaptive"])
def test_no_hits_says_how_far_the_chains_got(method):
    query = {"target": "x > 4", "avoid": "x < 0"}
    document = recurrence({"x": 0}, {"x": "min(x + z, 3)"}, query, {"z": "normal(0, 1)"})
    result = estimate(document | {"method": {"name": method}, "stop": {"replications": 2}})
    assert (result.estimate, result.log10_estimate, result.relative_error) == (0, None, None)
    bound = 1 - 0.025 ** (1 / (2 * result.method["particles"]))
    assert result.interval.high == (pytest.approx(bound) if method == "crude" else None)
    [warning] = result.warnings
    assert warning.code == "no_hits"
    assert "x = 3." in warning.message


@pytest.mark.parametrize(
    "method",
    [
        {"name": "fixed_splitting", "levels": [2, 4, 6]},
        {"name": "restart", "factors": 2.5, "levels": [2, 4, 6]},
        {"factors": [2.5, 3.5]},
        {"truncation": {"factors": [2, 3]}},
        {"name": "roulette", "guide": {"reach": [{"level": x, "log_chance": x} for x in (0, 8)]}},
        {"scheme": "learned", "window": 2},
    ],
    ids=str,
)
def test_splitting_adds_no_randomness_to_a_model_that_has_none(method):
    document = recurrence({"x": 0}, {"x": "x + 1"}, {"target": "x >= 9"})
    result = estimate(document | {"method": method})
    assert (result.estimate, result.interval.kind) == (1, "exact")
    assert estimate(document | {"method": result.method}).estimate == 1
