import numpy as np
import pandas as pd
import pytest

import podkit as pk
from podkit.cases import tube

OPTIONS = {"size": "a", "signal": "ProjY", "threshold": 200, "signal_scale": 0.3}


def test_blank_signals_are_counted_and_can_be_censored():
    table = tube.berens_sample()
    faint = table["ProjY"] <= 100
    blanked = table.assign(ProjY=table["ProjY"].mask(faint))
    with pytest.warns(pk.PodWarning, match=f"{faint.sum()} rows.*censor"):
        omitted = pk.berens(blanked, **OPTIONS)
    assert omitted.n == 100 - faint.sum()
    censored = pk.berens(blanked, **OPTIONS, noise_floor=100, missing_signal="censor")
    assert censored.n == 100
    assert censored.a90_95 == pytest.approx(pk.berens(table, **OPTIONS, noise_floor=100).a90_95)
    with pytest.raises(pk.PodError, match="Give noise_floor"):
        pk.berens(blanked, **OPTIONS, missing_signal="censor")


def test_a_missing_size_names_its_row():
    table = tube.berens_sample()
    table.loc[17, "a"] = np.nan
    with pytest.warns(pk.PodWarning, match="1 row with a missing size.*row 17"):
        assert pk.berens(table, **OPTIONS).n == 99


def test_rows_are_numbered_as_in_the_file_until_the_table_is_changed(tmp_path):
    table = tube.berens_sample()
    table.loc[9, "a"] = -1.0
    path = tmp_path / "tube.csv"
    path.write_text("Synthetic tube\n\n" + table.to_csv(index=False, lineterminator="\n"))
    read = pk.read_table(path)
    with pytest.raises(pk.PodError, match=r"row 13 of tube\.csv"):
        pk.berens(read, **OPTIONS, size_scale="log")
    with pytest.raises(pk.PodError, match=r"row 0 \(by index\)"):
        pk.berens(read.sort_values("a", ignore_index=True), **OPTIONS, size_scale="log")


def test_a_reading_equal_to_a_limit_is_censored_like_one_beyond_it():
    table, limits = tube.berens_sample(), {"noise_floor": 100, "saturation": 900}
    clipped = table.assign(ProjY=table["ProjY"].clip(100, 900))
    assert pk.berens(clipped, **OPTIONS, **limits).a90 == pytest.approx(
        pk.berens(table, **OPTIONS, **limits).a90, rel=1e-9
    )


@pytest.mark.filterwarnings("ignore:The data")
@pytest.mark.parametrize(
    ("limits", "advice"), [((100, None), "noise_floor=100"), ((None, 800), "saturation=800")]
)
def test_an_undeclared_limit_is_noticed(limits, advice):
    table = tube.berens_sample()
    with pytest.warns(pk.PodWarning, match=advice):
        pk.berens(table.assign(ProjY=table["ProjY"].clip(*limits)), **OPTIONS)


def test_nullable_columns_and_a_repeated_index_are_read():
    table = tube.berens_sample()
    odd = table.astype("Float64").set_axis(pd.Index(["x"] * 100))
    assert pk.berens(odd, **OPTIONS).a90 == pytest.approx(pk.berens(table, **OPTIONS).a90, rel=1e-9)


def test_one_column_cannot_be_both_size_and_signal():
    with pytest.raises(pk.PodError, match="both name"):
        pk.berens(tube.berens_sample(), size="a", signal=" A ", threshold=1)
