"""The log committor as an expression: as a tilt, an importance and a sort key, and its learning."""

import math

import numpy as np
import pytest

from benchmarks.trust.exact import brownian_passage
from benchmarks.trust.jobs import job_named
from simcore import InvalidDocument, check
from simcore.auto.strategies.committor import _learned
from simcore.errors import unwatched
from simcore.lowering.problem import read_problem
from simcore.methods.tuning.pilot import Pilot
from tailsplit import estimate
from tests.support import assert_right, ctmc, long, native, ruin

JUMPS = [{"rate": 1, "then": {"q": "q + 1"}}, {"rate": 2, "then": {"q": "q - 1"}}]
QUEUE = ctmc({"q": 1}, JUMPS, {"target": "q >= 30", "avoid": "q == 0"})
EXACT = ruin(1, 2, 1, 30)


def guided(document, of, log_chance, **method):
    guide = {"committor": {"of": of, "log_chance": log_chance, "least": 1e-12}}
    return document | {"method": method | {"guide": guide}}


def test_the_true_committor_leaves_no_variance():
    document = guided(QUEUE, "log((2 ^ q - 1) / (2 ^ 30 - 1))", math.log(EXACT), scheme="learned")
    assert estimate(document).estimate == pytest.approx(EXACT, rel=1e-9)


@pytest.mark.parametrize(
    "method",
    [
        {"scheme": "learned", "window": 8},
        {"name": "fixed_effort", "importance": "log_reach"},
        long({"name": "fixed_effort", "sampling": "array_lattice", "sort": "log_reach"}),
    ],
)
def test_a_poor_committor_has_no_bias(method):
    assert_right(estimate(guided(QUEUE, "0.6 * (q - 30) + sin(q) / 9", -18, **method)), EXACT)


@pytest.mark.parametrize("query", [{"horizon": 5}, long({"avoid": "fate < 0"})])
def test_a_jump_that_the_guide_overrates_does_not_crowd_out_the_rest(query):
    """The alarm changes nothing, but the guide would have every chain raise it at once."""
    jumps = [
        {"when": "fate == 0", "rate": 1e-3, "then": {"fate": 1}},
        {"when": "fate == 0", "rate": 1, "then": {"fate": -1}},
        {"when": "fate == 0 and alarm == 0", "rate": 0.02, "then": {"alarm": 1}},
    ]
    document = ctmc({"fate": 0, "alarm": 0}, jumps, {"target": "fate > 0"} | query)
    document["stop"] = {"relative_error": 0.05, "replications": 5000}
    exact = 1e-3 / 1.001 * -math.expm1(-1.001 * query.get("horizon", math.inf))
    assert_right(estimate(guided(document, "20 * alarm - 7", -7, scheme="learned")), exact)


def test_noise_is_shifted_along_its_gradient():
    model = {"kind": "sde", "state": {"x": 0, "y": 0}, "dt": 0.05}
    model |= {"drift": {"x": -1, "y": -1}, "diffusion": {"x": 1, "y": 1}}
    document = {"model": model, "query": {"target": "x + y >= 9", "horizon": 8}, "seed": 1}
    result = estimate(guided(document, "2 * (x + y - 9)", -18, scheme="learned"))
    assert_right(result, brownian_passage(9, -2, math.sqrt(2), 8))
    assert result.steps < 2e7


def test_two_tilts_of_one_step_are_refused():
    table = estimate(QUEUE).method["guide"]["table"]
    document = guided(QUEUE, "q", -18, scheme="learned")
    document["method"]["guide"]["table"] = table
    with pytest.raises(InvalidDocument, match="give only one"):
        check(document)


def test_the_fit_finds_that_work_upstream_of_the_bottleneck_counts():
    """The log committor of the second queue rises by log 2 for a customer in either queue."""
    jumps = [
        {"rate": 1, "then": {"a": "a + 1"}},
        {"when": "a > 0", "rate": 4, "then": {"a": "a - 1", "b": "b + 1"}},
        {"when": "b > 0", "rate": 2, "then": {"b": "b - 1"}},
    ]
    document = ctmc({"a": 0, "b": 0}, jumps, {"target": "b >= 40", "avoid": "a + b == 0"})
    found = _learned(Pilot(check(document), np.random.default_rng(1), unwatched))
    (base, upstream, own), _ = native(found.of, "ab")([[0, 15], [2, 15], [0, 25]])
    assert (upstream - base) / 2 == pytest.approx(math.log(2), abs=0.1)
    assert (own - base) / 10 == pytest.approx(math.log(2), abs=0.1)
    assert read_problem(check(guided(document, found.of, found.log_chance))).committor


@pytest.mark.long
def test_queues_in_a_row_are_answered_under_a_fitted_committor():
    case, document = job_named("networks/6")
    assert_right(result := estimate(document), case.exact)
    assert "committor" in result.method["guide"]
