"""The column that says which specimen a flaw lies in."""

import numpy as np
import pandas as pd
import pytest

import podkit as pk
from podkit.data.grouping import check_specimens
from podkit.data.readings import stack_readings


def read(table, **roles):
    return stack_readings(pd.DataFrame(table), size="a", response="y", role="signal", roles=roles)


def test_flaws_may_be_numbered_anew_in_each_specimen():
    table = {"a": [1, 1, 2, 3, 3, 4], "y": range(6), "n": [1, 1, 2, 1, 1, 2], "p": list("AAABBB")}
    grouping = read(table, flaw="n", specimen="p").grouping
    assert list(grouping.flaw.labels) == ["1 in A", "2 in A", "1 in B", "2 in B"]
    assert grouping.flaw.determines(grouping.specimen)


def test_one_flaw_cannot_lie_in_two_specimens():
    table = {"a": [1, 1, 2, 2], "y": range(4), "n": [1, 1, 2, 2], "p": list("ABBB")}
    with pytest.raises(pk.PodError, match="Flaw '1' is in two specimens, 'A' and 'B'"):
        read(table, flaw="n", specimen="p")


def test_a_size_hides_repeats_only_within_a_specimen():
    table = {"a": [1, 2, 1, 2], "y": range(4), "p": list("AABB"), "q": list("ABAB")}
    assert not read(table, specimen="p").may_hide_repeats
    assert read(table, specimen="q").may_hide_repeats


@pytest.mark.parametrize(
    ("specimens", "reason"),
    [("AAABBB", "only 2 specimens"), ("ABCDEF", "single reading"), ("AABBCC", "its own inspector")],
)
def test_specimens_whose_spread_cannot_be_seen_are_refused(specimens, reason):
    table = {"a": np.arange(6), "y": range(6), "p": list(specimens), "who": list("XXYYZZ")}
    with pytest.raises(pk.PodError, match=reason):
        check_specimens(read(table, specimen="p", inspector="who").grouping)
