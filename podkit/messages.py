"""Text that names podkit's arguments and methods, and keeps those names as data.

A `Message` is a `str` in Python's words. It remembers its parts, so the command line, the form and
the report can each say it again in their own `Wording`:

    "Name the column of flaws as " + argument("flaw") + "."
    sentences("The signal bends.", advice({"size_scale": "auto"}, {"degree": 2}))

Join parts with `+` or `sentences`. An f-string or `str.join` would keep only Python's words.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

# Changes to the arguments of a call. The key "method" names another function.
Remedy = dict[str, Any]

# Their values are the user's own column names, which are quoted as in every other message.
_COLUMN_ARGUMENTS = (
    "size", "signal", "hit", "trials", "censored", "flaw", "specimen", "inspector", "device",
)  # fmt: skip


class Wording:
    """How Python spells each part of a message. Other interfaces override these methods."""

    def parameter(self, name: str) -> str:
        """An argument as the subject of a sentence, as in "threshold must be a number"."""
        return name

    def argument(self, name: str) -> str:
        return f"{name}="

    def setting(self, name: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{name}={value:.10g}"
        if isinstance(value, str) and name not in _COLUMN_ARGUMENTS:
            return f"{name}={_double_quoted(value)}"
        return f"{name}={value!r}"

    def method(self, name: str) -> str:
        return name

    def member(self, name: str, value: Any) -> str:
        """A method of a fitted curve, and its one argument or None."""
        if value is None:
            return f"{name}()"
        if isinstance(value, float):
            return f"{name}({value:.10g})"
        if isinstance(value, str):
            return f"{name}({_double_quoted(value)})"
        return f"{name}({value!r})"

    def phrase(self, python: str, elsewhere: str) -> str:
        """Choose between the two texts of `phrase`. Every other interface takes the second."""
        return worded(python, self)

    def instruction(self, remedy: Mapping[str, Any]) -> str:
        """Tell the reader to make these changes, starting with a verb in lower case."""
        settings = self.settings(remedy)
        if "method" not in remedy:
            return f"pass {settings}"
        if not settings:
            return f"use {self.method(remedy['method'])}"
        return f"use {self.method(remedy['method'])} with {settings}"

    def settings(self, remedy: Mapping[str, Any]) -> str:
        """All the changes of a remedy, apart from its method."""
        changes = [self.setting(name, value) for name, value in remedy.items() if name != "method"]
        return " and ".join(changes)


def _double_quoted(text: str) -> str:
    if text.isprintable() and '"' not in text and "\\" not in text:
        return f'"{text}"'
    return repr(text)


@dataclass(frozen=True)
class _Term:
    """A call of the method of `Wording` that has this name."""

    kind: str
    values: tuple[Any, ...]

    def worded(self, wording: Wording) -> str:
        return getattr(wording, self.kind)(*self.values)


@dataclass(frozen=True)
class _Advice:
    """One sentence that offers remedies, the best first."""

    remedies: tuple[Remedy, ...]
    condition: str
    reason: str

    def worded(self, wording: Wording) -> str:
        words = ", or ".join(wording.instruction(remedy) for remedy in self.remedies)
        if self.condition:
            return f"{self.condition}, {words}{self.reason}."
        return f"{words[0].upper()}{words[1:]}{self.reason}."


_Part = str | _Term | _Advice
PYTHON = Wording()


class Message(str):
    """A `str` in Python's words, which `worded` can put into those of another interface."""

    _parts: tuple[_Part, ...]

    def __new__(cls, *pieces: _Part) -> Self:
        parts: list[_Part] = []
        for piece in pieces:
            if isinstance(piece, Message):
                parts.extend(piece._parts)  # noqa: SLF001
            elif piece != "":
                parts.append(piece)
        message = super().__new__(cls, _worded(parts, PYTHON))
        message._parts = tuple(parts)
        return message

    def __add__(self, other: str) -> Message:
        if not isinstance(other, str):
            return NotImplemented
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        if not isinstance(other, str):
            return NotImplemented
        return Message(other, self)

    def __deepcopy__(self, _memo: object) -> Self:
        return self  # it never changes, and pandas copies a table's warnings at every operation

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (type(self), str(self)), vars(self)

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """The changes to the call's arguments that the message advises, the best first."""
        offers = (part for part in self._parts if isinstance(part, _Advice))
        return tuple(copy.deepcopy(remedy) for offer in offers for remedy in offer.remedies)

    def worded(self, wording: Wording) -> str:
        return _worded(self._parts, wording)

    def adapted(self, adapt: Callable[[Remedy], Remedy]) -> Message:
        """The message with each remedy changed by `adapt`. One that comes back empty is dropped."""
        parts: list[_Part] = []
        offered: list[Remedy] = []
        for part in self._parts:
            if not isinstance(part, _Advice):
                parts.append(part)
                continue
            kept = []
            for remedy in map(adapt, part.remedies):
                if remedy and remedy not in offered:
                    kept.append(remedy)
                    offered.append(remedy)
            if kept:
                parts.append(replace(part, remedies=tuple(kept)))
            elif parts and parts[-1] == " ":
                parts.pop()
        return Message(*parts)


def _worded(parts: list[_Part] | tuple[_Part, ...], wording: Wording) -> str:
    return "".join(part if isinstance(part, str) else part.worded(wording) for part in parts)


def _restored(kind: type[Message], text: str) -> Message:
    return str.__new__(kind, text)


def worded(text: str, wording: Wording) -> str:
    """Any text in the words of an interface. Plain text has nothing to change."""
    return Message(text).worded(wording)


def sentences(*texts: str) -> Message:
    """Join texts with spaces, leaving out those that are empty."""
    pieces: list[str] = []
    for text in texts:
        if text:
            pieces += [" ", text]
    return Message(*pieces[1:])


def parameter(name: str) -> Message:
    """`threshold`, `--threshold` or “Threshold”."""
    return Message(_Term("parameter", (name,)))


def argument(name: str) -> Message:
    """`flaw=`, `--flaw` or “Flaw”."""
    return Message(_Term("argument", (name,)))


def setting(name: str, value: Any) -> Message:
    """`degree=2` or `--degree 2`, mentioned but not advised."""
    return Message(_Term("setting", (name, value)))


def method(name: str) -> Message:
    """`hit_miss` or `--method hit-miss`, mentioned but not advised."""
    return Message(_Term("method", (name,)))


def member(name: str, value: Any = None) -> Message:
    """`diagnostics()` or `curves_by("device")`, or the place in a report that shows the same."""
    return Message(_Term("member", (name, value)))


def phrase(python: str, elsewhere: str) -> Message:
    """Words that only suit Python, and what to say in their place. Each may have its own parts."""
    return Message(_Term("phrase", (python, elsewhere)))


def advice(*remedies: Remedy, condition: str = "", reason: str = "") -> Message:
    """The sentence "<condition>, pass <this>, or pass <that><reason>.", with its remedies as data.

    Each remedy must be complete, so that `fit.refit(**remedy)` takes it as it stands. One that the
    call already has, or that its method cannot take, is dropped later: see `calls.Request`.
    `reason` starts with its own space or comma.
    """
    if not remedies:
        return Message()
    return Message(_Advice(remedies, condition, reason))
