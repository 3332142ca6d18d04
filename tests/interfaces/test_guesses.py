import io

import numpy as np
import pandas as pd
import pytest

import podkit as pk
from podkit.interfaces.guesses import as_read, guess

GENERATOR = np.random.default_rng(0)
SIZE = np.sort(GENERATOR.uniform(0.5, 5, 60)).round(2)
ID = np.arange(1, 61)


def signal(gain=20):
    return (gain * (SIZE + GENERATOR.normal(0, 0.4, 60))).round()


def hits():
    return 1 * (SIZE + GENERATOR.normal(0, 0.6, 60) > 2)


WIDE = pd.DataFrame({"Specimen": ID, "Length": SIZE, "Op 1": signal(), "Op 2": signal()})


@pytest.mark.parametrize(
    ("table", "likely", "candidates"),
    [
        (WIDE, {"size": ["Length"], "signal": ["Op 1", "Op 2"]}, {}),
        (
            WIDE.melt(["Specimen", "Length"], var_name="Operator", value_name="Amp"),
            {
                "size": ["Length"],
                "signal": ["Amp"],
                "flaw": ["Specimen"],
                "inspector": ["Operator"],
            },
            {},
        ),
        (
            {"No": ID, "x": SIZE, "Result": np.where(hits(), "Y", "N"), "Shift": ID % 2},
            {"size": ["x"], "hit": ["Result"]},
            {},
        ),
        (
            {"Length": SIZE, "Depth": SIZE / 2, "Found": hits()},
            {"hit": ["Found"]},
            {"size": ["Length", "Depth"]},
        ),
        (
            {"Measured depth": signal(1.1) + SIZE / 9, "Depth": SIZE},
            {"size": ["Depth"], "signal": ["Measured depth"]},
            {},
        ),
        (
            {"Size": SIZE, "in": SIZE / 25.4, "Amp": signal(), "Phase": signal(-90), "T": ID % 7},
            {"size": ["Size"]},
            {"signal": ["Amp", "Phase"]},
        ),
        (
            {"Size": SIZE, "Penetrant": hits(), "Ultrasound": hits()},
            {"size": ["Size"]},
            {"hit": ["Penetrant", "Ultrasound"]},
        ),
        (
            {"Size": SIZE, "Amp": signal(), "Summary": ["Mean", "Least", "Most"] + [None] * 57},
            {"size": ["Size"], "signal": ["Amp"]},
            {},
        ),
        ({"p": signal(), "q": SIZE}, {}, {}),
        ({"name": ["x", "y"], "empty": [np.nan] * 2}, {}, {}),
    ],
)
def test_a_guess_is_made_only_where_the_table_settles_it(table, likely, candidates):
    found = guess(pd.DataFrame(table))
    assert (found.likely, found.candidates) == (likely, candidates)


def test_the_table_shows_every_digit_the_files_rows_and_what_is_cut():
    lines = "".join(f"{i},{'' if i == 2 else 12345.678 + i},{'AB'[i % 2]}\n" for i in range(300))
    cells, cut = as_read(pk.read_table(io.BytesIO(f"A title\na,y,probe\n{lines}".encode())))
    assert cells.iloc[0].tolist() == ["", "0 to 299", "12345.7 to 12644.7, 1 empty", "2 values"]
    assert cells.iloc[[1, 3, -1]].to_numpy().tolist() == [
        ["3", "0", "12345.678", "A"],
        ["5", "2", "", "A"],
        ["302", "299", "12644.678", "B"],
    ]
    assert cut == "the first and last 100 rows"
