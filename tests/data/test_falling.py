"""A signal that falls with the size, against its mirror image and against least squares."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import podkit as pk

pytestmark = pytest.mark.filterwarnings("ignore::podkit.PodWarning")


@pytest.fixture(scope="module")
def echoes():
    generator = np.random.default_rng(3)
    size = generator.uniform(0.5, 6, 80)
    echo = 100 * np.exp(-0.3 * size + generator.normal(0, 0.1, 80))
    return pd.DataFrame({"a": size, "echo": echo, "mirror": -echo, "inverse": 1 / echo})


def falling(table, method=pk.berens, **options):
    return method(
        table, **{"size": "a", "signal": "echo", "threshold": 50, **options}, falling=True
    )


@pytest.mark.parametrize("method", [pk.berens, pk.binomial_berens, pk.quantile_regression])
def test_it_gives_the_sizes_of_its_mirror_image_with_the_limits_swapped(echoes, method):
    fit = falling(echoes, method, noise_floor=20, saturation=88)
    mirror = method(
        echoes, size="a", signal="mirror", threshold=-50, noise_floor=-88, saturation=-20
    )
    assert np.isfinite(fit.a90_95)
    assert (fit.a90, fit.a90_95) == pytest.approx((mirror.a90, mirror.a90_95))
    assert fit.with_threshold(40).a90 == pytest.approx(mirror.with_threshold(-40).a90)


def test_a_metamodel_takes_it_too(echoes):
    fit = falling(echoes, pk.polynomial_chaos, inputs=[])
    mirror = pk.polynomial_chaos(echoes, size="a", signal="mirror", threshold=-50, inputs=[])
    assert fit.a90_95 == pytest.approx(mirror.a90_95)
    assert fit.scatter == pytest.approx(mirror.scatter)
    assert fit.coefficients.tolist() == pytest.approx((-mirror.coefficients).tolist())
    assert fit.predict(echoes).to_numpy() == pytest.approx(echoes["echo"], rel=0.35)


@pytest.mark.parametrize("scale", ["log", "boxcox"])
def test_a_scale_applies_to_the_readings_as_they_are(echoes, scale):
    fit = falling(echoes, signal_scale=scale)
    inverse = pk.berens(echoes, size="a", signal="inverse", threshold=1 / 50, signal_scale=scale)
    assert fit.a90_95 == pytest.approx(inverse.a90_95, rel=1e-4)
    y = stats.boxcox(echoes["echo"].to_numpy(), fit.boxcox_lambda or 0)
    line = stats.linregress(echoes["a"], y)
    left = y - line.intercept - line.slope * echoes["a"]
    assert (fit.intercept, fit.slope) == pytest.approx((line.intercept, line.slope))
    assert fit.sigma == pytest.approx(np.std(left))
    assert fit.residuals()["residual"].to_numpy() == pytest.approx(left / np.std(left))


def test_the_summary_and_the_plot_are_in_the_users_units(echoes):
    fit = falling(echoes, saturation=80)
    saturated = (echoes["echo"] >= 80).sum()
    said = str(fit.summary())
    assert f"80 ({saturated} readings censored)" in said
    assert "50 (found below it)" in said
    ax = fit.plot_signal()
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert list(lines["saturated"]) == [80] * saturated
    assert 0 < ax.get_ylim()[0] < echoes["echo"].min() < 80 < ax.get_ylim()[1]
    assert max(area.get_paths()[0].vertices[:, 1].max() for area in ax.collections) <= 50


def test_marks_blanks_and_found_only_keep_their_meaning(echoes):
    high = echoes["echo"] >= 75
    expected = falling(echoes, saturation=75).a90_95
    marked = echoes.assign(echo=echoes["echo"].clip(upper=75), mark=np.where(high, ">", ""))
    assert falling(marked, censored="mark").a90_95 == pytest.approx(expected)
    empty = echoes.assign(echo=echoes["echo"].mask(high))
    assert falling(empty, saturation=75, missing_signal="censor").a90_95 == pytest.approx(expected)

    found = echoes[echoes["echo"] < 50]
    mirror = pk.berens(found, size="a", signal="mirror", threshold=-50, found_only=True)
    assert falling(found, found_only=True).a90 == pytest.approx(mirror.a90)
    blanks = pd.concat([echoes, pd.DataFrame({"a": 0, "echo": [99, 97, 45, 101]})])
    assert falling(blanks).false_calls.rate == 0.25


def test_the_wrong_direction_is_named(echoes):
    with pytest.raises(pk.PodError, match="pass falling=True"):
        pk.berens(echoes, size="a", signal="echo", threshold=50)
    with pytest.raises(pk.PodError, match=r"rises as 'a' grows.*pass falling=False"):
        falling(echoes, signal="mirror", threshold=-50)
    assert "so no flaw was found" in " ".join(falling(echoes, threshold=1).warnings)
    assert "so no flaw was missed" in " ".join(falling(echoes, threshold=200).warnings)
