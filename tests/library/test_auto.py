"""Jobs with no method: hard cases, the traps that other tools fall into, and their intervals."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from scipy import stats

from benchmarks.shared import EXAMPLES, exact_value, example
from benchmarks.unaided import errors_off, job_at
from simcore.auto import planning
from tailsplit import InvalidDocument, JobFailed, estimate
from tests.support import assert_right, codes, long, recurrence, static

TRAPS = sorted((Path(__file__).parents[1] / "traps").glob("*.yaml"))
HARD = (
    *("tandem-bottleneck-first", "hrms-3x12", "mm1-underflow", "futile-cycle", "fleet", "digits"),
    *("ou6", "two-tails", "cauchy-sum", "bridge-network", "oscillator", "insurance-ruin"),
)
SLOW = {
    *("impossible", "far-tail", "tandem-bottleneck-first", "hrms-3x12", "futile-cycle", "fleet"),
    *("digits", "ou6", "cauchy-sum", "bridge-network", "oscillator", "insurance-ruin"),
}
JOBS = [*TRAPS, *(EXAMPLES / f"{name}.yaml" for name in HARD)]


@pytest.mark.parametrize(
    "path", [long(path) if path.stem in SLOW else path for path in JOBS], ids=lambda path: path.stem
)
def test_right_or_refused(path):
    document, exact = job_at(path)
    document |= {"stop": {"relative_error": 0.02}, "seed": 1}
    if exact == "refused":
        with pytest.raises((JobFailed, InvalidDocument), match=r"in the state|line \d"):
            estimate(document)
        return
    result = estimate(document)
    assert result.reason.endswith(".")
    if exact == "0":
        assert result.estimate == 0
        assert result.stopped_by == "exact" or result.interval.high != 0
        return
    assert result.relative_error <= 0.02
    assert abs(errors_off(result, exact)) <= 4
    assert set(codes(result)) <= {"out_of_range"}


@pytest.mark.long
def test_coverage():
    """The 95% intervals of 320 whole jobs, each with its own pilot, hold the exact values.

    A true coverage of 88% fails 94 times in 100, and one of 95% fails 8 times in 10,000.
    One model alone at 75% fails 93 times in 100. No model has an interval at its floor, as that
    would always cover and hide the others' misses.
    """
    guides = {
        "ou4": "table",  # It tilts a continuous noise on a grid.
        "redundant-disks": "table",  # It lists states by the time left.
        "tandem-steady-state": "table",  # It guides one part of a ratio.
        "two-tails": "mixture",
    }
    covered = dict.fromkeys(guides, 0)
    for seed, name in enumerate(name for name in guides for _ in range(80)):
        result = estimate(example(name, stop={"relative_error": 0.1}, seed=seed))
        if result.reason.startswith("Simulation missed"):  # The solution hides it, but it counts.
            continue
        assert guides[name] in result.method["guide"]
        covered[name] += result.interval.low <= exact_value(name) <= result.interval.high
    assert sum(covered.values()) >= 291, covered
    assert min(covered.values()) >= 66, covered


def test_regions_that_no_condition_names_are_all_found():
    inputs = {"x": "[normal(0, 1) for i in range(4)]"}
    result = estimate(static(inputs, "sum(x[i]**40 for i in range(4)) > 6**40"))
    assert_right(result, 8 * stats.norm.sf(6), 0.05)
    assert len(result.method["guide"]["mixture"]["components"]) > 8


def test_a_fault_matters_only_where_the_model_may_go():
    def root(mean):
        return static({"x": "normal(0, 1)", "y": f"normal({mean}, 1)"}, "x + 0 * sqrt(y) > 5")

    assert_right(estimate(root(10)), stats.norm.sf(5))
    with pytest.raises(JobFailed, match="sqrt"):
        estimate(root(3.5))


@pytest.mark.long
@pytest.mark.usefixtures("unsteered")
def test_a_rival_is_tried_where_the_states_are_lumped_and_the_result_says_so():
    result = estimate(example("unequal-units", seed=1))
    assert "regions of the state; in a trial, fixed_effort took" in result.reason


def test_the_pilot_grows_with_the_precision():
    rough, fine = (
        estimate(example("two-tails", stop={"relative_error": error, "replications": 1}, seed=1))
        for error in (0.05, 0.002)
    )
    assert fine.pilot.steps > 2 * rough.pilot.steps


@pytest.mark.usefixtures("unsteered")
def test_what_cannot_be_learned_is_split_or_held_in_a_window():
    state, noise = {"x": [0, 0, 0]}, {"z": "[normal(0, 1) for i in range(3)]"}
    step = {f"x[{i}]": f"x[{i}] + z[{i}]" for i in range(3)}
    query = {"target": "sum(x) > 4 * sqrt(900) and steps == 300", "horizon": 300}
    document = recurrence(state, step, query, noise) | {"stop": {"relative_error": 0.15}}
    assert_right(result := estimate(document), stats.norm.sf(4), 0.15)
    assert result.method["name"] == "fixed_effort"
    walk = recurrence(state, step, {"target": "sum(x) > 9", "avoid": "sum(x) < -3"}, noise)
    plain, sampled = (
        estimate(walk | {"method": {"name": n}}) for n in ("crude", "importance_sampling")
    )
    assert (
        abs(sampled.estimate - plain.estimate)
        < 4 * math.hypot(sampled.standard_error, plain.standard_error)
        < 0.04
    )
    assert sampled.method["window"] and sampled.method["guide"]["reach"]


@pytest.mark.parametrize(
    ("target", "sigmas"),
    [
        long("max((x + z) / 10, exp(8 * (y - 3.8))) > 1", [3.8]),
        ("x > 4 or y < -3.6 or z > 4", [4, 3.6, 4]),
    ],
)
@pytest.mark.usefixtures("unsteered")
def test_splitting_climbs_each_route(target, sigmas):
    motions = {"state": dict.fromkeys("xyz", 0), "diffusion": dict.fromkeys("xyz", 1)}
    model, query = {"kind": "sde", "dt": 0.1, **motions}, {"target": target, "horizon": 1}
    result = estimate({"model": model, "query": query, "seed": 1})
    assert_right(result, 2 * stats.norm.sf(sigmas).sum())
    assert "mode_margins[1]" in result.method["importance"]


def test_a_job_whose_pilot_is_out_of_time_gives_an_estimate_and_says_so(monkeypatch):
    monkeypatch.setattr(planning, "POLICY", replace(planning.POLICY, pilot_share=0.0))
    result = estimate(example("tandem", seed=1))
    assert_right(result, exact_value("tandem"))
    assert codes(result) == ["pilot_cut_short"]
