"""Each notebook's time and memory, and the time from a slider to its picture, in a real browser.

python benchmarks/course.py [--pictures FOLDER] [NUMBER ...]

It needs Chromium and Linux. A widget's time is the median over steps of each of its controls.
"""

import argparse
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests" / "browser"))
from conftest import serve  # noqa: E402

STEPS = 3


def kernel_peak():
    kernel = [p for p in psutil.Process().children(True) if "ipykernel" in str(p.cmdline())][-1]
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{kernel.pid}/status").read_text())[1]) / 1e3
    )


def widget_times(explorer):
    if explorer.button.count():
        return [explorer.step(*next(explorer.controls())[:2])]
    return [
        explorer.step(control, key)
        for control, *keys in list(explorer.controls())
        for key in keys * STEPS
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*")
    parser.add_argument("--pictures", type=Path, help="save a picture of each whole notebook")
    options = parser.parse_args()
    names = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
    print("| Notebook | Run all, s | Peak, MB | Each live widget, ms | Each button, s |")
    print("| --- " * 5 + "|")
    medians = []
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder)) as lab:
        for name in (name for name in names if name[:2] in (options.numbers or [name[:2]])):
            with lab.run(name) as page:
                seconds, live, slow = time.monotonic() - lab.started, [], []
                for explorer in [] if name.startswith("13") else lab.explorers(page):
                    times = widget_times(explorer)
                    (slow if explorer.button.count() else live).append(statistics.median(times))
                cells = (
                    ", ".join(f"{t:.0f}" for t in live),
                    ", ".join(f"{t / 1e3:.1f}" for t in slow),
                )
                print(f"| {name[:2]} | {seconds:.0f} | {kernel_peak():.0f} | {' | '.join(cells)} |")
                sys.stdout.flush()
                medians += live
                if options.pictures:
                    outer = page.locator(".jp-WindowedPanel-outer")
                    height = outer.evaluate("panel => panel.scrollHeight") + 200
                    page.set_viewport_size({"width": 1300, "height": height})
                    outer.evaluate("panel => panel.scrollTo(0, 0)")
                    page.wait_for_timeout(1000)
                    page.screenshot(path=options.pictures / f"{name[:2]}.png")
    if medians:
        print(f"\nMedian of the live widgets: {statistics.median(medians):.0f} ms")


if __name__ == "__main__":
    main()
