"""A synthetic study, and reports read back as a reader sees them."""

import html
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from podkit.display import style


def plain(markup):
    return html.unescape(re.sub(r"<[^>]+>", "", markup))


@dataclass
class Part:
    html: str

    @property
    def text(self):
        return plain(self.html)

    @property
    def facts(self):
        return {
            plain(n): plain(v)
            for n, v in re.findall(r"(?s)<th style[^>]*>(.*?)</th><td [^>]*>(.*?)</td>", self.html)
        }

    @property
    def gaps(self):
        return [plain(gap) for gap in re.findall(r'class="gap[^>]*>([^<]*)', self.html)]

    @property
    def boxes(self):
        return [
            plain(box) for box in re.findall(r'(?s)<div class="box[^>]*>(.*?)</div>', self.html)
        ]

    @property
    def code(self):
        return [plain(code) for code in re.findall(r"(?s)<pre>(.*?)</pre>", self.html)]

    @property
    def first(self):
        return Part(re.search(r'(?s)<section class="first">(.*?)</section>', self.html)[1])

    def section(self, start):
        return Part(self.html.split(f"<h2><span>{start}")[1].split("<h2>")[0])

    def tables(self):
        found = []
        for table in re.findall(r"(?s)<table>(.*?)</table>", self.html):
            head, *rows = (
                [plain(cell) for cell in re.findall(r"(?s)<t[hd] [^>]*>(.*?)</t[hd]>", row)]
                for row in table.split("</tr>")[:-1]
            )
            found.append(pd.DataFrame(rows, columns=head))
        return found

    def table(self, caption):
        """The table under a caption, by its first column."""
        table = Part(self.html.split(html.escape(caption), 1)[1]).tables()[0]
        return table.set_index(table.columns[0])


@pytest.fixture
def read():
    return lambda path: Part(path.read_text(encoding="utf-8"))


@pytest.fixture
def report(tmp_path, monkeypatch, read):
    """Write a report, keeping its `figures` as objects: rendering them is most of the cost."""
    figures = []
    monkeypatch.setattr(style, "png_bytes", lambda figure, dpi: figures.append(figure) or b"")

    def written(fit, **options):
        figures.clear()
        fit.report(tmp_path / "pod.html", overwrite=True, **options)
        page = read(tmp_path / "pod.html")
        page.figures = {f.axes[0].get_title("left"): f.axes for f in figures}
        return page

    return written


@pytest.fixture
def study():
    """80 flaws read by three inspectors. `y` is 10 + 5·a, with a scatter of 3."""
    generator = np.random.default_rng(0)
    size = generator.uniform(0.5, 6, 80).round(2)
    y = (10 + 5 * size + generator.normal(0, 3, 80)).round(1)
    table = pd.DataFrame({"a": size, "y": y, "hit": (y > 22).astype(int)})
    for name, offset in {"Ann": 0, "Bo": 1, "Cy": -2}.items():
        table[name] = (y + offset + generator.normal(0, 1.5, 80)).round(1)
    return table


@pytest.fixture
def signals():
    return {"size": "a", "signal": "y", "threshold": 22}


@pytest.fixture
def probes(study):
    """The study, with a probe that reads 6 lower on every other flaw."""
    weak = study.index % 2 == 1
    y = study["y"] - 6 * weak
    return study[["a"]].assign(probe=np.where(weak, "weak", "good"), y=y, hit=(y > 22).astype(int))
