"""Plugins, installed as a package would be: a module, and an entry point beside it."""

import sys

import numpy as np
import pytest
from scipy import stats

from simcore.plugins.self_avoiding_walk import SelfAvoidingWalk
from tailsplit import InvalidDocument, JobFailed, estimate
from tests.support import assert_right, install_plugins, ruin

SOURCE = """
import numpy as np


class Walk:
    draws = ("normal", "uniform")
    start_draws = ("normal",)
    values = ("x",)

    def __init__(self, flaw=None):
        self.flaw = flaw

    def start(self, draws):
        return draws.astype(np.float32)

    def step(self, states, draws):
        if self.flaw == "raises" and states.max() > 4:
            raise RuntimeError("the pump ran dry\\0")
        if self.flaw == "exits":
            raise SystemExit(3)
        states += draws[:, :1] * (np.nan if self.flaw == "nan" else 1)
        return {"drops": states[1:], "widens": states.astype(float)}.get(self.flaw, states)

    def observe(self, states):
        return {} if self.flaw == "hides" else {"x": states[:, 0]}


class Queue:
    draws = ("uniform",)
    values = ("q", "duration")

    def start(self, draws):
        return np.zeros(len(draws), np.int8)

    def step(self, states, draws):
        return np.maximum(states + np.where(draws[:, 0] < 0.25, 1, -1), 0).astype(np.int8)

    def observe(self, states):
        return {"q": states, "duration": 0.5}
"""


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    install_plugins(folder, "lab", SOURCE, walk="Walk", queue="Queue", broken="Absent")
    sys.path.append(str(folder))
    yield
    sys.path.remove(str(folder))


def job(name, query, **parameters):
    model = {"kind": "plugin", "name": name, "parameters": parameters}
    return {"model": model, "query": query, "seed": 1}


AT_THE_END = {"target": "x > 6 and steps == 3", "horizon": 3}


def test_normal_draws_a_random_start_and_the_clock():
    result = estimate(job("walk", AT_THE_END) | {"method": {"importance": "x"}})
    assert_right(result, stats.norm.sf(3))


@pytest.mark.parametrize("sampling", ["rqmc", "array_sobol"])
def test_its_draws_may_be_points(sampling):
    def spread(sampling):
        method = {"name": "crude", "sampling": sampling, "particles": 1024}
        result = estimate(
            job("walk", {"target": "x > 1 and steps == 1", "horizon": 1})
            | {"method": method, "stop": {"replications": 64}}
        )
        assert_right(result, stats.norm.sf(0.5**0.5))
        return result.standard_error

    assert spread(sampling) < spread("mc") / 3


@pytest.mark.long
def test_a_plugin_regenerates_and_keeps_its_own_time():
    assert_right(estimate(job("queue", {"kind": "steady_state", "target": "q >= 9"})), 3.0**-9)
    first = job("queue", {"target": "q >= 1", "horizon": 1.2})
    assert_right(estimate(first), 1 - 0.75**2)
    excursion = job("queue", {"target": "q >= 9", "avoid": "q == 0"})
    assert_right(estimate(excursion), 0.25 * ruin(1, 3, 1, 9))


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ("raises", "walk failed in step: RuntimeError: the pump ran dry$"),
        ("exits", "SystemExit"),
        ("drops", "one for each row"),
        ("widens", "changed from float32"),
        ("nan", "'x' is a NaN"),
        ("hides", "declares the value 'x'"),
    ],
)
def test_its_failures_fail_the_job_with_their_message(flaw, words):
    with pytest.raises(JobFailed, match=words) as failure:
        estimate(job("walk", AT_THE_END, flaw=flaw))
    assert failure.value.code == "plugin_error"


@pytest.mark.parametrize(
    ("document", "pointer", "words"),
    [
        (job("wak", AT_THE_END), "/model/name", "did you mean 'walk'"),
        (job("os:system", AT_THE_END), "/model/name", "no plugin 'os:system'"),
        (job("broken", AT_THE_END), "/model/name", "failed in loading"),
        (job("walk", AT_THE_END, flow=1), "/model/parameters/flow", "did you mean 'flaw'"),
        (job("walk", {"target": "y > 1"}), "/query/target", "unknown name 'y'"),
        (job("self_avoiding_walk", AT_THE_END, longest=-1), "/model/parameters", "whole number"),
    ],
)
def test_mistakes_are_refused_at_submission(document, pointer, words):
    with pytest.raises(InvalidDocument, match=words) as refusal:
        estimate(document)
    assert refusal.value.errors[0].pointer == pointer


@pytest.mark.parametrize("longest", [255, 256])
@pytest.mark.parametrize("direction", range(4))
def test_a_straight_walk_never_crosses_itself_though_its_sites_wrap(longest, direction):
    walk = SelfAvoidingWalk(longest)
    states = walk.start(draws := np.full((1, 1), direction / 4))
    for _ in range(longest - 1):
        states = walk.step(states, draws)
    seen = {name: values[0] for name, values in walk.observe(states).items()}
    assert seen["x"] + 1j * seen["y"] == (longest - 1) * 1j**direction and not seen["crossed"]
    back = walk.observe(walk.step(states, (draws + 0.5) % 1))
    assert (back["crossed"][0], back["length"][0]) == (1, longest - 1)
