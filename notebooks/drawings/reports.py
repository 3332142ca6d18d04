"""A report's first page, shown inside lessons 13 and 16."""

import re
from pathlib import Path

from IPython.display import HTML


def first_page(path: Path) -> HTML:
    """A report's first page. Its title is no heading here, to stay out of the lesson's contents."""
    report = path.read_text("utf-8")
    style = re.findall(r"<style>.*?</style>", report, re.S)[-1]
    page = re.findall(r'<section class="first">(.*?)</section>', report, re.S)[0]
    page = re.sub(r"<h1>(.*?)</h1>", r'<p style="font-size: 1.5em"><b>\1</b></p>', page)
    frame = "border: 1px solid #999; max-width: 50em; margin: 0"
    return HTML(f'{style}<div class="podkit-report tex2jax_ignore" style="{frame}">{page}</div>')
