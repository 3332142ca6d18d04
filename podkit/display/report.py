"""A result as one self-contained HTML file."""

import base64
import os
from collections.abc import Callable, Mapping, Sequence
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from podkit.display import style
from podkit.display.text import Summary, facts_html, notice_html, table_html
from podkit.errors import PodError
from podkit.version import __version__

_CSS = """
body { font: 15px/1.4 sans-serif; color: #262626; max-width: 62em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse } tr { border-bottom: 1px solid #ddd } td { overflow-wrap: break-word }
img { width: 49%; min-width: 18em } img, tr { break-inside: avoid } h2 { break-after: avoid }
@media print { body { font-size: 11px; margin: 0 } }
"""  # noqa: E501


def report_body(
    summary: Summary,
    origin: Sequence[tuple[str, str]],
    tables: Mapping[str, pd.DataFrame],
    figures: Sequence[Callable[[Axes], object]],
) -> str:
    parts = [
        f'<h1 class="tex2jax_ignore mathjax_ignore">{escape(summary.heading)}</h1>',
        *map(notice_html, summary.warnings),
        facts_html(summary.facts),
        "<h2>Figures</h2>",
        *map(_image, figures),
        *(f"<h2>{escape(name)}</h2>{table_html(table)}" for name, table in tables.items()),
        "<h2>Origin</h2>",
        facts_html([*origin, ("podkit version", __version__)]),
    ]
    return "\n".join(parts)


def page(title: str, body: str) -> str:
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><style>{_CSS}</style>'
    return f'<!doctype html><html lang="en"><head>{head}</head><body>\n{body}\n</body></html>'


def write_report(path: str | os.PathLike[str], text: str, overwrite: bool) -> None:
    try:
        with Path(path).expanduser().open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise PodError(
            f"{path} exists and was left as it is. Choose another name, or set overwrite."
        ) from None
    except OSError as error:
        raise PodError(f"Cannot write the report to {path}: {error.strerror}.") from None


def _image(draw: Callable[[Axes], object]) -> str:
    figure = Figure(figsize=style.PANEL_INCHES, layout="constrained")
    ax = figure.add_subplot()
    draw(ax)
    data = base64.b64encode(style.png_bytes(figure, dpi=150)).decode()
    return f'<img alt="{escape(ax.get_title("left"))}" src="data:image/png;base64,{data}">'
