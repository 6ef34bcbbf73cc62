"""Mistakes in a document, its limits, and the ways in which files are saved."""

import copy
import json
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.shared import EXAMPLES, example
from simcore import InvalidDocument, check, limits
from simcore.formats.document import read_document
from tests.support import long, recurrence

RATE = "/model/transitions/1/rate"
TANDEM = (EXAMPLES / "tandem.yaml").read_text()


def changed(pointer, value, name="tandem"):
    document = example(name, method={}, stop={})
    *path, last = (int(key) if key.isdigit() else key for key in pointer.split("/")[1:])
    reduce(lambda part, key: part[key], path, document)[last] = value
    return document


def refusal(document):
    with pytest.raises(InvalidDocument) as error:
        check(read_document(document) if isinstance(document, bytes) else document)
    return error.value.errors


@pytest.mark.parametrize(
    ("pointer", "value", "detail"),
    [
        (RATE, "2 * mu_1", "column 5: unknown name 'mu_1'; did you mean 'mu1'?"),
        (RATE, "1 if true else nope", "column 16: unknown name 'nope'"),
        (RATE, "1 +\n  * 2", "line 2, column 3: expected a value"),
        (RATE, "sqr(2)", "did you mean 'sqrt'?"),
        (RATE, "lam(2)", "a '*' may be missing"),
        (RATE, "2 lam", "column 3: expected the end of the expression, but found 'lam'"),
        (RATE, "(1 + 2", "column 7: expected ')'"),
        (RATE, "0,5", "decimal point"),
        (RATE, "", "expected a value"),
        (RATE, "__import__('os')", "column 12"),
        (RATE, "q1.real", "column 3"),
        (RATE, "lam * time", "column 7: a ctmc's rate cannot read time"),
        (RATE, "normal(0, 1)", "allowed only in `noise`"),
        (RATE, "[1, 2]", "expected one number"),
        (RATE, "[1, 2][2]", "column 8: this has the index 2"),
        (RATE, "sum(range(q1))", "must be a constant"),
        (RATE, "sum(range(2.5))", "whole number, not 2.5"),
        (RATE, "exp(1, 2)", "takes one argument"),
        (RATE, "max([])", "at least one value"),
        (RATE, "max(i for i in range(3) if q1)", "can filter by the state"),
        (RATE, "9**9**9", "column 2: this constant is beyond the range"),
        (RATE, "1e999", "beyond the range"),
        (RATE, {"a": 1}, "expected a number or an expression"),
        (RATE, float("nan"), "finite"),
        (RATE, 10**400, "finite"),
        (RATE, None, "'rate' is required"),
        ("/model/transitions/0/rate", -1, "negative rate -1"),
        ("/model/transitions/0/rate", "0 / 0", "NaN"),
        ("/model/transitions/1/when", "q1 = 0", "write '=='"),
        ("/model/transitions/1/when", "q1 > 0 && q2 > 0", "write 'and'"),
        ("/model/transitions/1/each", "i = 1", "column 3: expected 'in'"),
        ("/model/transitions/1/rates", 1, "did you mean 'rate'?"),
        ("/model/transitions/1/then/q3", 1, "'q3' is not in `state`"),
        ("/model/transitions/1/then/q1[0]", 1, "expected a list"),
        ("/model/transitions/1/then/q1 ", 1, "written twice"),
        ("/model/transitions/1/then/q1", [1, 2], "its new value is a list of 2"),
        ("/model/constants/lam", "q1", "a constant cannot read the state"),
        ("/model/constants/lam", "1 / 0", "infinite"),
        ("/model/constants/lam", "lam + 1", "cycle: lam reads lam"),
        ("/model/constants/lam", None, "empty"),
        ("/model/constants/a b", 1, "cannot be a name"),
        ("/model/state/lam", 0, "also in `constants`"),
        ("/model/state/q1", "exponential(2)", "exponential(rate=...) or exponential(mean=...)"),
        ("/model/state/q1", "normal(0, -1)", "gives -1 to normal, which needs sd at least 0"),
        ("/model/kind", "mdp", "use ctmc or recurrence"),
        ("/query/target", "time > 3", "cannot read time"),
        ("/query/horizon", -1, "negative horizon"),
        ("/query/horizon", "q1", "cannot read the state"),
        ("/method/name", "magic", "'fixed_effort'"),
        ("/method/levels", [3, 2], "2 follows 3"),
        ("/method/particles", True, "not true or false"),
        ("/method/particles", 10**9, "less than or equal"),
        ("/method/importance", "q3", "unknown name"),
        ("/stop/relative_error", 5, "write 0.05"),
        ("/confidence", 95, "write 0.95"),
        ("/seed", 2**53, "less than"),
        ("/name", "a\0b", "U+0000"),
        ("/name", "\ud800", "U+D800"),
    ],
)
def test_a_mistake_is_pointed_at(pointer, value, detail):
    [mistake] = refusal(changed(pointer, value))
    assert mistake.pointer == pointer
    assert detail in mistake.detail


@pytest.mark.parametrize("method", [{"name": "crude", "keep": 0.5}, {"levels": [1], "keep": 0.5}])
def test_a_field_that_does_not_fit_the_method(method):
    [mistake] = refusal(example("tandem", method=method))
    assert mistake.pointer == "/method/keep"
    assert "belongs to adaptive" in mistake.detail


def test_several_mistakes_are_reported_at_once():
    document = changed(RATE, "oops")
    document["query"]["avoid"] = "q1 +"
    assert [mistake.pointer for mistake in refusal(document)] == [RATE, "/query/avoid"]


def test_noise_cannot_reach_a_query_through_a_formula():
    noise, formulas = {"z": "normal(0, 1)"}, {"f": "x + z"}
    [mistake] = refusal(recurrence({"x": 0}, {}, {"target": "f > 1"}, noise, formulas=formulas))
    assert "cannot read noise, as it does through 'f'" in mistake.detail


def doubling(first, pattern):
    return {"f0": first} | {f"f{i + 1}": pattern.format(f"f{i}") for i in range(60)}


@pytest.mark.parametrize(
    ("pointer", "value", "detail"),
    [
        (RATE, "(" * 5000 + "1" + ")" * 5000, "nested"),
        (RATE, "-" * 5000 + "1", "nested"),
        (RATE, "2" + "**1" * 5000, "nested"),
        (RATE, "lam" + "[0]" * 5000, "nested"),
        (RATE, "sum(1 " + "for i in [1] " * 5000 + ")", "nested"),
        (RATE, "1+" * 1_100_000 + "1", "unrolls"),
        (RATE, "sum(range(1e15))", "unrolls"),
        (RATE, "sum([1] * 1e12)", "unrolls"),
        (RATE, "sum(q1 * i * j for i in range(999) for j in range(999))", "unrolls"),
        ("/model/transitions/1/each", "i in range(500000)", "unrolls"),
        ("/model/formulas", doubling("[1]", "[{0}, {0}]"), "unrolls"),
        ("/model/formulas", doubling("[1]", "[{0}]"), "nested"),
        ("/model/formulas", doubling("[1]", "{0}[:] + {0}"), "unrolls"),
        ("/model/state/q3", "[0] * 30000", "state has more"),
        (RATE, reduce(lambda inner, _: [inner], range(100), 1), "nested"),
        (RATE, [0] * 200_000, "values"),
    ],
    ids=range(16),
)
@pytest.mark.parametrize("share", [0.1, long(1)])
def test_limits(pointer, value, detail, share, monkeypatch):
    monkeypatch.setattr(limits, "UNROLLED_SIZE", int(limits.UNROLLED_SIZE * share))
    assert detail in refusal(changed(pointer, value))[0].detail


def test_particles_times_state_size_is_limited():
    document = changed("/method/particles", 2_000_000, "fleet")
    [mistake] = refusal(document)
    assert (mistake.pointer, "at most 1,250,000" in mistake.detail) == ("/method/particles", True)


def test_large_honest_models_fit():
    document = changed("/model/constants/n", 1000, "fleet")
    document["model"]["transitions"][1]["rate"] = "1 / sum(down)"
    assert check(document).model.constants["n"] == 1000
    chained = {"f0": "q1"} | {f"f{i + 1}": f"f{i} + 1" for i in range(5000)}
    assert len(check(changed("/model/formulas", chained)).model.formulas) == 5001


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)
)


@pytest.mark.parametrize(
    ("text", "detail"),
    [
        ("", "empty"),
        ("[1, 2]", "is a mapping"),
        ("a: 1\na: 2", "line 2, column 1: the key 'a' is given twice"),
        ('{"a": 1, "a": 2}', "given twice"),
        ("model:\n\tkind: ctmc", "not tabs"),
        ("a: {rate: min(x, y)}", "quote an expression"),
        ("a: {rate: 0,5}", "decimals with a point"),
        ("a: [0] * 3", "put quotes around"),
        ("a: !x", "write 'not'"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: &a [*a]", "anchor"),
        ("a: \x07", "not valid YAML"),
        (ALIAS_BOMB, "values"),
        (f"a: &a {'x' * 100_000}\nb: [{'*a,' * 100}]", "aliases expand"),
        ("[" * 100_000, "nested"),
        ("a: " + "[" * 100_000, "nested"),
        ("[" + "9" * 5000 + "]", "too many digits"),
        (" " * (limits.DOCUMENT_BYTES + 1), "4 MiB"),
    ],
    ids=range(18),
)
def test_bad_text(text, detail):
    assert detail in refusal(text.encode())[0].detail


@pytest.mark.parametrize(
    "data",
    [
        TANDEM.encode("utf-8-sig"),
        TANDEM.encode("utf-16"),
        TANDEM.encode("utf-16-be"),
        ("# é\n" + TANDEM).encode("cp1252"),
        TANDEM.replace("\n", "\r\n").encode(),
        TANDEM.replace("  ", "\xa0\xa0").encode(),
        TANDEM.replace("ctmc", "CTMC").encode(),
        TANDEM.replace("{q1: 0, q2: 0}", "{<<: {q1: 0}, q2: 0}").encode(),
        f"---\n{TANDEM}method:\n...\n".encode(),
        json.dumps(example("tandem"), indent="\t").encode("utf-8-sig"),
    ],
    ids=range(10),
)
def test_ordinary_files(data):
    assert check(read_document(data)) == check(example("tandem"))


def test_values_keep_their_meaning():
    text = b"{on: no, tiny: 1e-9, day: 2026-01-01, code: 010, quoted: '1', yes: True}"
    expected = {"on": "no", "tiny": 1e-9, "day": "2026-01-01", "code": "010", "quoted": "1"}
    assert read_document(text) == expected | {"yes": True}
    method = {"particles": "1e4", "levels": np.arange(2, 6, 2)}
    spec = check(example("tandem", method=method, name=2026, seed=np.int64(3)))
    assert (spec.method.particles, spec.method.levels, spec.name) == (10_000, [2, 4], "2026")


WORDS = (
    "q1 down i n lam 0 1 -1 2.5 1e308 ( ) [ ] , : + - * / // % ** < == = and or not if else for in "
)
WORDS += "range sum max len any normal categorical gamma shape= distance log time steps true"
fragments = st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join)
data = st.recursive(
    st.one_of(st.none(), st.booleans(), st.floats(), st.integers(), st.text(max_size=5), fragments),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(fragments, inner, max_size=3),
    max_leaves=5,
)


def places(part):
    items = part.items() if isinstance(part, dict) else enumerate(part)
    for key, value in items:
        yield part, key
        if isinstance(value, dict | list):
            yield from places(value)


FULL = example(
    "fleet",
    name="a",
    tags=["b"],
    confidence=0.9,
    seed=1,
    stop={"seconds": 1, "relative_error": 0.1},
    method={
        "name": "auto",
        "levels": [1],
        "importance": "1",
        "particles": 9,
        "assignment": "fixed",
    },
)
FULL["model"]["constants"]["n"] = 3


@settings(derandomize=True, database=None, deadline=None, max_examples=1000)
@given(st.sampled_from(range(len(list(places(FULL))))), st.one_of(fragments, data))
@pytest.mark.long
def test_any_value_anywhere_is_taken_or_refused_clearly(place, value):
    document = copy.deepcopy(FULL)
    part, key = list(places(document))[place]
    part[key] = value
    try:
        spec = check(document)
    except InvalidDocument as error:
        assert error.errors and all(mistake.detail for mistake in error.errors)
    else:
        assert check(json.loads(json.dumps(spec.as_document(), allow_nan=False))) == spec


def test_checking_a_document_loads_neither_the_compiler_nor_scipys_parts():
    document = example("mm1", method={"name": "restart"})
    code = f"import sys, simcore; simcore.check({document!r}); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "simcore.methods.restart" in loaded
    assert not loaded & {"llvmlite", "scipy.special", "scipy.sparse", "scipy.linalg"}
