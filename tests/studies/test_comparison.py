import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import podkit as pk

quiet = pytest.mark.filterwarnings("ignore::podkit.errors.PodWarning")


def curve(seed=0, a50=3.0, sd=0.5, count=200, method=pk.berens, unit=1, threshold=10, **options):
    generator = np.random.default_rng(seed)
    size = generator.uniform(1, 7, count)
    table = pd.DataFrame({"a": size * unit, "y": 10 + size - a50 + generator.normal(0, sd, count)})
    return method(table, size="a", signal="y", threshold=threshold, **options)


def test_sizes_differences_and_verdicts():
    lab, late = curve(), curve(1, a50=4)
    curves = {"late": late, "lab": lab, "early": curve(2, a50=2), "again": lab}
    comparison = pickle.loads(pickle.dumps(pk.compare(curves, "lab")))
    assert comparison.verdicts == {
        "late": "conservative",
        "early": "non-conservative",
        "again": "undecided",
    }
    expected = np.array([late.a50, late.a90, late.a90_95])
    assert list(comparison.normalised.loc["late"]) == pytest.approx(expected / lab.a90_95)
    assert list(comparison.differences.loc["late", "difference"]) == pytest.approx(
        expected / [lab.a50, lab.a90, lab.a90_95] - 1
    )


@pytest.mark.parametrize(
    ("a50", "verdict", "shown"),
    [
        (2, "non-conservative", "Smaller: a90 -2"),
        (4, "conservative", "Larger: a90 +2"),
        (3, "undecided", "Undecided: a90 +0.0 %"),
    ],
)
def test_the_summary_has_words_that_suit_a_better_or_poorer_probe(a50, verdict, shown):
    comparison = pk.compare({"old": curve(), "new": curve(a50=a50)}, paired=True)
    assert comparison.verdicts == {"new": verdict}
    assert comparison.differences.loc[("new", "a90"), "verdict"] == verdict
    for text in str(comparison.summary()), comparison._repr_html_():
        assert shown in text and "conservative" not in text.lower()
        assert ("unsafe in a simulation" in text) == (verdict == "non-conservative")


@pytest.mark.parametrize("options", [{}, {"bound": "simulation", "draws": 1024}])
@quiet
def test_the_interval_covers_the_true_difference(options):
    z, missed = special.ndtri(0.9), 0
    truth = (3.5 + 0.8 * z) / (3 + 0.5 * z) - 1
    for seed in range(100):
        pair = [curve(seed, count=40, **options), curve(1000 + seed, 3.5, 0.8, 80, **options)]
        row = pk.compare(pair).differences.loc[("2 (Berens)", "a90")]
        missed += not row["lower"] <= truth <= row["upper"]
    assert missed <= stats.binom.ppf(0.999, 100, 0.05)


def test_in_large_studies_the_interval_is_the_delta_methods():
    first, second = curve(count=5000), curve(1, a50=3.5, count=5000)
    z = special.ndtri(0.9)
    variance = sum(
        0.25 / 5000 * (1 + (fit.a90 - 4) ** 2 / 3 + z**2 / 2) / fit.a90**2
        for fit in (first, second)
    )
    row = pk.compare([first, second], confidence=0.9).differences.iloc[1]
    half = np.log((1 + row["upper"]) / (1 + row["lower"])) / 2
    assert half == pytest.approx(special.ndtri(0.95) * np.sqrt(variance), rel=0.04)


@quiet
def test_an_unbounded_reference_cannot_be_beaten_conservatively():
    few = curve(count=20, method=pk.binomial_berens)
    comparison = pk.compare({"few": few, "late": curve(1, a50=5)})
    assert comparison.verdicts == {"late": "undecided"}
    assert any(doubt.startswith("few: a90/95 is unbounded") for doubt in comparison.warnings)
    with pytest.raises(pk.PodError, match="nothing can be normalised"):
        _ = comparison.normalised


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": 1000}, "same unit"),
        ({"threshold": 11}, r"different thresholds \(10, 11\)"),
        (
            {"a50": 2.3, "sd": 1.5, "count": 1000},
            "its a90 is larger, but its a50 is smaller",
        ),
    ],
)
def test_doubtful_comparisons_warn(options, message):
    with pytest.warns(pk.PodWarning, match=message):
        pk.compare([curve(), curve(1, **options)])


def test_figures_show_the_numbers_and_keep_names_as_text():
    lab, model = curve(count=4000), curve(1, a50=4)
    comparison = pk.compare({"_lab $1$": lab, "<b>model": model})
    assert "<b>model" not in comparison._repr_html_()
    ax = comparison.plot(normalised=True)
    assert np.interp(1, *ax.lines[1].get_data()) == pytest.approx(0.9, abs=0.002)
    assert ax.get_legend().get_texts()[0].get_text().strip() == r"_lab \$1\$"
    heights = [bar.get_height() for bar in comparison.plot_sizes().patches]
    assert heights == pytest.approx(comparison.normalised.to_numpy().ravel())
    ax = comparison.plot_envelopes()
    size, signal = ax.collections[0].get_paths()[0].vertices.T
    spread = special.ndtri(0.95) * np.sqrt(0.25 + 0.75**2 / 12)
    assert np.abs(signal - 7 - size) == pytest.approx(spread, rel=0.15)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda c: pk.compare({"one": c}), "at least two"),
        (lambda c: pk.compare({"one": c, "two": 3.0}), "not a curve"),
        (lambda c: pk.compare({"one": c, "two": c}, "three"), "reference must be one of"),
        (lambda c: pk.compare([c, c], confidence=95), "confidence"),
        (lambda c: pk.compare([c, c]).plot_envelopes(share=90), "share"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(pk.PodError, match=message):
        make(curve())
