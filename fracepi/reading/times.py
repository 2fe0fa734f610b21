"""Which cells of a table give its times.

The times are either dates or day numbers. In a table with one row for each time, `choose_times`
takes the first of these that the table has:

1. A column of full dates that differ from row to row.
2. Dates whose parts are in several columns, such as a year and a week.
3. A column of months, of dates without a year, or of one repeated date.
4. A column of day numbers.

In a table with one column for each time, `time_span` finds the times among the headers.

All dates then take one path. `spell_out_dates` rewrites the cells that only their column shows to
be dates, such as 202010 for a week. `dates.read_dates` later reads the cells.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from . import parts, words
from .cells import (
    SAMPLED_CELLS,
    CellValue,
    Column,
    cell_text,
    find_header,
    first_few,
    is_named,
    mentions,
    mentions_time,
    simplified,
    unit_of,
)
from .dates import by_format, from_serial, is_month, looks_dated, possible_dates
from .numbers import day_number, is_day_number, is_number
from .request import NoSeries, Request
from .weeks import possible_week, spelt_as_week, weeks_with_years


class Times(NamedTuple):
    """The cells that give a table's times."""

    column: Column
    unit: str | None = None  # what numbers count: "day", "week", "month" or "year". None for dates


def choose_times(columns: list[Column], request: Request, kept: Any) -> Times:
    """Choose the times among the columns beside the counts. `kept` marks the rows to be read."""
    chosen, candidates = None, columns
    if request.date_column is not None:
        headers = [column.header for column in columns]
        chosen = columns[find_header(request.date_column, headers, "date_column")]
        candidates = [chosen]
    numbered = list(filter(_holds_day_numbers, candidates))
    named = _named_for_time(numbered)
    dated = _date_columns(candidates, request, bool(named))

    # One date on every row is the day of publication, and 5-9 without a year may be an age group.
    varying = [column for column in dated if _has_two_dates(column, request.year)]
    # Beside a week's number, 2011-12 is a season. Beside a day's number, it is only the month.
    if not all(column.mostly(is_month) for column in varying):
        return Times(_only_one(varying, words.DATE))
    joined = _dates_from_parts(columns, chosen, request, kept)
    if joined and all(_variety(joined) > _variety(column) for column in varying):
        return Times(joined)
    if varying or (dated and all(_variety(column) == 1 for column in named)):
        return Times(_only_one(varying or dated, words.DATE))

    if request.date_format:
        raise InputError(f"No column has dates that fit date_format={request.date_format!r}.")
    readable = {column.header for column in numbered + dated}
    for column in candidates:
        if column.header not in readable and (chosen or is_named(column.header, words.DATE)):
            raise InputError(
                f"The dates under {column.header!r} cannot be read: "
                f"{first_few(column.sample[:2])}. Give their date_format=, such as '%d%m%Y', or "
                "name another column of dates. If they are weeks, pass weeks='iso' or 'cdc'."
            )
    # Without a header to say so, numbers are times if they are written "Day 3" or step evenly.
    numbered = (
        named
        or [column for column in numbered if chosen or not column.mostly(is_number)]
        or [column for column in numbered if _steps_evenly(column.cells)]
    )
    if not numbered:
        raise NoSeries(
            "No column of dates or day numbers was found beside the counts. Name it with "
            f"date_column= (the other headers are: {_headers(columns)}), and give the "
            "date_format= if it is unusual."
        )
    return numbered_times(_only_one(numbered, f"{words.DAY}|{words.TIME_WORDS}"), request)


def numbered_times(column: Column, request: Request) -> Times:
    """Give numbers with their unit, or as dates if they are weeks of a known year."""
    cells = list(filter(is_day_number, dict.fromkeys(column.cells)))
    unit = column.mentioned_unit or "day"
    if cells and re.match(rf"(w|{words.WEEK}) ?\d", simplified(cells[0])):
        unit = "week"
    may_be_weeks = unit == "week" or not column.unit
    if may_be_weeks and (weeks := weeks_with_years(map(day_number, cells), request)):
        return Times(column.map(lambda cell: weeks.get(day_number(cell), cell)))
    return Times(column, unit)


def spell_out_dates(column: Column, request: Request) -> Column:
    """Rewrite the dates that a cell alone does not show: by the caller's format, or as numbers."""
    if date_format := request.date_format:
        return column.map(lambda cell: by_format(cell, date_format, request.year))
    if _holds_bare_weeks(column, request):
        return column.map(spelt_as_week)
    if column.unit == "month":
        return column.map(lambda cell: re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", cell_text(cell)))
    if request.count_rows or mentions(column.header, words.DATE) or _holds_serial_dates(column):
        return column.map(from_serial)
    return column


def time_span(row: Column, request: Request, may_be_numbers: bool) -> range | None:
    """Give the positions at which a row of headers holds times, if it does.

    The row is passed as a `Column`, whose header is the cell before its first number.
    """
    spelt = spell_out_dates(row, request) if may_be_numbers or request.date_format else row
    if span := _extent(spelt, looks_dated):
        return span if spelt[span].mostly(looks_dated) else None
    if may_be_numbers and (span := _extent(row, is_day_number)):
        first = span.start
        is_labelled = not is_number(row.cells[first]) or (
            first and _names_time(row.cells[first - 1])
        )
        if is_labelled or _steps_evenly(row.cells):
            return span
    return None


def _extent(row: Column, test: Callable[[CellValue], bool]) -> range | None:
    """Give the positions from the first cell that passes a test to the last, if several do."""
    found = np.flatnonzero(row.apply(test, bool))
    return range(found[0], found[-1] + 1) if len(found) > 1 else None


def _holds_day_numbers(column: Column) -> bool:
    """Six digits are too many for a day number: 010320 is a date in some format."""
    is_packed = column.mostly(lambda cell: re.fullmatch(r"\d{6,}", cell_text(cell)))
    return column.mostly(is_day_number) and not is_packed


def _names_time(header: CellValue) -> bool:
    """Say whether a header names a time, as "Days since onset" does but not "Cases per day"."""
    is_mentioned = mentions(header, f"{words.UNITS}|{words.TIME_WORDS}")
    return bool(unit_of(header)) or (is_mentioned and not mentions(header, words.RATE))


def _named_for_time(numbered: list[Column]) -> list[Column]:
    """Give the columns whose headers name a time, or else only hint at one while they advance."""
    named = [c for c in numbered if _names_time(c.header) or is_named(c.header, words.DATE)]
    return named or [c for c in numbered if c.mentioned_unit and parts.advances(c)]


def _date_columns(columns: list[Column], request: Request, has_day_numbers: bool) -> list[Column]:
    """Give the columns that hold dates, spelt out."""
    found = []
    for column in columns:
        # Beside day numbers, 20000101 is a count unless its header says otherwise.
        if has_day_numbers and column.mostly(is_number) and not mentions_time(column.header):
            continue
        spelt = spell_out_dates(column, request)
        is_date_column = is_named(column.header, words.DATE) and any(map(looks_dated, spelt.sample))
        if is_date_column or spelt.mostly(looks_dated):
            found.append(spelt)
    return found


def _holds_bare_weeks(column: Column, request: Request) -> bool:
    """Say whether cells such as 202010 and 2020-10 are weeks, by their header or their values."""
    if not column.mostly(possible_week):
        return False
    is_chosen = request.date_column or request.count_rows
    if column.mentioned_unit == "week" or (request.weeks and is_chosen):
        return True
    weeks = sorted(set(filter(None, column.apply(possible_week))))
    # 2020-10 may also be October, and 201213 may be 13 December 2020.
    may_be_months = all(number <= 12 for _, number in weeks)
    may_be_days = any(map(is_number, column.sample)) and all(
        1 <= year % 100 <= 12 and number <= 31 for year, number in weeks
    )
    is_possible = request.weeks or not (may_be_months or may_be_days)
    return bool(is_possible) and parts.counts_on(100 * year + number for year, number in weeks)


def _holds_serial_dates(column: Column) -> bool:
    is_in_range = column.mostly(lambda cell: from_serial(cell) != cell)
    return is_in_range and _steps_evenly(column.cells[:SAMPLED_CELLS])


def _steps_evenly(cells: Any) -> bool:
    """Say whether numbers step by one day or one week, as no run of counts would."""
    numbers = [number for number in map(day_number, cells) if number is not None]
    return len(numbers) >= 3 and set(np.diff(numbers)) in ({1}, {-1}, {7}, {-7})


def _has_two_dates(column: Column, year: int | None) -> bool:
    dates = (cell for cell in set(column.cells) if possible_dates(cell, year))
    return len(list(itertools.islice(dates, 2))) == 2


def _variety(column: Column) -> int:
    return len(set(column.cells))


def _dates_from_parts(
    columns: list[Column], chosen: Column | None, request: Request, kept: Any
) -> Column | None:
    """Give the dates that several columns make together, if they make any."""
    candidates = parts.find_parts(columns, chosen, request.weeks)
    if not candidates:
        return None
    finest = _only_one(list(candidates.values())[-1], words.UNITS)
    found = {unit: parts.partner(finest, options) for unit, options in candidates.items()}
    # Within one year or month, the numbers that the caller asked for can stand alone.
    wants_numbers = (
        chosen and chosen.mostly(is_number) and not (request.weeks or request.count_rows)
    )
    coarser = (set(column.cells[kept]) - {""} for column in found.values() if column is not finest)
    if wants_numbers and all(len(values) == 1 for values in coarser):
        return None
    return parts.joined_dates(found)


def _only_one(columns: list[Column], usual_header: str) -> Column:
    """Give the column with the usual header. Refuse to choose among columns that differ."""
    columns = [column for column in columns if is_named(column.header, usual_header)] or columns
    if any((column.cells != columns[0].cells).any() for column in columns):
        raise InputError(
            f"Several columns could give the time: {_headers(columns)}. Choose with date_column=."
        )
    return columns[0]


def _headers(columns: list[Column]) -> str:
    return first_few(repr(column.header) for column in columns)
