"""Dates that are spread over columns: a year with a week, or with a month and a day.

A column is taken for a part of the date because of its header. Under a header in an unknown
language it is taken because of its values: weeks and days start again from 1 just where the year
or the month changes.
"""

from __future__ import annotations

import difflib
import functools
import itertools
import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any

import numpy as np

from . import words
from .cells import CellValue, Column, cell_text, is_named, simplified
from .dates import is_month, lacks_year, possible_dates
from .numbers import whole_number
from .request import YEARS
from .weeks import named_calendar

#: The sets of parts that make a date, best first, and how each is written as one cell.
_SPELLINGS: dict[tuple[str, ...], str] = {
    ("year", "month", "day"): "{day} {name} {year:02}",
    ("year", "yearday"): "{year} | {yearday}",
    ("year", "week"): "{year}-W{week:02}",
    ("year", "month"): "{year}-{month:02}",
    ("month", "day"): "{day} {name}",
}
#: The numbers after which each part starts again from 1.
_LAST = {"month": (12,), "week": (52, 53), "day": (28, 29, 30, 31), "yearday": (365, 366)}
_NUMBERED_PART = re.compile(
    rf"(?:{words.UNITS}|se|[wsuvm第])?[-. ]*(\d{{1,4}})\.? ?[年月日週周년월일주]?"
)
#: How the numbers in a column run is judged on this many rows from the top.
_LEADING_ROWS = 5000


@functools.lru_cache(maxsize=_LEADING_ROWS)
def _part_number(cell: CellValue) -> int | None:
    """Give 3 for "03", "W3" or "March"."""
    text = simplified(cell)
    found = _NUMBERED_PART.fullmatch(text)
    return int(found[1]) if found else words.MONTHS.get(text.rstrip(".")) or whole_number(cell)


def _leading_numbers(column: Column) -> list[int | None]:
    return list(map(_part_number, column.cells[:_LEADING_ROWS]))


def counts_on(numbers: Iterable[int | None]) -> bool:
    """Say whether numbers mostly change by 1 in one direction, as times do."""
    known = (number for number in numbers if number is not None)
    steps = [b - a for a, b in itertools.pairwise(known) if a != b]
    return 2 * max(steps.count(1), steps.count(-1)) >= len(steps) > 0


def advances(column: Column) -> bool:
    return counts_on(_leading_numbers(column))


def _in_range(column: Column, unit: str) -> bool:
    """Say whether more than half of the cells are numbers that this part of a date can have."""
    allowed = YEARS if unit == "year" else range(1, _LAST[unit][-1] + 1)
    return 2 * sum((_part_number(c) or 0) in allowed for c in column.sample) > len(column.sample)


def _restarts(column: Column, unit: str, coarser: list[Column]) -> bool:
    """Say whether a column advances, and starts again from 1 just where a coarser part changes."""
    numbers, ends = _leading_numbers(column), [{1, last} for last in _LAST[unit]]
    restarts = [k for k, pair in enumerate(itertools.pairwise(numbers)) if set(pair) in ends]
    is_steady = counts_on(numbers) or len(set(numbers)) == 2
    return is_steady and any(c.cells[k] != c.cells[k + 1] for c in coarser for k in restarts)


def _candidates(columns: list[Column], unit: str, coarser: list[Column]) -> list[Column]:
    """Give the columns that are named for a part or, failing those, that behave as it does."""
    columns = [column for column in columns if _in_range(column, unit)]
    return (
        [c for c in columns if c.unit == unit]
        or [c for c in columns if unit == "day" and is_named(c.header, words.DATE)]
        or [c for c in columns if c.mentioned_unit == unit and advances(c)]
        or [c for c in columns if not c.unit and _restarts(c, unit, coarser)]
    )


def holds_years(column: Column) -> bool:
    """Say whether a column has years, by its header or because they repeat and leave none out."""
    if not _in_range(column, "year"):
        return False
    numbers = list(filter(None, _leading_numbers(column)))
    years = set(numbers)
    return column.mentioned_unit == "year" or (
        min(years, default=0) > 1900 and max(years) - min(years) < len(years) < len(numbers)
    )


def _month_columns(columns: list[Column], years: list[Column]) -> list[Column]:
    """A month may also be written with its year, as 2020-03, or be known by the day's restart."""
    unnamed = (c for c in columns if years and not c.unit and _in_range(c, "month") and advances(c))
    return (
        _candidates(columns, "month", years)
        or [c for c in columns if c.unit == "month" and c.mostly(is_month)]
        or [c for c in unnamed if any(_restarts(d, "day", [c]) for d in columns if d is not c)]
    )


def _are_weeks_of_year(weeks: Column, months: Column) -> bool:
    """Say whether weeks are numbered through the year, and not afresh in each month."""
    pairs = zip(_leading_numbers(weeks), _leading_numbers(months), strict=True)
    # A week lies within six weeks of its month's end, on a circle of 52.
    near = [(month * 52 / 12 + 2 - week) % 52 < 8 for week, month in pairs if week and month]
    return sum(near) >= 0.75 * len(near)


def find_parts(
    columns: list[Column], chosen: Column | None, calendar: str | None
) -> dict[str, list[Column]]:
    """Give the candidates for each part of a date, coarsest first, or nothing if there is no date.

    `chosen` is the column that the caller named, and `calendar` the caller's calendar of weeks.
    """
    wanted = calendar or (chosen and named_calendar(chosen.header))
    if wanted and any(named_calendar(c.header) == wanted for c in columns):
        columns = [c for c in columns if named_calendar(c.header) in (None, wanted) or c is chosen]
    years = [c for c in columns if c.unit == "year"] or list(filter(holds_years, columns))
    rest = [c for c in columns if c not in years]
    months = _month_columns(rest, years)
    rest = [c for c in rest if c not in months]
    days = _candidates(rest, "day", months)
    weeks = _candidates(rest, "week", years)
    weeks = [c for c in weeks if not months or _are_weeks_of_year(c, months[0])]
    if calendar and (chosen or not weeks):  # The caller says that there are weeks.
        weeks = [c for c in rest if _in_range(c, "week") and (chosen or advances(c))]
    yeardays = [
        c
        for c in rest
        if is_named(c.header, words.YEARDAY)
        or (c.unit == "day" and _restarts(c, "yearday", years))
        or (is_named(c.header, words.DATE) and c.mostly(lacks_year))
    ]
    found = {"year": years, "month": months, "week": weeks, "day": days, "yearday": yeardays}
    for *coarser, finest in _SPELLINGS:
        parts = {unit: found[unit] for unit in coarser}
        parts[finest] = [c for c in found[finest] if chosen in (None, c)]
        if all(parts.values()):
            return parts
    return {}


def partner(column: Column, candidates: list[Column]) -> Column:
    """Give the candidate that goes with a column, as "onset year" goes with "onset week"."""
    name = simplified(column.header)
    return max(
        candidates, key=lambda c: difflib.SequenceMatcher(None, simplified(c.header), name).ratio()
    )


def joined_dates(parts: dict[str, Column]) -> Column:
    """Write the parts as one column of dates, under the header of the finest part."""
    *coarser, finest = parts.values()
    rows = zip(*(_carried_down(c.cells, finest.cells) for c in coarser), finest.cells, strict=True)
    joined = Column(finest.header, np.fromiter(rows, object), finest.places)
    return joined.map(functools.partial(_as_one_cell, parts))


def _as_one_cell(units: Iterable[str], cells: tuple[CellValue, ...]) -> CellValue:
    """Write one row's parts as a date. Parts that make no date are listed, for a message."""
    numbers: dict[str, Any] = dict(zip(units, map(_part_number, cells), strict=True))
    if "year" not in numbers and (first := possible_dates(cells[0]).get("dmy")):
        numbers = {"year": first.year, **numbers, "month": first.month}  # as in 2020-03
    match numbers:
        case {"year": int(year), "yearday": None} if lacks_year(cells[1]):
            return f"{cells[1]} {year}"
        case {"year": year, "yearday": day} if year in YEARS and day in range(1, 367):
            return date(year, 1, 1) + timedelta(day - 1)
    if None in numbers.values():
        return " | ".join(filter(None, map(cell_text, cells)))
    month: Any = numbers.get("month")
    return _SPELLINGS[tuple(numbers)].format(**numbers, name=words.MONTH_NAMES.get(month, month))


def _carried_down(cells: np.ndarray, finest: np.ndarray) -> Iterable[CellValue]:
    """Repeat a year or a month down the rows, if it is written only where it changes."""
    if np.mean(cells == "") < 0.5:
        return cells
    above: CellValue = ""
    return [
        (above := cell or above) if part != "" else cell
        for cell, part in zip(cells, finest, strict=True)
    ]
