"""What a cell holds: a number in some country's spelling, a gap, or text."""

import numbers
import re
import unicodedata

GAPS = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "-nan", "null", "<na>", "#n/a", "#na", "#nv", "#zahl!"]
    + [f"#{error}!" for error in ("div/0", "value", "ref", "num", "null", "spill", "calc")]
    + ["#name?", "#wert!", "#bezug!", "#valeur!", "#nombre!", "#getting_data", "err:502"]
)
# Among words, these may mean something: "-" is a miss to some inspectors.
GAPS_AMONG_NUMBERS = GAPS | {"-", "--", "–", "—", ".", "?"}


def _spelling(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eEdD][+-]?[0-9]+)?")


SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def tidy(text: str) -> str:
    """Even out full-width digits, no-break spaces and the typographic minus, to parse a number."""
    if text.isascii():
        return text
    # NFKC would turn 10² into 102.
    if any(unicodedata.category(character) == "No" for character in text):
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def native_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)


def parse(text: str, mark: str) -> float | None:
    """Return the number that `text` spells with this decimal mark, or None."""
    text = tidy(text)
    if not SPELLINGS[mark].fullmatch(text):
        return float(text) if _INFINITY.fullmatch(text) else None
    return float(text.translate(_PLAIN[mark]))


_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans(",dD", ".ee", ". '’"),
}


def number(cell: object) -> float | None:
    """Return a cell's value under either decimal mark, or None: good for telling rows apart."""
    if isinstance(cell, str):
        value = parse(cell, ".")
        return parse(cell, ",") if value is None else value
    return float(cell) if native_number(cell) else None  # type: ignore[arg-type]


def is_text(cell: object) -> bool:
    """Whether a cell holds something that is neither a number nor a gap."""
    gap = isinstance(cell, str) and cell.lower() in GAPS_AMONG_NUMBERS
    return not gap and number(cell) is None
