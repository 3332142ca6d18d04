import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from podkit import PodError
from podkit.data.columns import exact_cells
from podkit.data.notation import Cells
from podkit.data.readings import stack_readings
from podkit.data.undeclared import mark_independent, undeclared_repeats
from podkit.doubts import Doubt

WIDE = pd.DataFrame({"a": [1.0, 2.0, 0.0], "Ann": [5, 6, 1], "Bo": [7, np.nan, 2]})
LONG = pd.DataFrame(
    {"id": [7, "7 ", 8.0, 8], "a": [1, 1, 2, 2], "who": list("xyxy"), "y": [5, 7, 6, 9]}
)


def stack(table, response="y", read=exact_cells, **roles):
    return stack_readings(table, size="a", response=response, role="signal", read=read, roles=roles)


def labels(factor):
    return list(factor.labels[factor.codes])


def test_each_column_of_a_wide_table_is_an_inspector():
    readings = stack(WIDE, ["ann", "BO"], device={"Ann": "D1", "bo": "D2"})
    np.testing.assert_array_equal(readings.response, [5, 7, 6, np.nan, 1, 2])
    assert list(readings.grouping.flaw.codes) == [0, 0, 1, 1, 2, 2]
    assert labels(readings.grouping.inspector) == ["Ann", "Bo"] * 3
    assert labels(readings.grouping.device) == ["D1", "D2"] * 3


def test_the_response_may_be_anything_that_the_caller_can_read():
    table = pd.DataFrame({"a": [1, 2], "p": ["hit", "miss"], "q": ["hit", "hit"]})
    readings = stack(
        table, ["p", "q"], read=lambda c, _: Cells.plain(1.0 * (c == "hit").to_numpy())
    )
    assert list(readings.response) == [1, 1, 0, 1]


def test_labels_match_however_a_spreadsheet_typed_them():
    grouping = stack(LONG, flaw="id", inspector="who").grouping
    assert labels(grouping.flaw) == ["7", "7", "8", "8"]
    assert grouping.repeated
    assert not stack(LONG).grouping.repeated


def test_gaps_and_blanks_leave_a_trace():
    readings = stack(WIDE, ["Ann", "Bo"]).without_gaps("signal", Doubt("empty-signals", "Advice."))
    flaws, blanks = readings.split_blanks("auto")
    assert (list(flaws.response), list(blanks.response)) == ([5, 7, 6], [1, 2])
    assert flaws.left_out == (
        ("Left out: no Bo", "row 1 (by index)"),
        ("Left out: blank specimens", "row 2 (by index)"),
    )
    assert flaws.warnings == (
        "Left out 1 reading with a missing signal in column 'Bo': row 1 (by index). Advice.",
    )
    assert flaws.grouping.effective_flaws == pytest.approx(9 / 5)


def test_a_blank_specimen_needs_no_flaw_name():
    table = LONG.assign(id=[7, 7, None, None], a=[1, 1, 0, 0])
    assert stack(table, flaw="id").split_blanks("auto")[1].grouping.flaw.count == 2


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LONG.assign(a=[1, 1.5, 2, 2]), {"flaw": "id"}, "'7' has two sizes.*1 and 1.5.*rows 0, 1"),
        (LONG.assign(id=[7, None, 8, " "]), {"flaw": "id"}, "names no flaw in rows 1, 3"),
        (LONG, {"flaw": "who", "inspector": "WHO"}, "flaw and inspector both name"),
        (LONG, {"response": ["y", "Y"]}, "names column 'y' twice"),
        (LONG, {"response": ["y", "a"]}, "size and signal both name"),
        (LONG, {"response": []}, "empty list"),
        (LONG, {"inspector": "whom"}, "no column 'whom' for inspector"),
        (WIDE, {"response": ["Ann", "Bo"], "device": {"Ann": "D1"}}, "no device for .* 'Bo'"),
    ],
)
def test_bad_layouts_name_the_cause(table, options, message):
    with pytest.raises(PodError, match=message):
        stack(table, **options)


@pytest.mark.parametrize(
    ("inspectors", "devices", "cause"),
    [
        ("xyzz", "ppqq", "each inspector used only one device"),
        ("xxyy", "pqrr", "each device was used by only one inspector"),
        ("xyxy", "ppqq", None),
        ("xyxy", "pppp", None),
    ],
)
def test_confounding(inspectors, devices, cause):
    table = LONG.assign(who=list(inspectors), kit=list(devices))
    statement = stack(table, inspector="who", device="kit").grouping.confounding
    assert statement is None if cause is None else cause in statement


def suspects(sizes, response, table=None):
    table = pd.DataFrame({"a": sizes}) if table is None else table
    return bool(undeclared_repeats(table, np.asarray(sizes), "a", np.asarray(response)))


def test_example_2_stacked_is_suspect_and_none_of_its_columns_is(reference_data):
    wide = pd.read_csv(reference_data / "example2-signal-repeated.csv")
    assert not any(suspects(wide["size"], wide[name]) for name in wide.columns[2:])
    long = wide.melt(["ID", "size"])
    assert suspects(long["size"], long["value"])
    ragged = long.sample(frac=0.8, random_state=0)
    assert suspects(ragged["size"], ragged["value"])


def test_rounded_sizes_are_seldom_suspect():
    generator, alarms = np.random.default_rng(0), 0
    for count, step in [(40, 0.2), (90, 0.1), (90, 0.5), (400, 0.1), (2000, 0.1)] * 40:
        sizes = step * np.round(np.exp(generator.uniform(0, 2, count)) / step)
        alarms += suspects(sizes, np.log(sizes) + generator.normal(0, 0.3, count))
    assert alarms <= 2


@given(st.integers(12, 80), st.integers(2, 9), st.integers(0, 1000))
def test_equal_repeats_are_suspect_whatever_the_signals(flaws, repeats, seed):
    generator = np.random.default_rng(seed)
    sizes = np.repeat(generator.uniform(1, 7, flaws), repeats)
    response = generator.normal(size=len(sizes))
    assert suspects(sizes, response)
    marked = mark_independent(pd.DataFrame({"a": sizes}))
    assert not suspects(sizes, response, marked)
    assert suspects(np.tile(sizes, 2), np.tile(response, 2), pd.concat([marked, marked]))


def test_a_column_that_names_the_flaws_gives_ragged_repeats_away():
    generator = np.random.default_rng(0)
    flaw = generator.integers(60, size=150)
    sizes, response = generator.uniform(1, 7, 60).round(2)[flaw], generator.normal(size=150)
    table = pd.DataFrame({"a": sizes, "microns": (1000 * sizes).round(), "who": flaw % 3})
    assert not suspects(sizes, response, table)
    (doubt,) = undeclared_repeats(table.assign(tag=[f"S{k}" for k in flaw]), sizes, "a", response)
    assert doubt.remedies == ({"flaw": "tag"},)


@pytest.mark.parametrize(
    "sizes", [np.arange(1.0, 6), np.geomspace(0.5, 8, 12), np.array([0.3, 0.5, 0.75, 1, 2, 3.5])]
)
def test_independent_runs_at_fixed_sizes_are_seldom_suspect_and_real_flaws_often_are(sizes):
    generator, alarms, caught = np.random.default_rng(0), 0, 0
    for each in [5, 10, 50] * 20:
        a, noise = np.repeat(sizes, each), generator.normal(0, 0.2, each * len(sizes))
        alarms += suspects(a, a**1.3 * np.exp(noise))
        flaws = np.repeat(generator.normal(0, 0.4, len(sizes)), each)
        caught += suspects(a, a**1.3 * np.exp(noise + flaws))
    assert alarms <= 4
    # Five or six means leave the test only two or three degrees of freedom.
    assert caught >= (54 if len(sizes) > 10 else 25)
