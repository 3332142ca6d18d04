"""a90 and the default a90/95 over a grid of options are those of 0.2.0.

`released/grid.json` holds that release's answers on the synthetic studies below. They are not
independent of podkit: they only show that a change to the code changed no result. Never record them
again to make a test pass. If a result was wrong, delete its line and list it in docs/upgrading.md.
"""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import podkit as pk

RECORD = Path(__file__).parent / "released" / "grid.json"
pytestmark = pytest.mark.filterwarnings("ignore::podkit.PodWarning")


def study(flaws, inspectors):
    random = np.random.RandomState(flaws)  # whose stream NumPy will not change
    count = flaws * inspectors
    table = pd.DataFrame(
        {
            "flaw": np.repeat(range(flaws), inspectors),
            "who": np.tile(range(inspectors), flaws),
            "a": np.repeat(np.linspace(1, 9, flaws), inspectors),
            "probe": np.repeat(np.resize(list("ABC"), flaws), inspectors),
        }
    )
    scatter = random.normal(0, 2, flaws)[table["flaw"]] + random.normal(0, 2, count)
    scatter += random.normal(0, 0.7, inspectors)[table["who"]]
    mean = 16 + 4 * table["a"] - 2 * (table["probe"] == "B")
    table["y"] = mean + scatter * (0.8 + 0.05 * table["a"])
    table["echo"] = 100 - table["y"]
    table["hit"] = random.uniform(size=count) < special.expit((table["y"] - 30) / 2)
    return table


TABLES = {"single": study(90, 1), "repeated": study(36, 4)}
LAYOUTS = {"single": {}, "repeated": {"flaw": "flaw", "inspector": "who"}}
LIMITS = {"measured": {}, "censored": {"noise_floor": 27, "saturation": 49}}
SCALES = {
    "linear": {},
    "logs": {"size_scale": "log", "signal_scale": "log"},
    "auto": {"size_scale": "auto"},
    "boxcox": {"signal_scale": "boxcox"},
}
TERMS = {
    "line": {},
    "bend": {"degree": 2},
    "growing": {"scatter": "size"},
    "mix": {"factors": ["probe"]},
    "level": {"factors": ["probe"], "slopes": True},
}
HIT_TERMS = {name: TERMS[name] for name in ("line", "mix", "level")}
HIT_TERMS["ceiling"] = {"pod_ceiling": "estimate"}
LINKS = {name: {"link": name} for name in ("logit", "cloglog")}
HIT_SCALES = {name: {"size_scale": name} for name in ("linear", "log", "auto")}
SIGNAL = {"size": "a", "signal": "y", "threshold": 32}


def grid(method, settings, *axes):
    for choice in itertools.product(*(axis.items() for axis in axes)):
        options = {name: value for _, part in choice for name, value in part.items()}
        yield ", ".join([method, *(name for name, _ in choice)]), (method, settings | options)


def calls():
    single = {"single": {}}
    falling = {"falling": {"signal": "echo", "threshold": 68, "falling": True}}
    yield from grid("berens", SIGNAL, single, LIMITS, SCALES, TERMS)
    yield from grid("berens", SIGNAL, single, falling, TERMS)
    yield from grid("berens", SIGNAL, single, {"found": {"found_only": True}}, TERMS)
    repeated = {"repeated": LAYOUTS["repeated"]}
    yield from grid("berens", SIGNAL, repeated, LIMITS, TERMS)
    yield from grid("berens", SIGNAL, repeated, SCALES)
    for method in ("binomial_berens", "quantile_regression"):
        yield from grid(method, SIGNAL, LAYOUTS, SCALES)
    hits = {"size": "a", "hit": "hit"}
    yield from grid("hit_miss", hits, single, LINKS, HIT_SCALES, HIT_TERMS)
    yield from grid("hit_miss", hits, repeated, HIT_TERMS)


CALLS = dict(calls())


def answers(name):
    method, options = CALLS[name]
    table = TABLES["repeated" if "repeated" in name else "single"]
    if options.get("found_only"):
        table = table[table["y"] >= options["threshold"]]
    fit = getattr(pk, method)(table, **options)
    if name.endswith("level"):
        fit = fit.at({"probe": "B"})
    return fit.a90, fit.a90_95, fit.bound


@pytest.fixture(scope="module")
def record():
    return json.loads(RECORD.read_text("utf-8"))


@pytest.mark.parametrize("name", CALLS)
def test_the_answer_is_that_of_the_release(name, record):
    a90, a90_95, bound = answers(name)
    # NumPy may change its random draws, and one rounding changes a whole Markov chain.
    drawn = bound in ("random-effects", "guarded-bootstrap")
    assert bound == record[name][2]
    assert a90 == pytest.approx(float(record[name][0]), rel=1e-5)
    assert a90_95 == pytest.approx(float(record[name][1]), rel=0.02 if drawn else 2e-5)
