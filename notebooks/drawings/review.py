"""The texts and tables of notebook B. They are Markdown, so that JupyterLab follows their links."""

import re
from collections.abc import Iterable, Mapping
from types import ModuleType

import pandas as pd
from IPython.display import Markdown, display

MARKS = ["recomputed", "stand-in", "differs", "left out"]


def introduce(paper: ModuleType) -> None:
    """Show a paper's citation and its claim."""
    display(Markdown(f"{_plain(paper.CITATION)}\n\n**Its claim.** {_plain(paper.CLAIM)}"))


def count_marks(papers: Mapping[str, pd.DataFrame]) -> Markdown:
    """Return how many of each paper's items have each mark."""
    rows = []
    for name, items in papers.items():
        counts = items["mark"].value_counts().reindex(MARKS, fill_value=0)
        rows.append([name, str(len(items)), *counts.astype(str)])
    return _table(["Paper", "Items", *MARKS], rows)


def list_items(items: pd.DataFrame) -> Markdown:
    """Return a paper's figures and tables, each linked to the section that draws it."""
    rows = []
    for row in items.itertuples():
        name, mark = f"**{_plain(row.item)}**", f"**{row.mark}**"
        if row.link:
            name = f"[{name}]({row.link}) (lesson {row.link[:2]})"
        if row.why:
            mark += f". {_plain(row.why)}"
        rows.append([f"{name}. {_plain(row.shows)}", _plain(row.printed), _plain(row.ours), mark])
    return _table(["Item", "Printed", "Ours", "Mark"], rows)


def _table(header: list[str], rows: Iterable[list[str]]) -> Markdown:
    lines = [header, [":--"] * len(header), *rows]
    return Markdown("\n".join(f"| {' | '.join(cells)} |" for cells in lines))


def _plain(text: str) -> str:
    return re.sub(r"([|*_<\[\]`])", r"\\\1", text)
