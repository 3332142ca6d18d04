"""Each assumption in words, with the plots and tests that bear on it (4.8.5 c, 1 to 3)."""

import re
from collections.abc import Mapping

import pandas as pd

from podkit.display.report import Pages
from podkit.evidence import Evidence
from podkit.inference.checks import Finding
from podkit.reports.subject import p_value
from podkit.reports.wording import in_plain_english

# If one is false, a90/95 can be too small, and the table would show no sign of it.
_UNSEEN = (
    ("Single readings", "Each row is one inspection as in service, and not an average of several."),
    ("Order", "The flaws were read in random order, so that no drift can pass for their size."),
    ("Sizes", "The sizes are true. They were not rounded down to a class, and their errors are "
     "small beside their range."),
    ("Groups", "Flaws are independent, apart from the specimens and inspectors that were named. "
     "No shared part is hidden in their names."),
    ("Service", "The flaws, the surfaces and the inspectors' attention are like those in service, "
     "with no weaker kind of flaw and no more lapses."),
)  # fmt: skip


def write_assumptions(pages: Pages, evidence: Evidence) -> None:
    pages.section("3. Assumptions, and the evidence for them", "4.8.5 c (1) to (3)")
    if evidence.readings is None:
        pages.text(
            "This curve was not fitted to readings of flaws, so there is nothing here to check it "
            "against. It is as good as the curves or the model that it came from."
        )
        return
    pages.add(evidence.assumptions)
    if evidence.findings:
        _tests(pages, evidence.findings)
    pages.heading("What no test of these data can check")
    if evidence.simulated:
        pages.text(
            "The simulator is taken to give the signals of the real inspection, and the inputs to "
            "vary in service as section 2 states. The bound covers the metamodel's error. It "
            "covers neither the simulator's, nor any human factor."
        )
    else:
        pages.text(
            "The bound covers the chance in sampling alone. It also rests on these assumptions, "
            "which only those who ran the study can confirm."
        )
        pages.facts(_UNSEEN)


def _tests(pages: Pages, findings: Mapping[str, Finding]) -> None:
    pages.heading("Tests of the assumptions")
    tests = findings.values()
    meanings, shared = _without_shared_ending([in_plain_english(test.meaning) for test in tests])
    columns = {
        "Assumption": [test.assumption for test in tests],
        "p-value": [p_value(test.p_value) for test in tests],
        "Verdict": [test.verdict for test in tests],
        "Meaning": meanings,
    }
    pages.table(
        pd.DataFrame(columns, pd.Index(list(findings), name="Test")),
        "Diagnostics. A test is doubtful at p < 0.05, which happens by chance in 1 sound study "
        f"in 20. A small study can pass them all with the wrong model. {shared}",
    )


def _without_shared_ending(texts: list[str]) -> tuple[list[str], str]:
    """Take off the sentences that every text ends in, and return them too."""
    split, shared = [re.split(r"(?<=\.) ", text) for text in texts], list[str]()
    while len(split) > 1 and min(map(len, split)) > 1 and len({s[-1] for s in split}) == 1:
        shared, split = [split[0][-1], *shared], [sentences[:-1] for sentences in split]
    return [" ".join(sentences) for sentences in split], " ".join(shared)
