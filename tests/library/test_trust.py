"""The benchmark `trust`: its judging can fail, and a few jobs of each family are right."""

import ast
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.trust import command
from benchmarks.trust.families import FAMILIES
from benchmarks.trust.jobs import job_named, run
from benchmarks.trust.judging import Answer, Outcome, Verdict, coverage, share_right, shortfalls
from simcore.formats.document import read_document
from tests.support import ROOT

EXACT = 1e-9


def outcome(ratio, precision=0.05, warnings=(), **fields):
    estimate = ratio * EXACT
    answer = Answer(estimate, estimate * (1 - precision), estimate * (1 + precision), warnings)
    return Outcome("made-up/0", EXACT, 1e-6, answer, **fields)


def noisy(bias, count=500):
    """Returns jobs whose 95% intervals of 5% are honest, but for the bias."""
    errors = np.random.default_rng(1).normal(0, 0.05 / 1.96, count)
    return [outcome(bias * (1 + error)) for error in errors]


@pytest.mark.parametrize(
    ("judged", "verdict"),
    [
        (outcome(1.08), Verdict.RIGHT),
        (outcome(0.92), Verdict.RIGHT),
        (outcome(1.15), Verdict.WRONG),
        (outcome(0.85), Verdict.WRONG),
        (outcome(0.97, precision=0.01), Verdict.WRONG),
        (outcome(0), Verdict.WRONG),
        (outcome(0.5, provoked=True), Verdict.WRONG),
        (replace(outcome(1), exact=0), Verdict.WRONG),
        (replace(outcome(0), exact=0), Verdict.RIGHT),
        (outcome(0.5, warnings=("heavy_weights",)), Verdict.WARNED),
        (outcome(1, warnings=("heavy_weights",)), Verdict.WARNED),
        (outcome(1, failure="out of time"), Verdict.FAILED),
        (replace(outcome(1), answer=None, failure="no_regeneration"), Verdict.FAILED),
    ],
)
def test_verdicts(judged, verdict):
    assert judged.verdict is verdict


def test_chance_alone_passes():
    assert shortfalls(noisy(1)) == []


@pytest.mark.parametrize("bias", [0.85, 1.15])
def test_a_bias_of_15_percent_is_caught_in_most_jobs(bias):
    assert sum(job.verdict is Verdict.WRONG for job in noisy(bias)) > 375


@pytest.mark.parametrize(
    ("bad", "count", "complaint"),
    [
        (outcome(0.8), 1, "Silently wrong"),
        (outcome(1.07), 36, "cover"),
        (outcome(1, warnings=("heavy_weights",)), 26, "no warning"),
        (outcome(1, failure="out of time"), 26, "no warning"),
    ],
)
def test_each_demand_fails_alone_just_past_its_limit(bad, count, complaint):
    assert shortfalls([bad] * (count - 1) + [outcome(1)] * (501 - count)) == []
    [found] = shortfalls([bad] * count + [outcome(1)] * (500 - count))
    assert complaint in found


def test_a_provoked_warning_counts_neither_for_nor_against():
    jobs = [outcome(1), outcome(2, warnings=("heavy_weights",))]
    jobs.append(outcome(2, warnings=("time_step_bias",), provoked=True))
    assert coverage(jobs) == share_right(jobs) == 0.5


def test_exact_answers_owe_nothing_to_the_library():
    folder = ROOT / "benchmarks" / "trust"
    for path in set(folder.rglob("*.py")) - {folder / "jobs.py"}:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "simcore" not in ast.unparse(node), path
                assert "tailsplit" not in ast.unparse(node), path


@pytest.mark.parametrize("family", FAMILIES)
def test_a_printed_job_is_the_job_that_runs(family, capsys):
    command.main([f"{family}/1", "--document"])
    text, (case, document) = capsys.readouterr().out, job_named(f"{family}/1")
    assert read_document(text.encode()) == document
    assert float(text.split()[2]) == pytest.approx(case.exact, rel=1e-6, abs=0)


def test_the_command_names_a_job_that_runs_out_of_time_and_fails(capsys):
    with pytest.raises(SystemExit, match="right with no warning"):
        command.main(["margins/0", "--seconds=0", "--processes=1"])
    assert "margins/0: failed or out of time" in capsys.readouterr().out


@pytest.mark.long
@pytest.mark.parametrize("number", [0, 1])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_first_jobs_of_each_family_are_right(family, number):
    # The benchmark judges the time. This limit only ends a job that would hang.
    found = run(f"{family}/{number}", seconds=600)
    assert found.is_good, command.described(found)
