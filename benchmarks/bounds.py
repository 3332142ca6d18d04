"""The time from a table of 100 synthetic points to its default a90/95."""

import time
import warnings
from functools import partial

import numpy as np

import podkit as pk

SIZES, STUDIES = np.linspace(1, 9, 100), 30


def main():
    warnings.simplefilter("ignore", pk.PodWarning)
    signals = pk.Truth.signal(a90=5, intercept=10, slope=4, sigma=3, boxcox_lambda=0.3)
    floor, saturation = signals.sample(SIZES)["signal"].quantile([0.25, 0.75])
    known = {
        "size": "size",
        "signal": "signal",
        "threshold": signals.threshold,
        "signal_scale": 0.3,
    }
    estimated, limits = (
        known | {"signal_scale": "boxcox"},
        {"noise_floor": floor, "saturation": saturation},
    )
    fits = {
        "Berens": partial(pk.berens, **known),
        "half censored": partial(pk.berens, **known, **limits),
        "λ estimated": partial(pk.berens, **estimated),
        "half censored, λ estimated": partial(pk.berens, **estimated, **limits),
        "Binomial-Berens, λ estimated": partial(pk.binomial_berens, **estimated),
        "quantile regression": partial(pk.quantile_regression, **known),
        "hit/miss": partial(pk.hit_miss, size="size", hit="hit"),
    }
    print("| Fit | Median, ms |\n| --- | --- |")
    for name, fit in fits.items():
        truth, times = pk.Truth.hit_miss(a50=3.8, a90=5.4) if name == "hit/miss" else signals, []
        for table in (truth.sample(SIZES, seed) for seed in range(STUDIES)):
            start = time.perf_counter()
            assert fit(table).a90_95 > 0
            times.append(time.perf_counter() - start)
        print(f"| {name} | {1e3 * np.median(times):.0f} |")


if __name__ == "__main__":
    main()
