"""From the cells of one series to its times and counts, passing over totals and notes."""

from __future__ import annotations

import datetime
import functools
import itertools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from . import words
from .cells import (
    CellValue,
    Column,
    as_code,
    cell_text,
    first_few,
    is_comment,
    is_missing,
    mentions,
    mentions_time,
    simplified,
)
from .dates import lacks_year, possible_dates, read_dates
from .layout import RawSeries
from .numbers import day_number, is_day_number, is_number, possible_numbers, read_numbers
from .parts import holds_years
from .request import Request

if TYPE_CHECKING:
    import pandas

#: The decimal mark is sought among this many cells around the counts.
CONTEXT_CELLS = 50_000


class ParsedRows(NamedTuple):
    """The observations, in the order of the file.

    `rows` has the columns "time", "count" and "place", and "written" for the time as the file has
    it. A date is held as `date.toordinal` numbers it. The other cells of each row are in columns
    0, 1, ..., whose headers are in `beside`.
    """

    rows: pandas.DataFrame
    beside: list[CellValue]
    header: CellValue  # of the times
    unit: str  # what one time stands for: a day, a week, a month or a year
    dated: bool


def read_entries(series: RawSeries, request: Request) -> ParsedRows:
    """Read the cells of a series that hold observations."""
    import pandas

    (times, unit), counts = series.times, series.counts
    match, grid = series.match, series.match.grid
    if marks := set(map(as_code, request.missing)):
        marked = times if request.count_rows else counts
        counts.cells[marked.apply(lambda cell: as_code(cell) in marks, bool)] = ""
    timed = _timed_rows(series, request)
    times, beside, kept = times[timed], [c[timed] for c in series.beside], series.kept[timed]
    # Totals are evidence too, being the likeliest to have two thousands marks. So start at the end.
    first_row = match.row + 1 + timed.argmax()
    around = grid.rows if match.is_wide else reversed(grid.rows[first_row:])
    others = set(itertools.islice(itertools.chain.from_iterable(around), CONTEXT_CELLS))
    read = functools.partial(
        read_numbers, decimal=request.decimal, others=others, separator=grid.separator
    )

    if unit:
        days = read(times.map(lambda cell: cell if is_number(cell) else day_number(cell)))
        if days.max() <= 53 and not mentions_time(times.header) and any(map(holds_years, beside)):
            request.notes.append(
                f"{times.header!r} was read as day numbers. If they are weeks, pass weeks='iso' or "
                "'cdc'."
            )
    else:
        days, unit = read_dates(times, beside, request)
    times, days = times[kept], days[kept]
    values = read(counts[timed & series.kept])
    if not request.count_rows:
        values[np.isin(values, np.array(request.missing, object))] = math.nan
        _check_time_order(days, times, request)
    if short := [place for place in series.short if match.is_wide or place in times.places]:
        request.notes.append(
            f"Cells are lacking on {first_few(short)}. Check that none has moved left."
        )
    rows = pandas.DataFrame({k: c.cells[kept] for k, c in enumerate(beside)}, dtype=object)
    rows = rows.assign(time=days, count=values, place=times.places, written=times.cells)
    headers = [column.header for column in beside]
    return ParsedRows(rows, headers, times.header, unit, not series.times.unit)


def _timed_rows(series: RawSeries, request: Request) -> Any:
    """Mark the rows that have a time. Any other that holds a count is explained, or refused."""
    (times, unit), counts, is_wide = series.times, series.counts, series.match.is_wide

    def is_time(cell: CellValue) -> bool:
        if request.date_format:
            return isinstance(cell, datetime.date)
        return is_day_number(cell) if unit else bool(possible_dates(cell, request.year))

    timed = times.apply(is_time, bool)
    if not timed.any():
        raise _unreadable_time(series, counts.apply(is_number, bool).argmax(), request)
    first, last = np.flatnonzero(timed)[[0, -1]]
    # A word that dated rows have too, such as "All", names a group and not a total.
    groups = functools.cache(lambda column: set(column.cells[timed]))
    left_out, in_footer = [], False
    for k in np.flatnonzero(series.kept & ~timed & ~counts.apply(is_missing, bool)):
        time, count, is_inside = times.cells[k], counts.cells[k], first < k < last
        labels, is_garbled = [time], _resembles_time(time)
        if not (is_wide or is_garbled):
            labels += [c.cells[k] for c in series.beside if c.cells[k] not in groups(c)]
        if any(mentions(label, words.SUMMARY) for label in labels):
            in_footer = k > last
        elif simplified(request.column) in map(simplified, (count, time)) or is_comment(time):
            continue  # the header again, or a comment
        elif request.count_rows and not is_garbled:
            if is_inside or not any(map(is_comment, labels)):
                left_out.append(k)
        elif is_inside or (is_number(count) and not in_footer):
            if is_inside or is_garbled:
                raise _unreadable_time(series, k, request)
            if not (is_wide or _is_sum(count, counts.cells[timed])):
                left_out.append(k)
    if left_out:
        request.notes.append(
            f"Rows without a date, {len(left_out):,} in all, were left out: "
            f"{first_few(times.places[left_out])}."
        )
    return timed


def _resembles_time(cell: CellValue) -> bool:
    text = cell_text(cell)
    return lacks_year(cell) or 2 * sum(map(str.isdecimal, text)) > sum(map(str.isalpha, text))


def _is_sum(total: CellValue, counts: Any) -> bool:
    return any(
        value == sum(possible_numbers(count).get(mark, 0) for count in counts)
        for mark, value in possible_numbers(total).items()
    )


def _unreadable_time(series: RawSeries, row: Any, request: Request) -> InputError:
    times, unit = series.times
    cell, place = times.cells[row], times.places[row]
    if cell == "":
        return InputError(f"The count on {place} has no time. Give it one, or remove it.")
    hint = "Correct or remove it. If all are written so, give their date_format=."
    if not unit and lacks_year(cell):
        hint = "If it has no year, give year=. Otherwise give a date_format= such as '%b-%y'."
    elif request.count_rows:
        hint = "Correct it, or pass it in missing=[...] to leave its row out."
    elif unit:
        hint = "Correct or remove it. If another column gives the times, set date_column=."
    kind = "day number" if unit else "date"
    return InputError(f"{cell_text(cell)!r:.60}, for {place}, is not a {kind}. {hint}")


def _check_time_order(days: Any, times: Column, request: Request) -> None:
    """Times that run neither forwards nor backwards are often mistyped or misread."""
    rises = np.diff(days) > 0
    if len(set(days)) < len(days) or rises.all() or not rises.any():
        return  # Repeated times have a warning of their own.
    stray = np.argmax(rises == (rises.mean() < 0.5)) + 1
    problem = f"The times are out of order at {times.places[stray]}"
    if any(map(lacks_year, times.cells)):
        raise InputError(f"{problem}, and may span two years. Write the years in the file.")
    stored = [cell for cell in times.cells if isinstance(cell, datetime.date)]
    if 0 < len(stored) < len(days) and all(day.day <= 12 for day in stored):
        raise InputError(
            f"{problem}, and only some are stored as dates. The spreadsheet has probably swapped "
            "their day and month. Read the original file, or correct them."
        )
    request.notes.append(f"{problem}. They have been sorted; check that none is mistyped.")
