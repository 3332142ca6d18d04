"""The call that a curve records gives that curve again, when it is printed and run."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
NAME = 'it\'s "a"\n# size'
SIGNAL = {"size": NAME, "signal": "y", "threshold": np.float64(26)}


def study(count=60):
    generator = np.random.default_rng(0)
    size, x = generator.uniform(1, 9, count), generator.uniform(0, 2, count)
    y, z = (8 + 4 * size + 2 * x + generator.normal(0, 3, count) for _ in "yz")
    return pd.DataFrame({NAME: size, "x": x, "y": y, "z": z, "hit": y > 26})


def run(code, **names):
    exec(code, names)
    return names["fit"]


@pytest.mark.parametrize(
    "make",
    [
        lambda t: pk.berens(t, **SIGNAL, size_scale="log", noise_floor=np.int64(15)),
        lambda t: pk.berens(table=t, **SIGNAL).with_threshold(20).with_threshold(threshold=30),
        lambda t: pk.berens(t, **SIGNAL | {"signal": ("y", "z")}, draws=200).curves_by()["z"],
        lambda t: pk.binomial_berens(t, **SIGNAL),
        lambda t: pk.quantile_regression(t, **SIGNAL, draws=100, seed=3),
        lambda t: pk.hit_miss(t, size=NAME, hit="hit", link="probit"),
        lambda t: pk.polynomial_chaos(t, **SIGNAL, inputs={"x": stats.uniform(0, scale=2)}),
        lambda t: (
            pk.polynomial_chaos(t, **SIGNAL, inputs={"x": stats.Uniform(a=0, b=2)})
            .with_threshold(24)
            .at({"x": 0.5})
        ),
    ],
)
def test_the_printed_call_gives_the_same_bound(make):
    fit = make(study())
    assert np.isfinite(fit.a90_95)
    assert run(fit.call.code(), table=study()).a90_95 == pytest.approx(fit.a90_95, rel=1e-9)
    assert pickle.loads(pickle.dumps(fit)).call.repeated().a90_95 == pytest.approx(
        fit.a90_95, rel=1e-9
    )


def test_a_file_is_read_again_as_it_was_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "it's.xlsx") as book:
        study(30).to_excel(book, sheet_name="pilot", index=False)
        study().rename(columns={NAME: "a"}).to_excel(book, sheet_name="study", index=False)
    fit = pk.berens(pk.read_table(tmp_path / "it's.xlsx", "study"), **SIGNAL | {"size": "a"})
    assert run(fit.call.code()).a90_95 == pytest.approx(fit.a90_95, rel=1e-9)


@pytest.mark.parametrize(
    "edit", [lambda t: t.iloc[5:], lambda t: t.assign(y=t["z"]), lambda t: t.assign(new=1.0)]
)
def test_an_edited_table_is_not_passed_off_as_the_file(edit, tmp_path):
    study().rename(columns={NAME: "a"}).to_csv(tmp_path / "t.csv", index=False)
    code = pk.berens(edit(pk.read_table(tmp_path / "t.csv")), **SIGNAL | {"size": "a"}).call.code()
    assert "read_table" not in code
    assert "Supply `table`" in code


def test_later_edits_do_not_reach_the_record():
    table, columns = study(), ["y"]
    fit = pk.berens(table, **SIGNAL | {"signal": columns})
    table.loc[:, "y"] *= 2
    columns[0] = "z"
    assert fit.call.repeated().a90_95 == pytest.approx(fit.a90_95, rel=1e-9)
    assert dataclasses.replace(fit, threshold=30).call is None


def test_what_cannot_be_written_out_is_asked_for():
    service = pd.DataFrame({"x": np.linspace(0, 1, 200)})
    fit = pk.polynomial_chaos(study(), **SIGNAL, inputs=service)
    assert "Supply `inputs`: the DataFrame of 200 rows" in fit.call.code()
    assert run(fit.call.code(), table=study(), inputs=service).a90_95 == pytest.approx(
        fit.a90_95, rel=1e-9
    )
