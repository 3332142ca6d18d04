import hashlib
import html
import re

import numpy as np
import pytest

import podkit as pk
from podkit.cases import tube

OPTIONS = {"size": "a", "signal": "ProjY", "threshold": 200, "signal_scale": "boxcox"}
HOSTILE = '<script>alert("$x_{")</script> $\\bad{'


@pytest.fixture(scope="module", params=["berens", "binomial_berens", "quantile_regression"])
def method(request):
    return getattr(pk, request.param)


@pytest.fixture(scope="module")
def fit(method):
    return method(tube.berens_sample(), **OPTIONS)


def test_numbers_give_floats_and_arrays_keep_their_shape(fit):
    assert isinstance(fit, pk.PodCurve)
    assert {type(v) for v in (fit.a50, fit.a90_95, fit.pod(0.3), fit.size_at(0.9))} == {float}
    assert (fit.size_at(0.5), fit.size_at(0.9, confidence=0.95)) == pytest.approx(
        (fit.a50, fit.a90_95), rel=1e-9
    )
    assert fit.pod(np.full((2, 3), 0.3), 0.95).shape == (2, 3)
    assert fit.size_at([[0.5], [0.9]], 0.95).shape == (2, 1)
    assert fit.pod([], 0.95).shape == fit.size_at([], 0.95).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.size_at(90), "Write 90 % as 0.9"),
        (lambda fit: fit.size_at(0.9, 95), "Write 95 % as 0.95"),
        (lambda fit: fit.pod([0.2, np.nan]), "missing value"),
        (lambda fit: fit.pod("big"), "must be a number"),
        (lambda fit: fit.with_threshold(-1), "threshold above 0"),
    ],
)
def test_bad_arguments_are_explained(fit, call, message):
    with pytest.raises(pk.PodError, match=message):
        call(fit)


def test_frame_holds_the_curve_and_its_bound(fit):
    frame = fit.to_frame([0.25, 0.3])
    assert frame.to_dict("list") == {
        "size": [0.25, 0.3],
        "pod": pytest.approx(fit.pod([0.25, 0.3]), rel=1e-9),
        "pod_95": pytest.approx(fit.pod([0.25, 0.3], 0.95), rel=1e-9),
    }


def test_summary_and_notebook_table_give_the_result_and_say_synthetic(fit):
    for text in (fit.summary(), repr(fit), fit._repr_html_()):
        assert f"{fit.a90_95:.4f}" in text
        assert fit.bound in text
        assert "synthetic" in text


def test_report_is_self_contained_and_keeps_text_as_text(method, tmp_path):
    table = tube.berens_sample().rename(columns={"a": HOSTILE})
    table.loc[[3, 10, 20, 30, 40, 50, 60], "ProjY"] = np.nan
    table.to_csv(tmp_path / "a&b.csv", index=False)
    with pytest.warns(pk.PodWarning) as caught:
        fit = method(pk.read_table(tmp_path / "a&b.csv"), **{**OPTIONS, "size": HOSTILE})
    fit.report(tmp_path / "pod.html")
    page = (tmp_path / "pod.html").read_text(encoding="utf-8")
    assert "<script" not in page + fit._repr_html_()
    assert {source[:15] for source in re.findall(r'src="([^"]*)', page)} == {"data:image/png;"}
    for expected in (
        HOSTILE,
        str(caught[0].message).partition(" To treat blanks")[0],  # the remedy is reworded
        hashlib.sha256((tmp_path / "a&b.csv").read_bytes()).hexdigest(),
        "rows 5, 12, 22, 32, 42, 52, 62 of a&b.csv",
        "Anderson-Darling",
        pk.__version__,
    ):
        assert html.escape(expected) in page


def test_report_replaces_a_file_only_when_told_to(tmp_path):
    fit, path = pk.berens(tube.berens_sample(), **OPTIONS), tmp_path / "pod.html"
    path.write_text("mine")
    with pytest.raises(pk.PodError, match="exists"):
        fit.report(path)
    assert path.read_text() == "mine"
    fit.report(path, overwrite=True)
    assert "a90/95" in path.read_text(encoding="utf-8")
    with pytest.raises(pk.PodError, match="Cannot write"):
        fit.report(tmp_path / "absent" / "pod.html")
