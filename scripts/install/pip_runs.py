"""Running pip with its progress in view, and telling why it failed."""

import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

_HEARTBEAT_SECONDS = 20
_NOT_FOUND = "No matching distribution|ResolutionImpossible|requires a different Python"
_NO_CONNECTION = r"Retrying \(Retry\(total=0|Could not fetch URL|Max retries exceeded"


class InstallError(Exception):
    """Says what went wrong, and what to do about it."""


def say(words: str) -> None:
    print(f"==> {words}", flush=True)


@dataclass(frozen=True)
class Outcome:
    done: bool
    errors: str

    @property
    def offline(self) -> bool:
        return not self.done and bool(re.search(_NO_CONNECTION, self.errors))

    @property
    def unavailable(self) -> bool:
        """The source answered, and has no such version. Offline, pip says much the same."""
        return not self.done and not self.offline and bool(re.search(_NOT_FOUND, self.errors))

    def require(self, advice: str = "") -> None:
        if self.done:
            return
        cause = "pip failed, for the reason above. When that is put right"
        if self.offline:
            cause = "pip cannot reach its package index. When the connection or proxy works"
        last_lines = "\n".join(self.errors.splitlines()[-30:])
        raise InstallError(
            f"{last_lines}\n\n{cause}, run the same command again: it keeps what is already "
            f"installed. {advice}".rstrip()
        )


def pip_install(python: Path, *arguments: str, variables: dict[str, str] | None = None) -> Outcome:
    """pip's errors are held back, because the caller may have another route to try."""
    command = [str(python), "-m", "pip", "install", "--disable-pip-version-check", *arguments]
    if not sys.dont_write_bytecode:
        # Compiling every file takes most of pip's time. Python compiles the few that it imports.
        command.append("--no-compile")
    start = time.monotonic()
    with subprocess.Popen(command, stderr=subprocess.PIPE, errors="replace", env=variables) as pip:
        while True:
            try:
                errors = pip.communicate(timeout=_HEARTBEAT_SECONDS)[1]
                break
            except subprocess.TimeoutExpired:  # pip is silent while it unpacks
                print(f"    Still working, after {time.monotonic() - start:.0f} s", flush=True)
            except KeyboardInterrupt:
                pip.terminate()
                raise
    if pip.returncode < 0 or "Operation cancelled by user" in errors:
        raise KeyboardInterrupt
    return Outcome(pip.returncode == 0, errors)
