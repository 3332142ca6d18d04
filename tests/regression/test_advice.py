"""A quick part of benchmarks/advice.py: each remedy has a study, and following it works."""

import ast
import re
import sys
from functools import cache
from pathlib import Path

import pytest
from scipy import stats

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "benchmarks"))
import advice  # noqa: E402

sys.path.pop(0)
FAULTY = [name for name in advice.STUDIES if not name.startswith("sound")]
ROWS = re.findall(
    r"(?m)^\| `([^`]+)` \|[^|]*\|(.*)\|$", (ROOT / "docs/warnings.md").read_text("utf-8")
)
WITH_REMEDY = {code for code, remedy in ROWS if remedy.strip()}


@cache
def outcomes(name):
    """At least 3 trials, and more until each of the study's warnings was seen with a remedy."""
    for trials in (3, 12, 48):
        counts, heard, _ = advice.outcomes(name, trials)
        advised = {doubt.code for doubt in heard if doubt.remedies}
        if advised.issuperset(advice.STUDIES[name].codes):
            break
    return trials, counts, advised


def test_every_code_with_a_remedy_has_a_study():
    studied = {code for study in advice.STUDIES.values() for code in study.codes}
    assert studied == WITH_REMEDY - advice.NOT_ABOUT_THE_RESULT


def test_the_manual_gives_a_remedy_for_each_warning_whose_source_offers_one():
    calls = [
        node
        for path in (ROOT / "podkit").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Doubt"
    ]
    offered = {call.args[0].value for call in calls if re.search(r"\badvice\(", ast.unparse(call))}
    assert offered - WITH_REMEDY == set()
    assert len(offered) > 15


@pytest.mark.parametrize("name", FAULTY)
def test_the_study_draws_its_warning_and_the_advice_seldom_ends_low_and_silent(name):
    trials, counts, advised = outcomes(name)
    assert set(advice.STUDIES[name].codes) <= advised <= WITH_REMEDY
    # So few trials show only a gross fault: more than 7 % would give once in a thousand times.
    assert counts["low and silent"] <= stats.binom.isf(0.001, trials, 0.07)
    assert counts["refused"] <= trials / 3


def test_all_the_advice_together_seldom_ends_low_and_silent():
    results = [outcomes(name) for name in FAULTY]
    trials = sum(count for count, _, _ in results)
    silent = sum(counts["low and silent"] for _, counts, _ in results)
    assert silent <= stats.binom.isf(0.01, trials, 0.07)
