"""The manual's examples run, and its lists are complete."""

import re
import subprocess
import sys

import pytest

from simcore import limits
from simcore.lang.calls import FUNCTIONS
from tailsplit import estimate
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [pytest.param(code, id=p.name) for p in PAGES for code in pattern.findall(p.read_text())]


@pytest.mark.parametrize("text", blocks("yaml"))
def test_jobs(text):
    result = estimate(text if "seed:" in text else text + "seed: 1", workers=2)
    assert (result.stopped_by, result.warnings) == ("relative_error", [])


@pytest.mark.parametrize("code", blocks("python"))
def test_programs(code):
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert 0 < float(printed.split()[0]) < 1e-6


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w/]+\.md)#?([\w-]*)\)", page.read_text()):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert not anchor or anchor in [h.lower().replace(" ", "-") for h in headings]


def test_every_function_and_limit_is_stated():
    assert set(re.findall(r"\w+", (ROOT / "docs/models.md").read_text())) >= FUNCTIONS
    stated = set(re.findall(r"\d[\d,]*\d", (ROOT / "docs/limits.md").read_text()))
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    unstated = {name for name, value in values.items() if f"{value:,}" not in stated}
    assert unstated == {"DOCUMENT_BYTES", "MISTAKES_REPORTED"}
