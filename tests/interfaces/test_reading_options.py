"""Awkward files give the clean table's figure, through the flags and through the fields."""

import json
import shlex
import zipfile
from html import escape, unescape

import numpy as np
import pandas as pd
import pytest

import podkit as pk
from podkit.cli import main

SIZE = np.linspace(1, 9, 40).round(2)
CLEAN = pd.DataFrame(
    {"Size": SIZE, "Amp": (10 + 7 * SIZE + np.random.default_rng(3).normal(0, 8, 40)).round()}
)
FOUND = CLEAN["Amp"] > 40
LINE = {"size": "Size", "signal": ["Amp"], "threshold": "40"}


def workbook(**sheets):
    with pd.ExcelWriter("study", engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False)
            for row in range(42, len(table) + 2):
                book.sheets[name].row_dimensions[row].hidden = True


def opendocument(**sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<t:table-cell o:value-type="string"><x:p>{escape(value)}</x:p></t:table-cell>'
        return f'<t:table-cell o:value-type="float" o:value="{value}"/>'

    def sheet(name, table):
        rows = ("".join(map(cell, row)) for row in [table.columns, *table.to_numpy().tolist()])
        body = "".join(f"<t:table-row>{row}</t:table-row>" for row in rows)
        return f'<t:table t:name="{name}">{body}</t:table>'

    spaces = " ".join(
        f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for short, name in {"o": "office", "t": "table", "x": "text"}.items()
    )
    body = "".join(sheet(*pair) for pair in sheets.items())
    with zipfile.ZipFile("study", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr(
            "content.xml",
            f"<o:document-content {spaces}><o:body><o:spreadsheet>{body}"
            "</o:spreadsheet></o:body></o:document-content>",
        )


# How the file is written, the settings without the option, the option, and how each interface
# asks for it.
CASES = {
    "header": (
        lambda: CLEAN.to_csv("study", index=False, header=False),
        LINE | {"size": "column 1", "signal": ["column 2"]},
        ("--no-header", {"header": "on"}),
        ("--no-header", "“Column names” (under Reading the file) set to “there are none”"),
    ),
    "hidden rows": (
        lambda: workbook(Data=pd.concat([CLEAN, CLEAN * [1, 2]])),
        LINE,
        ("--hidden-rows skip", {"hidden_rows": "skip"}),
        ("--hidden-rows skip", "“Hidden rows” (under Reading the file) set to “skip”"),
    ),
    "sheets of an ods": (
        lambda: opendocument(Ann=CLEAN[::2], Bob=CLEAN[1::2]),
        LINE,
        ("--sheet Ann --sheet Bob", {"sheet": ["Ann", "Bob"]}),
        ("--sheet Ann --sheet Bob", "“Sheet” set to “Ann” and “Bob”"),
    ),
    "transposed": (
        lambda: CLEAN.rename("S{}".format).T.to_csv("study", index_label="Flaw"),
        LINE,
        ("--transpose", {"transpose": "on"}),
        ("--transpose", "“Each flaw has” (under Reading the file) set to “a column”"),
    ),
    "percentages": (
        lambda: CLEAN.assign(Amp=CLEAN["Amp"].map("{:g}%".format)).to_csv("study", index=False),
        LINE,
        ("--threshold 40%", {"threshold": "40%"}),
        ("--threshold 40%", "“Threshold” to 40%"),
    ),
    "verdicts": (
        lambda: CLEAN.assign(Amp=np.where(FOUND, "Fail", "Pass")).to_csv("study", index=False),
        {"method": "hit_miss", "size": "Size", "hit": ["Amp"]},
        ("--hit-value fail", {"hit_value": "fail"}),
        ("--hit-value", "“Word for a hit” (under What the cells mean)"),
    ),
}


@pytest.fixture(params=CASES)
def case(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write, settings, option, remedies = CASES[request.param]
    write()
    if "hit" in settings:
        clean = pk.hit_miss(CLEAN.assign(Amp=FOUND), size="Size", hit="Amp")
    else:
        clean = pk.berens(CLEAN, size="Size", signal="Amp", threshold=40)
    return settings, option, remedies, clean.a90_95


def test_the_command_line_names_the_flag_that_mends_it(case, capsys):
    settings, (flag, fields), (remedy, _), expected = case

    def command(skipped=()):
        named = {name: value for name, value in settings.items() if name not in skipped}
        flags = [f"--{n}={v[0] if isinstance(v, list) else v}" for n, v in named.items()]
        return ["fit", "study", "--json", *flags]

    main(command())
    assert remedy in capsys.readouterr().err
    assert main([*command(skipped=fields), *shlex.split(flag)]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["a90_95"], answer["n"]) == (pytest.approx(expected), 40)


def test_the_form_names_the_field_that_mends_it(case):
    settings, (_, fields), (_, remedy), expected = case
    form = pk.explore_file("study")

    def analyse(values):
        for name, value in values.items():
            form.fields[name].value = value
        form.button.click()

    if remedy not in unescape(form.preview.value):
        analyse(settings)
        assert remedy in unescape(form.result.value)
    analyse(fields | settings | fields | {"size_scale": "linear"})
    assert f"a90/95 = {expected:.3f}" in form.result.value
    assert "40 rows" in form.preview.value


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
def test_a_factor_in_percentages_is_held_at_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CLEAN.assign(Gain=["20%", "60%"] * 20).to_csv("study", index=False)
    flags = "--size Size --signal Amp --threshold 40 --factors Gain --at Gain=60% --json"
    assert main(["fit", "study", *flags.split()]) == 0
    table = CLEAN.assign(Gain=[0.2, 0.6] * 20)
    fit = pk.berens(table, size="Size", signal="Amp", threshold=40, factors=["Gain"])
    assert json.loads(capsys.readouterr().out)["a90_95"] == pytest.approx(
        fit.at({"Gain": 0.6}).a90_95, rel=1e-9
    )


def test_a_stacked_sheet_is_never_taken_for_the_noise(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    workbook(Ann=CLEAN[::2], Bob=CLEAN[1::2])
    flags = "--size Size --signal Amp --threshold 40 --sheet Ann --sheet Bob --noise-sheet Bob"
    assert main(["fit", "study", *flags.split(), "--report", "pod.html"]) == 2
    assert "would be read from the table of the flaws" in capsys.readouterr().err
