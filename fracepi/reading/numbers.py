"""Numbers as they are written: 1,726 or 1.726 or 1 726."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from ..errors import InputError
from ..kernels.arrays import Floats
from . import words
from .cells import CellValue, Column, is_missing, simplified

_LOOKALIKES = str.maketrans("−–\xa0\u202f\u2009’ʼ，．", "--   '',.")
_NUMBER_WITH_MARK = {
    mark: re.compile(
        rf"""[+-]?(?=[{mark}]?\d)
        (\d* | [1-9]\d{{0,2}} ([{other}'\ ]) (\d{{3}}\2)* \d{{3}}  # plain, or in thousands
             | [1-9]\d? ([{other}]\d\d)+ [{other}]\d{{3}})         # in lakhs
        ([{mark}]\d*)? ([eE][+-]?\d+)?""",
        re.VERBOSE,
    )
    for mark, other in (".,", ",.")
}
#: On a logarithmic scale, a whole number this many times 1.726 is nearer to 1726.
_MIDWAY = math.sqrt(1000)


def possible_numbers(cell: CellValue) -> dict[str, float]:
    """Give a cell's value under each decimal mark that it allows."""
    if isinstance(cell, float):
        return dict.fromkeys(".,", cell)
    text = str(cell).translate(_LOOKALIKES).removeprefix("'")
    found = {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER_WITH_MARK.items()
        if pattern.fullmatch(text)
    }
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def is_number(cell: CellValue) -> bool:
    return str(cell).isdecimal() or bool(possible_numbers(cell))


def whole_number(cell: CellValue) -> int | None:
    """Give a year or a code that was written as a quantity, such as 2020.0 or 2,020."""
    return min((int(n) for n in possible_numbers(cell).values() if n.is_integer()), default=None)


def day_number(cell: CellValue) -> float | None:
    """Give 3 for "3", "Day 3" or "Week 3"."""
    labelled = re.fullmatch(rf"(?:{words.DAY}|{words.WEEK}|[dtwx]) ?(-?\d+)", simplified(cell))
    return next(iter(possible_numbers(labelled[1] if labelled else cell).values()), None)


def is_day_number(cell: CellValue) -> bool:
    return day_number(cell) is not None


def read_numbers(
    column: Column, decimal: str | None, others: Iterable[CellValue], separator: str | None
) -> Floats:
    """Give a column's values, with NaN for a gap. `others` are the cells around the column."""
    known = {c: possible_numbers(c) for c in dict.fromkeys(column.cells) if not is_missing(c)}
    for cell, found in known.items():
        if not found:
            hint = "Correct it, or pass it in missing=[...] to read it as a gap."
            if str(cell).startswith("="):
                hint = "The formula has no saved value: open the workbook and save it again."
            raise InputError(f"{cell!r:.60}, on {column.place(cell)}, is not a number. {hint}")
        if decimal and decimal not in found:
            raise InputError(f"{column.quote(cell)} is not a number with {decimal=}.")
    ambiguous = [cell for cell, found in known.items() if len(set(found.values())) > 1]
    if ambiguous and not decimal:
        proven = _proven_marks(known)
        if len(proven) > 1:
            one, other = map(column.quote, proven.values())
            raise InputError(f"{one} and {other} have different decimal marks. Correct the file.")
        decimal = "".join(proven) or _likely_mark(known, ambiguous, others, separator)
        if not decimal:
            raise InputError(
                f"{column.quote(ambiguous[0])} is ambiguous: its mark may separate thousands or "
                "decimals. Give the file's decimal mark: decimal='.' or decimal=','."
            )
    values = {cell: found.get(decimal or ".", min(found.values())) for cell, found in known.items()}
    return column.apply(lambda cell: values.get(cell, math.nan), float)


def _proven_marks(cells: Iterable[CellValue]) -> dict[str, CellValue]:
    """Give each decimal mark that some cell requires, as 7,5 does, with such a cell."""
    return {"".join(found): cell for cell in cells if len(found := possible_numbers(cell)) == 1}


def _likely_mark(
    known: dict[CellValue, dict[str, float]],
    ambiguous: list[CellValue],
    others: Iterable[CellValue],
    separator: str | None,
) -> str | None:
    """Choose the decimal mark for cells like 1.726 from their context, or give None."""
    written = "".join(map(str, ambiguous)).translate(_LOOKALIKES)
    if "." in written and "," in written:
        return None
    # With the first mark these cells are fractions. With the second they are thousands.
    as_fraction, as_thousands = (".", ",") if "." in written else (",", ".")
    around = "".join(_proven_marks(others))
    if around == as_thousands:
        return as_thousands
    # Counts that run 870, 950, 1.726 have reached the thousands. They have not dropped to 1.7.
    largest = max((abs(v["."]) for v in known.values() if v["."] == v[","]), default=0)
    smallest = min(abs(known[cell][as_fraction]) for cell in ambiguous)
    # A program that writes 12 would write 2.5, not 2.500.
    is_padded = largest and any(str(cell).endswith("0") for cell in ambiguous)
    if largest > _MIDWAY * smallest or is_padded:
        return as_thousands if largest < 1000 and not around else None
    if around:
        return as_fraction if around == as_fraction and not largest else None
    # Where commas separate the cells, they are not the decimal mark.
    return as_thousands if as_fraction == separator else None
