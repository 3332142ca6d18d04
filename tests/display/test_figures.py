import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import podkit as pk
from podkit.cases import tube

OPTIONS = {"size": "a", "signal": "ProjY", "threshold": 200, "signal_scale": "boxcox"}
PLOTS = ["plot", "plot_signal", "plot_residuals", "plot_qq", "plot_boxcox", "plot_scales"]


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_xydata()


def test_pod_plot_shows_the_fits_own_numbers_on_the_given_axes():
    fit, (_, ax) = pk.berens(tube.berens_sample(), **OPTIONS), plt.subplots()
    assert fit.plot(ax) is ax
    size, lower = drawn(ax, "95 % bound").T
    assert lower == pytest.approx(fit.pod(size, 0.95))
    for label, point in {"a50": (fit.a50, 0.5), "a90/95": (fit.a90_95, 0.9)}.items():
        assert drawn(ax, label)[0] == pytest.approx(point)


def test_signal_plot_straightens_the_line_and_marks_censoring():
    table = tube.berens_sample()
    ax = pk.berens(table, **OPTIONS, noise_floor=100, saturation=900).plot_signal()
    assert len(drawn(ax, "at the noise floor")) == (table["ProjY"] <= 100).sum()
    assert set(drawn(ax, "saturated")[:, 1]) == {900}
    assert set(drawn(ax, "threshold")[:, 1]) == {200}
    pixels = ax.transData.transform(drawn(ax, "fitted line"))
    assert np.corrcoef(pixels.T)[0, 1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("plot", PLOTS)
def test_plots_keep_names_as_text_and_global_settings_as_they_were(plot):
    name = r"depth $\nosuch{$ _mm_"
    table = tube.berens_sample().rename(columns={"a": name, "ProjY": f"{name}2"})
    fit = pk.berens(table, **{**OPTIONS, "size": name, "signal": f"{name}2"}, noise_floor=80)
    before = dict(matplotlib.rcParams)
    ax = getattr(fit, plot)()
    ax.figure.canvas.draw()
    assert dict(matplotlib.rcParams) == before
    assert "synthetic" in ax.get_title("left")


@pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")
@pytest.mark.parametrize("size_scale", ["linear", "log", "sqrt"])
@pytest.mark.parametrize("signal_scale", ["log", "sqrt", -1, 2])
def test_all_readings_are_in_view_on_any_scales(size_scale, signal_scale):
    table = tube.berens_sample()
    scales = {"size_scale": size_scale, "signal_scale": signal_scale}
    fit = pk.berens(table, **{**OPTIONS, **scales, "threshold": 5000})
    left, right = pk.panels(2)
    fit.plot_signal(left)
    fit.plot(right).figure.canvas.draw()
    place = left.transAxes.inverted().transform(left.transData.transform(table.to_numpy()))
    assert ((place > -1e-9) & (place < 1 + 1e-9)).all()
