"""Which browser prints, and where, with stand-ins. test_document.py prints with a real one."""

import sys
import tempfile

import pytest

from podkit.reports import pdf

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are scripts")

STAND_IN = """#!{python}
import sys, time
from pathlib import Path
from urllib.parse import unquote, urlparse

with open({log!r}, "a") as log:
    print(Path(sys.argv[0]).name, file=log)
page = Path(unquote(urlparse(sys.argv[-1]).path))
target = Path(next(a for a in sys.argv if a.startswith("--print-to-pdf=")).partition("=")[2])
{fault}
target.write_bytes(b"%PDF-" + page.read_bytes() + b"%%EOF")
"""
FAULTS = {
    "crashes": "sys.exit(1)",
    "prints nothing": "sys.exit(0)",
    "stops half way": "target.write_bytes(b'%PDF-1.4'); sys.exit(0)",
    "cannot start": "",
}
# A snap's rule: only files in the home folder, whose first name there does not begin with a dot.
SNAP = """
for path in page, target:
    if path.resolve().relative_to(Path.home().resolve()).parts[0].startswith("."):
        sys.exit(1)
"""
PAGE = "<head></head>Größe"


class Machine:
    def __init__(self, folder):
        self.bin, self.home, self.temporary = (folder / n for n in ("bin", "my home", "tmp"))
        self.log = folder / "log"
        for made in self.bin, self.home, self.temporary:
            made.mkdir()

    def install(self, name, fault="", python=sys.executable):
        script = STAND_IN.format(python=python, log=str(self.log), fault=fault)
        (self.bin / name).write_text(script, encoding="utf-8")
        (self.bin / name).chmod(0o755)

    def started(self):
        return self.log.read_text().split()

    def litter(self):
        return [*self.home.iterdir(), *self.temporary.iterdir()]


@pytest.fixture
def machine(tmp_path, monkeypatch):
    machine = Machine(tmp_path)
    monkeypatch.setenv("PATH", str(machine.bin))
    monkeypatch.setenv("HOME", str(machine.home))
    monkeypatch.setattr(tempfile, "tempdir", str(machine.temporary))
    monkeypatch.setattr(pdf, "_COMMANDS", [name for name in pdf._COMMANDS if "/" not in name])
    return machine


def test_the_first_browser_that_works_is_the_only_one_started(machine):
    machine.install("chromium")
    machine.install("google-chrome")
    assert "size: A5 }</style></head>Größe".encode() in pdf.printed(PAGE, "A5")
    assert (machine.started(), machine.litter()) == (["chromium"], [])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_browser_gives_way_to_the_next(machine, fault):
    python = "/absent/python" if fault == "cannot start" else sys.executable
    machine.install("chromium", FAULTS[fault], python)
    assert pdf.printed(PAGE) is None
    machine.install("msedge")
    assert "Größe".encode() in pdf.printed(PAGE)
    assert machine.litter() == []


def test_a_browser_that_hangs_is_waited_for_once_under_all_its_names(machine, monkeypatch):
    def run(command, **options):
        if "google-chrome" in command[0]:
            waits.append(command[0])
            raise pdf.subprocess.TimeoutExpired(command, options["timeout"])
        return really_run(command, **options)

    waits, really_run = [], pdf.subprocess.run
    monkeypatch.setattr(pdf.subprocess, "run", run)
    machine.install("google-chrome")
    (machine.bin / "google-chrome-stable").symlink_to("google-chrome")
    machine.install("msedge")
    assert pdf.printed(PAGE).startswith(b"%PDF-")
    assert len(waits) == 1


def test_a_snap_prints_from_the_home_folder_and_leaves_nothing_there(machine):
    machine.install("chromium-browser", SNAP)
    assert "Größe".encode() in pdf.printed(PAGE)
    assert machine.litter() == []


def test_a_snap_with_no_home_folder_gives_way_to_the_next(machine):
    machine.install("chromium", SNAP)
    machine.install("chrome")
    machine.home.rmdir()
    assert pdf.printed(PAGE).startswith(b"%PDF-")
    assert machine.started()[-1] == "chrome"


def test_the_sandbox_is_given_up_only_where_it_cannot_start(machine):
    machine.install("chromium", "assert '--no-sandbox' not in sys.argv")
    assert pdf.printed(PAGE).startswith(b"%PDF-")
    machine.install("chromium", "assert '--no-sandbox' in sys.argv")
    assert pdf.printed(PAGE).startswith(b"%PDF-")
    assert len(machine.started()) == 1 + 2
