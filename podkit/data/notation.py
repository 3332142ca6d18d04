"""How inspectors write a reading: 12, 12 mm, 82%, <20, ND.

A column has one unit, which is kept and never converted. The exception is the percent sign: a
spreadsheet stores 82% as 0.82, so the text does the same, and the column's unit is `FRACTION`.
"""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from podkit.numerics import Floats

FRACTION = "fraction"
LOWER, HIGHER = -1, 1
PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
FORMULA = re.compile(r"=[^<>=\s]")
# A column of plain numbers holds fractions up to the first, and percentages between the others.
MOST_FRACTION, _PERCENTAGES = 1.5, (5, 200)
_SPELLINGS = {
    "mm": "millimeter millimeters millimetre millimetres мм",
    "µm": "um micron microns micrometer micrometers micrometre micrometres",
    "m": "meter meters metre metres",
    "in": "\" '' ” “ ′′ inch inches",
    "mil": "mils thou",
    "%": "pct percent fsh",
    "V": "volt volts",
    "mV": "millivolt millivolts",
    "µV": "uv",
    "µs": "us",
    "Ω": "ohm ohms",
    "°": "deg degree degrees",
    "mm²": "mm^2 sqmm",
    "in²": "in^2 sqin",
    "counts": "count",
    "a.u.": "au",
    **dict.fromkeys(["cm", "nm", "ft", "mm³", "dB", "A", "mA", "mT", "div", "px", "s", "ms"], ""),
    **dict.fromkeys(["Hz", "kHz", "MHz", "°C", "rad"], ""),
}
_WRITTEN = re.compile(
    r"(?:(?P<lower><=?|=<|[≤⩽≦]|less than|below|under)"
    r"|(?P<higher>>=?|=>|[≥⩾≧]|(?:more|greater) than|above|over))?\s*"
    r"(?P<number>[+-]?[.,]?[0-9](?:[0-9.,]|[ '’](?=[0-9]{3}))*(?:[eE][+-]?[0-9]+)?)\s*"
    r"(?P<unit>(?:[^\W\d_]|[%°\"'”“′])(?:[^\W\d_]|[ %°'′./^]){0,15}?[23]?)??"
    r"(?:(?P<plus>\+| ?\bor (?:more|above|over))|(?P<minus> ?\bor (?:less|below|under)))?",
    re.IGNORECASE,
)
_NOTHING_SEEN = re.compile(
    r"n[./ ]?(d|i|r\.?i|d\.?d|s\.?i|r\.?d|d\.?f|a\.?d|s\.?d)\.?|o\.? ?b\.?|none|nil|nothing"
    r"|miss(ed)?|un(detected|detectable|seen)|b\.?d\.?l\.?|(in (the )?)?noise"
    r"|(not|non)[ -]?(det(\.|ect(ed|able)?)?|found|seen|visible)"
    r"|no ((recordable|reportable|relevant|significant|detectable) )?"
    r"(ind(\.|ications?)?|signal|response|echo|detect(ion)?|call|find|defects?( (found|detected))?)"
    r"|(<|below|under) ?(the )?(lod|dl|noise( (floor|level))?|detection limit)"
    r"|keine anzeige|ohne befund|ras|non détecté",
    re.IGNORECASE,
)
# Of the screen's height, or of a reference echo? 40% FSH is not 40% DAC.
_PERCENT_OF = re.compile(r"(fs)h?\b|%\s*(?:of )?(?!or\b)([^\W\d]{2})", re.IGNORECASE)
_OFF_SCALE = re.compile(
    r"sat(\.|urated|uration)?|off[ -]?(scale|screen)|over[ -]?(range|load)|clipped|> ?fsh?",
    re.IGNORECASE,
)


def tidy(text: str) -> str:
    """Even out full-width digits, no-break spaces and the typographic minus, to parse a number."""
    if text.isascii():
        return text
    # NFKC would turn 10² into 102.
    text = re.sub(r"(?<=[^\W\d_])[²³]$", lambda power: str("²³".index(power[0]) + 2), text)
    if any(unicodedata.category(character) == "No" for character in text):
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _folded(unit: str) -> str:
    return re.sub(r"[ .]", "", tidy(unit)).casefold()


_UNITS = {_folded(s): unit for unit, others in _SPELLINGS.items() for s in (unit, *others.split())}


def known_unit(text: str) -> str | None:
    """Return a unit in its usual spelling, or None if podkit does not know it."""
    return "%" if text.lstrip().startswith("%") else _UNITS.get(_folded(text))


class Written(NamedTuple):
    """The parts of "< 0,5 mm". The number may be in any country's spelling."""

    side: int
    number: str
    unit: str

    @property
    def value(self) -> float | None:
        """None for 1,234, which may be either of two numbers."""
        digits = re.sub(r"(?<=^0),|,(?!\d{3}$)", ".", self.number)
        return float(digits) if PLAIN_NUMBER.fullmatch(digits) else None


@lru_cache(maxsize=4096)
def written(text: str) -> Written | None:
    found = _WRITTEN.fullmatch(tidy(text).strip())
    if found is None or (found["unit"] or "")[:1].isnumeric():  # as in 10² and 1½
        return None
    side = 0
    if found["lower"] or found["minus"]:
        side = LOWER
    elif found["higher"] or found["plus"]:
        side = HIGHER
    unit = (found["unit"] or "").strip()
    return Written(side, found["number"], known_unit(unit) or unit)


def side_in_words(text: str) -> int:
    """LOWER for ND and its like, HIGHER for "saturated" and its like, and else 0."""
    words = " ".join(text.split())
    if _NOTHING_SEEN.fullmatch(words):
        return LOWER
    return HIGHER if _OFF_SCALE.fullmatch(words) else 0


def span_in_words(low: float, high: float, unit: str | None) -> str:
    if unit == FRACTION:
        return (
            f"{low:.4g} to {high:.4g} (percentages as fractions: {100 * high:.4g}% is {high:.4g})"
        )
    return f"{low:.4g} to {high:.4g} {unit or ''}".strip()


def hundredth(value: float) -> float:
    """In decimal, so that 57% is the same float as 0.57."""
    return float(Decimal(repr(float(value))) / 100)


def in_column_unit(value: float, own: str, unit: str | None, largest: float) -> float | None:
    """Return a level written in its `own` unit, in a column's. None if that is in doubt.

    `largest` is the column's largest reading, which tells 82 (per cent) from 0.82.
    """
    if own != "%":
        if unit == FRACTION:  # as the sheet shows it, but <1 could be 1% or 100%
            return hundredth(value) if not own and not 0 < value <= MOST_FRACTION else None
        return value if not own or unit in (None, own) else None
    if unit not in (None, "%", FRACTION):
        return None
    if unit == FRACTION or (largest <= MOST_FRACTION and (unit is None or value > 3 * largest)):
        return hundredth(value)
    outside = largest < _PERCENTAGES[0] or largest > _PERCENTAGES[1]
    return None if unit is None and outside else value


@dataclass(frozen=True, eq=False)
class Cells:
    """A column as numbers. Where `sides` is not 0 the value is a limit, or NaN for a word."""

    values: Floats
    sides: np.ndarray
    unit: str | None = None
    unreadable: tuple[int, ...] = ()
    # A cell whose unit differs from the column's, and one that has the column's, if any does.
    clash: tuple[int, int] | None = None

    @classmethod
    def plain(cls, values: Floats, unit: str | None = None) -> Cells:
        return cls(values, np.zeros(len(values), np.int8), unit)


def read_cells(cells: Iterable[object], stated: str | None) -> Cells:
    """Read numbers, limits and words, in a column whose table may have `stated` its unit."""
    known: dict[str, tuple[float, int, str] | None] = {}
    parts = []
    bases: dict[str, int] = {}
    for position, cell in enumerate(cells):
        if not isinstance(cell, str):
            parts.append(_number_parts(cell))
            continue
        if cell not in known:
            known[cell] = _parts(cell)
            if known[cell] and "%" in cell and (basis := _PERCENT_OF.search(cell)):
                bases.setdefault((basis[1] or basis[2]).lower(), position)
        parts.append(known[cell])
    unreadable = tuple(place for place, part in enumerate(parts) if part is None)
    read = [part or (np.nan, 0, "") for part in parts]
    values = np.array([part[0] for part in read], dtype=float)
    sides = np.array([part[1] for part in read], dtype=np.int8)
    units = np.array([part[2] for part in read], dtype=object)

    if len(bases) > 1:
        usual, odd, *_ = bases.values()
        return Cells(values, sides, None, unreadable, (odd, usual))
    measured = (sides == 0) & ~np.isnan(values)
    marked = np.flatnonzero(measured & (units != ""))
    unit = stated
    if len(marked):
        unit = units[marked[0]]
        bare = measured & (units == "") & (values != 0)
        agreed = stated == unit or (stated, unit) == (FRACTION, "%")
        other = [*marked[units[marked] != unit], *np.flatnonzero(bare & (not agreed))]
        if other:
            pair = (marked[0], other[0]) if units[other[0]] == "" else (other[0], marked[0])
            return Cells(values, sides, None, unreadable, (int(pair[0]), int(pair[1])))
        if unit == "%" and not (stated == "%" and bare.any()):
            distinct, codes = np.unique(values[marked], return_inverse=True)
            values[marked], unit = np.array(list(map(hundredth, distinct)))[codes], FRACTION
    largest = np.abs(values[measured]).max() if measured.any() else np.nan
    for place in np.flatnonzero((sides != 0) & ~np.isnan(values)):
        limit = in_column_unit(values[place], units[place], unit, largest)
        if limit is None:
            return Cells(values, sides, unit, unreadable, (int(place), int(measured.argmax())))
        values[place] = limit
    return Cells(values, sides, unit, unreadable)


def _number_parts(cell: object) -> tuple[float, int, str] | None:
    if isinstance(cell, float | numbers.Real) and not isinstance(cell, bool):
        return float(cell), 0, ""
    return (np.nan, 0, "") if pd.isna(cell) is True else None


def _parts(text: str) -> tuple[float, int, str] | None:
    if not (text := text.strip()) or PLAIN_NUMBER.fullmatch(text):
        return float(text or "nan"), 0, ""
    if side := side_in_words(text):
        return np.nan, side, ""
    parts = written(text)
    if parts is None or not (parts.side or parts.unit) or (value := parts.value) is None:
        return None
    return value, parts.side, parts.unit
