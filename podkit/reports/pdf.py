"""Printing a page to PDF with a browser that the machine already has."""

import contextlib
import locale
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

_COMMANDS = (
    "chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome",
    "microsoft-edge", "msedge",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Microsoft Edge.app/Contents/MacOS/Microsoft Edge",
)  # fmt: skip
_IN_PROGRAM_FILES = (
    "Google/Chrome/Application/chrome.exe",
    "Microsoft/Edge/Application/msedge.exe",
)
_OFFLINE = (
    "--headless",
    "--disable-gpu",
    "--no-first-run",
    "--no-pdf-header-footer",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
_LETTER = ("_US", "_CA", "_MX", "_United States", "_Canada", "_Mexico")
_PATIENCE_SECONDS = 120


def find_browsers() -> list[str]:
    """Each installed browser once, though it may have several names."""
    folders = filter(None, map(os.environ.get, ("ProgramFiles", "ProgramFiles(x86)")))
    installed = [str(Path(folder, name)) for folder in folders for name in _IN_PROGRAM_FILES]
    browsers: dict[str, str] = {}
    for command in filter(None, map(shutil.which, [*_COMMANDS, *installed])):
        browsers.setdefault(os.path.realpath(command), command)
    return list(browsers.values())


def printed(page: str, paper: str | None = None) -> bytes | None:
    """Return the PDF, or None if no browser can make it. The paper is the locale's by default."""
    size = f"<style>@page {{ size: {paper or _local_paper()} }}</style></head>"
    page = page.replace("</head>", size, 1)
    for browser in find_browsers():
        # A snap, such as Ubuntu's Chromium, has a temporary folder of its own. It can read only
        # the user's home, and there no folder whose name begins with a dot.
        with contextlib.suppress(subprocess.TimeoutExpired):
            for parent in (None, os.path.expanduser("~")):
                with contextlib.suppress(OSError):
                    if pdf := _printed_by(browser, page, parent):
                        return pdf
    return None


def _printed_by(browser: str, page: str, parent: str | None) -> bytes | None:
    """Print in a new folder inside `parent`, or inside the system's temporary folder."""
    with tempfile.TemporaryDirectory("", "podkit-", parent, ignore_cleanup_errors=True) as folder:
        html, pdf = Path(folder, "report.html").resolve(), Path(folder, "report.pdf")
        html.write_bytes(page.encode(errors="replace"))
        command = [browser, *_OFFLINE, f"--user-data-dir={folder}", f"--print-to-pdf={pdf}"]
        # A container, as on Binder, has no room for the sandbox. The page is ours, with no script.
        for more in ([], ["--no-sandbox"]):
            subprocess.run(
                [*command, *more, html.as_uri()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=_PATIENCE_SECONDS,
                check=False,
            )
            if pdf.exists() and (content := pdf.read_bytes()).rstrip().endswith(b"%%EOF"):
                return content
    return None


def _local_paper() -> str:
    name = locale.setlocale(locale.LC_CTYPE)
    return "letter" if any(country in name for country in _LETTER) else "A4"
