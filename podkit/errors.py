"""The one error and the one warning that podkit raises, and checks on plain arguments."""

import codecs
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal

from podkit.doubts import Doubt
from podkit.messages import Message, Remedy, parameter

_REAL = numbers.Real | Decimal
_silenced: ContextVar[list[Doubt] | None] = ContextVar("silenced", default=None)
# The name of the `errors=` handler that writes these where an encoding lacks them.
SPELL_OUT = "podkit-spell-out"
_SPELLINGS = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "λ": "lambda", "μ": "mu", "σ": "sigma",
    "χ": "chi", "Φ": "Phi", "²": "^2", "≤": "<=", "≥": ">=", "−": "-", "√": "sqrt", "…": "...",
    "°": " deg",
}  # fmt: skip


class PodError(ValueError):
    """Input that podkit cannot use. The message names the cause and the remedy.

    Attributes
    ----------
    remedies : tuple of dict
        Changes to the arguments of the call that failed, the best first. It is empty if no
        argument helps.
    """

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        return message_of(self).remedies


class PodWarning(UserWarning):
    """A doubtful result. `args[0]` is the `Doubt` that the result lists in its `warnings`."""


def message_of(error: BaseException) -> Message:
    """An error's text with its parts, which `str(error)` would lose."""
    if len(error.args) == 1 and isinstance(error.args[0], Message):
        return error.args[0]
    return Message(str(error))


def warn(*doubts: Doubt) -> None:
    """Issue each doubt as a `PodWarning`, attributed to the first caller outside podkit."""
    if (collected := _silenced.get()) is not None:
        collected.extend(doubts)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "podkit":
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(doubt, PodWarning, stacklevel=level)


@contextmanager
def silenced() -> Iterator[list[Doubt]]:
    """List each `PodWarning` of this thread, and issue none. Python's own filters are global."""
    collected: list[Doubt] = []
    token = _silenced.set(collected)
    try:
        yield collected
    finally:
        _silenced.reset(token)


def check_number(name: str, value: object) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, _REAL) or not math.isfinite(value):
        raise PodError(parameter(name) + f" must be a finite number, not {value!r}.")
    return float(value)


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise PodError(
            parameter(name) + f" must be a whole number of at least {minimum}, not {value!r}."
        )
    return int(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return the one of `choices` that `value` names, regardless of case."""
    choice = value.strip().lower() if isinstance(value, str) else None
    if choice is None or choice not in choices:
        raise PodError(
            parameter(name) + f" must be one of {', '.join(map(repr, choices))}, not {value!r}."
        )
    return choice


def check_switch(name: str, value: object) -> bool:
    # NumPy's is known by its name, as this module imports no library.
    if not isinstance(value, bool) and type(value).__name__ not in ("bool", "bool_"):
        raise PodError(parameter(name) + f" must be True or False, not {value!r}.")
    return bool(value)


def check_confidence(confidence: object) -> float:
    """Return a one-sided confidence level."""
    level = check_number("confidence", confidence)
    if not 0.5 < level < 1:
        raise PodError(
            parameter("confidence") + f" must lie strictly between 0.5 and 1, not {level:g}. "
            "Write 95 % as 0.95, or pass confidence=None for the estimate."
        )
    return level


def check_probability(name: str, value: object) -> float:
    if not 0 < check_number(name, value) < 1:
        raise PodError(parameter(name) + " must lie strictly between 0 and 1. Write 90 % as 0.9.")
    return check_number(name, value)


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "3 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _spelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    escaped = character.encode("ascii", "backslashreplace").decode()
    return _SPELLINGS.get(character, escaped), error.start + 1


codecs.register_error(SPELL_OUT, _spelled)
