"""Cells and columns, and the comparison of labels without regard to case or accents."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..names import listing, suggest
from . import words

CellValue: TypeAlias = str | float | datetime.date

#: The kind of a column is judged on about this many of its cells.
SAMPLED_CELLS = 200
_INVISIBLE = re.compile("[\ufeff\uffff\u200b-\u200f\u202a-\u202e\u2060\xad]")
_ACCENTS = re.compile("[\u0300-\u036f]")


@dataclasses.dataclass(eq=False)
class Column:
    """A header, the cells under it, and each cell's place in the file, such as "line 7"."""

    header: CellValue
    cells: NDArray[Any]
    places: NDArray[Any]

    def __getitem__(self, rows: Any) -> Column:
        return Column(self.header, self.cells[rows], self.places[rows])

    def apply(self, function: Callable[[Any], Any], kind: type = object) -> NDArray[Any]:
        """Give a function's value for every cell. It is called once for each distinct cell."""
        return np.fromiter(map(functools.cache(function), self.cells), kind)

    def map(self, function: Callable[[Any], Any]) -> Column:
        return Column(self.header, self.apply(function), self.places)

    def mostly(self, test: Callable[[CellValue], object]) -> bool:
        """Say whether at least half of the filled cells pass a test."""
        return 2 * sum(map(bool, map(test, self.sample))) >= len(self.sample) > 0

    @functools.cached_property
    def sample(self) -> list[CellValue]:
        filled = self.cells[self.cells != ""]
        return [c for c in filled[:: len(filled) // SAMPLED_CELLS + 1] if not is_missing(c)]

    @property
    def unit(self) -> str | None:
        """The unit of time that the header is named for."""
        return unit_of(self.header)

    @property
    def mentioned_unit(self) -> str | None:
        """The unit of time that the header mentions or abbreviates."""
        return unit_of(self.header, loosely=True)

    def place(self, cell: CellValue) -> str:
        """Give the first place of a cell."""
        return self.places[self.cells == cell][0]

    def quote(self, cell: CellValue) -> str:
        """Give a cell and its first place, for a message."""
        return f"{cell_text(cell)!r:.60} on {self.place(cell)}"


def tidy(value: Any) -> CellValue:
    """Give a value as a date, a float, or text without padding."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = "" if value is None else _INVISIBLE.sub("", str(value)).strip().strip("\0\x1a")
    if text.endswith(("'", '"')):  # in single quotes, or Excel's ="12"
        return re.sub(r"^'(.*)'$|^=\"(.*)\"$", r"\1\2", text)
    return text


def cell_text(cell: object) -> str:
    """Give a cell as the user sees it."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def simplified(cell: object) -> str:
    """Give a label without case, accents or differences of spacing."""
    text = _ACCENTS.sub("", unicodedata.normalize("NFKD", cell_text(cell))).replace("’", "'")
    text = unicodedata.normalize("NFC", text)  # This makes Korean syllables whole again.
    return " ".join(text.casefold().replace("_", " ").split())


def as_code(cell: object) -> str:
    """Give a label in a form in which 1, 01 and 1.0 are equal."""
    return re.sub(r"^(-?)0*(0|[1-9]\d*)(?:[.,]00?)?$", r"\1\2", simplified(cell))


def mentions(cell: object, pattern: str) -> bool:
    """Say whether a label holds a given word, as "Report date" and "reportDate" hold "date"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell_text(cell))
    return bool(re.search(rf"\b({pattern})\b", simplified(spaced)))


def is_named(cell: CellValue, pattern: str) -> bool:
    """Say whether a label is just one of some words, apart from a remark in brackets."""
    return bool(re.fullmatch(rf"({pattern})( ?[(\[].*)?", simplified(cell)))


@functools.lru_cache(maxsize=1000)
def unit_of(header: CellValue, loosely: bool = False) -> str | None:
    """Give the unit of time that a header is named for or, `loosely`, that it mentions."""
    text = re.sub(r"(?<=.)[(\[].*|\W", " ", simplified(header))[:60].strip()
    for unit, names in words.UNIT_WORDS.items():
        # "Week of year" is named for the week, and "day of month" for the day.
        coarser = f"{words.YEAR}|{words.MONTH}" if unit == "day" else words.YEAR
        around = f"(?:{words.QUALIFIERS}|{coarser}| )*"
        if loosely:
            names += rf"|\b(?:{words.UNIT_ABBREVIATIONS[unit]})\b"
        if re.fullmatch(f"{around}(?:{names}){around}", text):
            return unit
    if loosely and not mentions(header, f"{words.RATE}|{words.OTHER_UNITS}"):
        for unit, names in words.UNIT_WORDS.items():
            # A name of four letters or more may be part of a compound, as in "veckonummer".
            if mentions(header, re.sub(r"(\w{4,})(?:s\?)?(?=\||$)", r"\\w*\1\\w*", names)):
                return unit
    return None


def mentions_time(header: CellValue) -> bool:
    """Say whether a header has any word for a date, a time or a unit of time."""
    return bool(unit_of(header, loosely=True)) or mentions(
        header, f"{words.DATE}|{words.TIME_WORDS}"
    )


def is_missing(cell: CellValue) -> bool:
    return bool(re.fullmatch(words.MISSING, str(cell).lower()))


def is_comment(cell: CellValue) -> bool:
    return bool(re.match(words.COMMENT, str(cell)))


def find_header(label: Any, headers: list[CellValue], keyword: str) -> int:
    """Give the position of the header that a keyword names. An exact match comes first."""
    for form in cell_text, simplified:
        if form(label) in (forms := list(map(form, headers))):
            return forms.index(form(label))
    hint = suggest(label, list(filter(None, map(cell_text, headers))))
    raise InputError(f"{keyword}= names {label!r}, which is not a header. {hint}")


def first_few(items: Iterable[Any]) -> str:
    """Give the first few distinct items, for a message."""
    return listing(dict.fromkeys(cell_text(item)[:80] for item in items))
