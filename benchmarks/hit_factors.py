"""How often the bound of a hit/miss fit with factors covers, at each level and for their mix.

It rewrites two tables in docs/validation.md, in about ten minutes.
"""

import time
import warnings
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, special
from validation import rewrite

import podkit as pk
from podkit.inference.links import LINKS

NORMALS = special.ndtri((np.arange(200) + 0.5) / 200)


@dataclass(frozen=True)
class Study:
    """The score is slope·(size − a50), in units of a logit's, with an a50 for each probe."""

    name: str
    trials: int
    flaws: int
    a50s: tuple[float, ...]
    slopes: tuple[float, ...] = (1.4,)
    depth: float = 0.0  # the score's fall for each unit of depth, which runs from −1 to 1
    sds: tuple[float, float] = (0, 0)  # of flaws and of inspectors
    inspectors: int = 0  # each reads every flaw with every probe
    options: dict = field(default_factory=dict)

    def score(self, table):
        probe = table["probe"].to_numpy()
        slope = np.resize(self.slopes, len(self.a50s))[probe]
        score = slope * (table["size"].to_numpy() - np.array(self.a50s)[probe])
        return score - self.depth * table["depth"].to_numpy()

    def pod(self, score):
        link = LINKS[self.options.get("link", "logit")]
        return link.cdf(score * link.sd / LINKS["logit"].sd)

    def layout(self):
        flaw, probes = np.arange(self.flaws), len(self.a50s)
        depth = np.random.default_rng(0).permutation(np.linspace(-1, 1, self.flaws))
        table = pd.DataFrame({"flaw": flaw, "size": np.linspace(1, 9, self.flaws), "depth": depth})
        if not self.inspectors:
            return table.assign(probe=flaw % probes, who=0)
        table = table.merge(pd.DataFrame({"probe": range(probes)}), how="cross")
        return table.merge(pd.DataFrame({"who": range(self.inspectors)}), how="cross")

    def a90(self, table, held):
        def excess(size):
            score = self.score(table.assign(size=size, **held))
            return self.pod(score[:, None] + np.hypot(*self.sds) * NORMALS).mean() - 0.9

        return optimize.brentq(excess, 0, 30)

    def fit(self, table, generator):
        score = self.score(table)
        for sd, column in zip(self.sds, ("flaw", "who"), strict=True):
            score = score + generator.normal(0, sd, table[column].max() + 1)[table[column]]
        used = ["size", "probe", *["depth"] * bool(self.depth)]
        options = {"factors": used[1:], "categories": "probe"} | self.options
        if self.inspectors:
            options |= {"flaw": "flaw", "draws": 1024}
            options |= {"inspector": "who"} if self.inspectors > 1 else {}
            used += ["flaw", "who"]
        found = generator.random(len(table)) < self.pod(score)
        return pk.hit_miss(table[used].assign(hit=found), size="size", hit="hit", **options)


STUDIES = [
    Study("60 flaws, 2 probes", 1000, 60, (3.2, 4.4)),
    Study("60 flaws, 3 probes", 1000, 60, (3, 3.8, 4.6)),
    Study("60 flaws, 4 probes", 600, 60, (3, 3.5, 4, 4.5)),
    Study("60 flaws, 2 probes alike, probit", 600, 60, (3.8, 3.8), options={"link": "probit"}),
    Study("60 flaws, 2 probes, steep", 600, 60, (3.6, 4.8), (2.8,)),
    Study("60 flaws, 2 probes, one seldom misses", 600, 60, (0.3, 4.4)),
    Study("100 flaws, 3 probes and a depth", 600, 100, (3, 3.8, 4.6), depth=1),
    Study("120 flaws, 2 slopes", 600, 120, (3.2, 4), (2, 1.1), options={"slopes": True}),
    Study("120 flaws, 2 slopes, one fitted", 200, 120, (3.2, 4), (2, 1.1)),
    Study("60 flaws × 2 probes, flaw sd 1.5", 300, 60, (3, 4), (2,), sds=(1.5, 0), inspectors=1),
    Study("The same × 4 inspectors, sd 1", 200, 60, (3, 4), (2,), sds=(1.5, 1), inspectors=4),
]
NEEDLESS = {"3 probes": {}, "And a depth": {"factors": "depth"}, "3 slopes": {"slopes": True}}


def cell(ratios):
    """Coverage and median width. A refused study is NaN, which does not count as covered."""
    return f"{100 * np.mean(ratios >= 1):.1f} ({np.nanmedian(ratios):.2f})"


def measure(study):
    table, generator = study.layout(), np.random.default_rng(zlib.crc32(study.name.encode()))
    last = len(study.a50s) - 1
    places = [{"probe": probe} for probe in range(last + 1)] + [{}]
    if study.depth:
        places[0]["depth"], places[last]["depth"] = -1, 1
    truth = np.array([study.a90(table, held) for held in places])
    ratios, silent = np.full((study.trials, len(places)), np.nan), 0
    for row in ratios:
        with suppress(pk.PodError):
            fit = study.fit(table, generator)
            # Not `at`, whose warnings take as long again.
            curves = [fit.with_design(fit.design.fixing(held)) for held in places]
            row[:] = [curve.a90_95 for curve in curves] / truth
            silent += row[last] < 1 and not curves[last].warnings
    shares = silent / study.trials, np.isinf(ratios[:, last]).mean(), np.isnan(ratios[:, 0]).mean()
    cells = [", ".join(map(cell, ratios.T[:last])), *map(cell, ratios.T[last:])]
    cells += [f"{100 * share:.1f}" for share in shares]
    return f"| {' | '.join([study.name, f'{study.trials:,}', *cells])} |"


def needless(flaws, trials=300):
    """Each model's a90/95 over the plain fit's, on the same studies, where no factor matters."""
    study, generator = Study("", trials, flaws, (3.8, 3.8, 3.8)), np.random.default_rng(flaws)
    table, ratios = study.layout(), np.full((trials, len(NEEDLESS), 2), np.nan)
    for row in ratios:
        table["hit"] = generator.random(flaws) < study.pod(study.score(table))
        fit = partial(pk.hit_miss, size="size", hit="hit")
        with suppress(pk.PodError):
            plain = fit(table[["size", "hit"]]).a90_95
            for own, options in zip(row, NEEDLESS.values(), strict=True):
                mix = fit(table, categories="probe", **options)
                level = mix.with_design(mix.design.fixing({"probe": 0}))
                own[:] = mix.a90_95 / plain, level.a90_95 / plain
    cells = [f"{mix:.2f}, {level:.2f}" for mix, level in np.nanmedian(ratios, axis=0)]
    return f"| {' | '.join([str(flaws), *cells])} |"


def main():
    warnings.simplefilter("ignore", pk.PodWarning)
    tables = {
        "hit_factors": (
            [
                "Study",
                "Trials",
                "Other levels",
                "Worst level",
                "Mix",
                "Low and silent",
                "inf",
                "Refused",
            ],
            [partial(measure, study) for study in STUDIES],
        ),
        "needless_hit_terms": (["Flaws", *NEEDLESS], [partial(needless, n) for n in (60, 180)]),
    }
    for name, (heads, jobs) in tables.items():
        rows = [f"| {' | '.join(heads)} |", "| --- " * len(heads) + "|"]
        for job in jobs:
            rows.append(job())
            print(rows[-1], f"{time.process_time():.0f} s", flush=True)
        rewrite(name, "\n".join(rows) + "\n")


if __name__ == "__main__":
    main()
