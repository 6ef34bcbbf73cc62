"""A pairing that cannot work is refused at submission, with one that would."""

import pytest

from benchmarks.shared import example
from simcore import InvalidDocument, check
from tests.exact import drifting
from tests.support import static

QUEUE, POINT = example("mm1"), static({"x": "normal(0, 1)"}, "x > 5")


def asking(document, kind):
    return document | {"query": {"kind": kind, "target": document["query"]["target"]}}


def by(document, **method):
    return document | {"method": method}


@pytest.mark.parametrize(
    ("document", "pointer", "advice"),
    [
        (asking(POINT, "mean_time"), "/query/kind", "ask for a probability or a count"),
        (asking(QUEUE, "count"), "/query/kind", "ask for a probability"),
        (asking(POINT, "count"), "/model/inputs/x", "or ask for a probability"),
        (POINT | {"query": {"target": "x > 5", "horizon": 1}}, "/query/horizon", "in `target`"),
        (QUEUE | {"query": QUEUE["query"] | {"kind": "mean_time"}}, "/query/avoid", "probability"),
        (
            by(asking(drifting(3), "steady_state"), name="adaptive"),
            "/method",
            "restart or roulette",
        ),
        (by(asking(drifting(3), "mean_time"), name="restart"), "/method", "use crude"),
        (by(QUEUE, warmup=5), "/method/warmup", "steady_state"),
        (by(POINT, truncation={}), "/method/truncation", "fixed_effort without it"),
        (by(QUEUE, name="restart", truncation={}), "/method/truncation", "belongs to fixed_effort"),
        (by(QUEUE, name="roulette", levels=[2]), "/method/levels", "fixed_splitting"),
        (by(QUEUE, keep=0.5, factors=2), "/method/keep", "belongs to adaptive"),
        (by(QUEUE, levels=[2, 3], factors=[2]), "/method/factors", "one for each level"),
        (by(QUEUE, name="restart", factors=0.5), "/method/factors", "fixed_splitting"),
        (
            by(QUEUE, truncation={"kind": "periodic", "resplit": True}),
            "/method/truncation/resplit",
            "use probabilistic or tag",
        ),
        (by(QUEUE, guide={"boosts": {"/x": 0.1}}), "/method/guide/boosts/~1x", "no rate"),
        (by(QUEUE, name="adaptive", sampling="rqmc"), "/method/sampling", "fixed_effort, roulette"),
        (by(QUEUE, factors=2, sampling="array_sobol"), "/method/sampling", "takes only the"),
        (by(QUEUE, sampling="rqmc", sort="q"), "/method/sort", "use the sampling array_lattice"),
        (by(QUEUE, sampling="array_sobol", sort=["q"] * 11), "/method/sort", "1 to 10"),
        (by(QUEUE, sampling="array_sobol", sort=["q", "p"]), "/method/sort/1", "unknown name 'p'"),
        (by(QUEUE, importance="log_weight"), "/method/importance", "unknown name"),
        (by(QUEUE, scheme="bfb"), "/method", "give the transitions roles"),
        (by(POINT, scheme="bfb"), "/method", "use the scheme learned"),
        (by(POINT, scheme="learned", window=4), "/method/window", "drop the window"),
        (by(QUEUE, name="crude", rho=0.5), "/method/rho", "belongs to importance_sampling"),
        (by(example("hrms-3x3"), scheme="ifb", rho=0.5), "/method/rho", "the scheme bfb"),
        (by(example("hrms-3x3"), scheme="nlc"), "/method/scheme", "change 3 numbers, not one; use"),
    ],
)
def test_refused(document, pointer, advice):
    with pytest.raises(InvalidDocument) as refusal:
        check(document)
    [error] = refusal.value.errors
    assert error.pointer == pointer
    assert advice in error.detail
