"""Every kind of table gives the result of the plain DataFrame."""

from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import podkit
from podkit import risk

generator = np.random.default_rng(5)
SIZES, TILT = generator.uniform(1, 9, 60).round(2), generator.normal(size=60).round(2)
SIGNALS = (4 * SIZES + 2 * TILT + generator.normal(size=60)).round(2)
PLAIN = pd.DataFrame({"a": SIZES, "tilt": TILT, "y": SIGNALS, "hit": SIGNALS + 4 * TILT[::-1] > 18})


class PolarsLike:
    """The three methods of a polars frame that podkit calls."""

    def __init__(self, table):
        self.table = table

    def get_columns(self):
        return [SimpleNamespace(name=n, to_list=c.tolist) for n, c in self.table.items()]


def decimals(table):
    floats = table.select_dtypes(float)
    return table.assign(**floats.map(lambda value: Decimal(str(value))))


KINDS = {
    "lists": lambda table: table.to_dict("list"),
    "arrays": lambda table: {name: column.to_numpy() for name, column in table.items()},
    "structured": lambda table: table.to_records(index=False),
    "polars": PolarsLike,
    "Decimal": decimals,
    "nullable": lambda table: table.convert_dtypes(),
}
SIGNAL = {"size": "a", "signal": "y", "threshold": 18}
LAWS = {"tilt": stats.norm()}
CALLS = {
    "berens": lambda table: podkit.berens(table, **SIGNAL).a90_95,
    "binomial_berens": lambda table: podkit.binomial_berens(table, **SIGNAL).a90_95,
    "hit_miss": lambda table: podkit.hit_miss(table, size="a", hit="hit").a90_95,
    "chaos": lambda table: podkit.polynomial_chaos(table, inputs=LAWS, **SIGNAL).predict(table)[3],
    "fit_noise": lambda table: podkit.fit_noise(table, signal="tilt").threshold_at(0.01, 0.95),
    "repeats": lambda table: risk.noise_from_repeats(table, reading=["a", "y"]).sd,
}


@pytest.mark.filterwarnings("ignore::podkit.PodWarning")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_result_is_the_dataframes(kind, call):
    assert CALLS[call](KINDS[kind](PLAIN)) == CALLS[call](PLAIN)


@pytest.mark.parametrize("kind", ["lists", "Decimal", "nullable"])
def test_gaps_are_left_out_with_the_same_warning(kind):
    table = PLAIN.assign(y=PLAIN["y"].mask(PLAIN.index == 7))
    with pytest.warns(podkit.PodWarning, match="missing signal.*row 7"):
        assert podkit.berens(KINDS[kind](table), **SIGNAL).n == 59


def test_the_users_table_is_left_as_it_was():
    table = decimals(PLAIN)
    podkit.berens(table, **SIGNAL | {"threshold": Decimal("18.0")})
    assert isinstance(table["a"][0], Decimal)


def test_series_in_a_dict_are_paired_by_position():
    columns = {"a": PLAIN["a"], "y": PLAIN["y"].set_axis(PLAIN.index[::-1])}
    assert podkit.berens(columns, **SIGNAL).a90 == pytest.approx(
        podkit.berens(PLAIN, **SIGNAL).a90, rel=1e-9
    )


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"a": [1, 2, 3], "y": [1, 2]}, "'a' has 3, 'y' has 2"),
        ({"a": [1, 2, 3], "y": 4}, "a list or a flat array"),
        ({"a": np.ones((3, 2)), "y": [1, 2, 3]}, "a list or a flat array"),
        (np.ones((5, 2)), "not a ndarray"),
    ],
)
def test_what_is_no_table_is_refused(table, cause):
    with pytest.raises(podkit.PodError, match=cause):
        podkit.berens(table, **SIGNAL)
