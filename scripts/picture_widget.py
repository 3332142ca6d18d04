"""Take docs/widget.png: the widget of "Explore the paper" in lesson 01. It needs Chromium."""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests" / "browser"))
from conftest import serve  # noqa: E402


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        serve(Path(folder)) as lab,
        lab.run("01_berens_box_cox.ipynb") as page,
    ):
        widget = next(explorer for explorer in lab.explorers(page) if explorer.reset.count())
        picture = Image.open(io.BytesIO(widget.root.screenshot())).convert("RGB")
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(ROOT / "docs" / "widget.png", optimize=True)


if __name__ == "__main__":
    main()
