"""What JANI has and PRISM lacks: locations, functions, transient variables, ordered updates."""

import json

import pytest

from simcore import InvalidDocument, check
from tailsplit import estimate
from tests.support import ROOT, assert_right


def model():
    """Two copies of one part fail at the rates 1 and then 2. A monitor counts what it is told."""
    return json.loads((ROOT / "tests/parts.jani").read_text("utf-8"))


def job(fields, asked="both late"):
    source = fields if isinstance(fields, str) else json.dumps(fields, indent=1)
    model = {"kind": "jani", "source": source, "constants": {"cure": 99}}
    return {"model": model, "query": {"property": asked}, "seed": 1}


@pytest.mark.parametrize("asked", ["both late", "P=? [ F sum=4 ]", "S=? [ alarm ]"])
def test_a_model_with_all_of_them(asked):
    assert_right(estimate(job(model(), asked)), (0.99 * 0.25 * 2 / 101) ** 2)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("type", "mdp", "the type mdp is not supported"),
        ("type", "ma", "the type ma is not supported"),
        ("variables/0/type", {"kind": "array", "base": "int"}, "the type array is not supported"),
        ("variables/0/type", "clock", "the type clock is not supported"),
        ("restrict-initial/exp", True, "initial state"),
        ("automata/0/initial-locations", ["up", "safe"], "2 initial locations"),
        ("automata/0/edges/0/location", "upp", "did you mean 'up'?"),
        ("automata/0/edges/1/rate", None, "needs a rate"),
        ("automata/0/edges/1/destinations/0/probability/exp", 0.5, "sum to 0.75"),
        ("functions/0/body", {"op": "call", "function": "after", "args": [1]}, "after"),
        ("functions/0/body", {"op": "nondet"}, "nondeterministic selection"),
        ("system/syncs/0/synchronise", ["fail"], "for each element"),
        ("properties/0/expression/values/op", "Emin", "expected reward"),
        ("properties/0/expression/states", True, "other states than the initial one"),
        ("properties/0/name", "both", "did you mean 'both'?"),
    ],
)
def test_mistakes(path, value, words):
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("/"))
    part = fields = model()
    for key in parents:
        part = part[key]
    part[last] = value
    with pytest.raises(InvalidDocument) as error:
        check(job(fields))
    assert words in str(error.value)
    assert "line " in str(error.value) or "/name" in path


def test_text_that_is_not_json():
    with pytest.raises(InvalidDocument, match="/model/source: line 2, column"):
        check(job('{"type": "ctmc",\n "automata": [}'))
