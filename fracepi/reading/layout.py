"""Where the counts are: down a column of a long table, or along a row of a wide table."""

from __future__ import annotations

import itertools
import re
import statistics
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..names import suggest
from . import words
from .cells import (
    CellValue,
    Column,
    cell_text,
    first_few,
    is_comment,
    is_missing,
    mentions,
    simplified,
)
from .dates import is_date, looks_dated
from .files import CellGrid
from .numbers import is_number
from .request import NoSeries, Request
from .selecting import selected
from .times import Times, choose_times, numbered_times, spell_out_dates, time_span

#: A header is sought among this many rows from the top, and this many cells that hold the label.
HEADER_ROWS = 100
#: A misspelt label is compared with this many others.
COMPARED_LABELS = 5000


class Match(NamedTuple):
    """A cell that holds the label, with the row that heads its table."""

    grid: CellGrid
    row: int
    column: int
    head: int
    span: range = range(0)  # the columns that are headed by times, if the table is wide

    @property
    def is_wide(self) -> bool:
        return bool(self.span)

    def __str__(self) -> str:
        place = self.grid.places[self.row]
        if not self.is_wide:
            return f"column {self.column + 1} on {place}"
        labels = filter(None, self.grid.rows[self.row][: self.span.start])
        return f"{place} ({first_few(labels)})"


class RawSeries(NamedTuple):
    """One series, as the cells of the file."""

    match: Match
    times: Times
    counts: Column
    beside: list[Column]  # the other columns of a long table, or the labels of a wide one's row
    kept: Any  # whether `where` keeps each entry
    short: list[str]  # the places of rows that lack cells


def find_series(grids: list[CellGrid], request: Request) -> list[RawSeries]:
    """Give the one series that the request means, or the several rows that it asks to combine."""
    found, errors = [], []
    for grid in grids:
        for match in _matches(grid, request):
            try:
                found.append((_along_row if match.is_wide else _down_column)(match, request))
            except NoSeries as error:  # The label may also be in some other table or row.
                errors.append(error)
    if not found:
        raise errors[0] if errors else _not_found(grids, request)

    # A summary sheet may repeat the label over the latest count alone.
    sheets = [one.match.grid.sheet for one in list(filter(_has_two_entries, found)) or found]
    if len(set(sheets)) > 1:
        raise InputError(
            f"{request.column!r} is on several sheets: {first_few(sheets)}. Choose with sheet=."
        )
    found = [one for one in found if one.match.grid.sheet in sheets]
    if request.occurrence is not None:
        if request.occurrence not in range(1, len(found) + 1):
            raise InputError(f"occurrence must be from 1 to {len(found)} for this file.")
        return [found[int(request.occurrence) - 1]]
    is_wide = found[0].match.is_wide
    if len(found) > 1 and not (is_wide and request.repeated):
        hint = ", or with where={header: value}, or add them up with repeated='sum'" * is_wide
        raise InputError(
            f"{request.column!r} is ambiguous: it labels {first_few(one.match for one in found)}. "
            f"Choose with occurrence=1, 2, ...{hint}."
        )
    return found


def _has_two_entries(series: RawSeries) -> bool:
    return np.sum((series.times.column.cells != "") & (series.counts.cells != "")) >= 2


def _matches(grid: CellGrid, request: Request) -> list[Match]:
    """Find the label beside a row of counts or above a column, or else take it as a position."""
    label, is_numeric = simplified(request.column), request.column[0].isdecimal()
    cells = set().union(*grid.rows)
    spellings = {
        c for c in cells if (is_numeric or not str(c)[:1].isdecimal()) and simplified(c) == label
    }
    hits = [
        (r, c) for r, row in enumerate(grid.rows) for c, cell in enumerate(row) if cell in spellings
    ]
    found = [] if request.count_rows else list(_wide_matches(grid, hits, request))
    hits = hits[:HEADER_ROWS]
    if label.isdecimal():  # Most cells that equal a number are counts.
        hits = [(r, c) for r, c in hits if _is_header(grid, r)]
    found = found or _long_matches(grid, hits, request)
    if not found and label.isdecimal():
        return _by_position(grid, int(label))
    return [m for m in found if cell_text(grid.cell(m.row, m.column)) == request.column] or found


def _is_header(grid: CellGrid, row: int) -> bool:
    """Say whether a row has no date, and has a date or a number under a cell of another kind."""
    cells = grid.rows[row]
    below = grid.rows[row + 1 : row + 3]
    return not any(map(is_date, cells)) and any(
        is_date(under) or (is_number(under) and not is_number(cell) and not is_number(cells[0]))
        for lower in below
        for k, (cell, under) in enumerate(zip(cells, lower, strict=False))
        if k == 0 or not is_missing(cell)
    )


def _by_position(grid: CellGrid, position: int) -> list[Match]:
    """Match a column by its position. The positions are inserted as headers if there are none."""
    top = grid.rows[:HEADER_ROWS]
    positions: list[Any] = list(map(str, range(max(map(len, top), default=0))))
    if position >= len(positions):
        return []
    for r, cells in enumerate(top):
        if len(cells) > position and any(cells[1:]) and _is_header(grid, r):
            return [Match(grid, r, position, r)]
        if all(map(_holds_data, top[r : r + 2])):
            break
    grid.rows.insert(0, positions)
    grid.places.insert(0, "the first line")
    return [Match(grid, 0, position, 0)]


def _long_matches(grid: CellGrid, hits: list[tuple[int, int]], request: Request) -> list[Match]:
    """Give the last hit above each column's first entry, since a title may hold the label too."""
    is_entry = _has_digit if request.count_rows else _is_count
    is_list = request.count_rows and len(grid.rows[-1]) == 1
    found: dict[int, Match] = {}
    for r, c in hits:
        is_title = c == 0 and not any(grid.rows[r][1:]) and not is_list
        below = range(r + 1, len(grid.rows))
        first = next((k for k in below if is_entry(grid.cell(k, c)) or (k, c) in hits), None)
        if first and is_entry(grid.cell(first, c)) and not is_title:
            found.setdefault(c, Match(grid, r, c, r))
    return list(found.values())


def _has_digit(cell: CellValue) -> bool:
    return any(map(str.isdecimal, str(cell)))


def _is_count(cell: CellValue) -> bool:
    return is_number(cell) or str(cell).startswith("=")


def _wide_matches(grid: CellGrid, hits: list[tuple[int, int]], request: Request) -> Iterator[Match]:
    """Yield the first hit in each row that has counts under a row of times."""
    first_hits = dict(reversed(hits))  # the leftmost column in each row
    head, span, widest = 0, range(0), 0
    for r, cells in enumerate(grid.rows[: max(first_hits, default=0) + 1]):
        if r in first_hits and first_hits[r] not in span:
            under = _row(grid, r, span)
            if under.mostly(_is_count) and not under.mostly(is_date):
                yield Match(grid, r, first_hits[r], head, span)
        # Far down, a new table's header is known by dates in its middle and near its end.
        if r < HEADER_ROWS or (is_date(cells[len(cells) // 2]) and any(map(is_date, cells[-2:]))):
            # Bare numbers are times only in a row that follows titles, which have few cells.
            filled = len(cells) - cells.count("")
            follows_titles = not span and widest <= max(2, filled / 2)
            widest = max(widest, filled)
            if times := time_span(_row(grid, r, range(len(cells))), request, follows_titles):
                head, span = r, times


def _row(grid: CellGrid, row: int, columns: Sequence[int]) -> Column:
    """Give some cells of a row as a `Column`, headed by the cell before the row's first number."""
    header = next((a for a, b in itertools.pairwise(grid.rows[row]) if str(b)[:1].isdigit()), "")
    places = [f"{grid.places[row]}, column {k + 1}" for k in columns]
    return Column(header, np.array([grid.cell(row, k) for k in columns], object), np.array(places))


def _not_found(grids: list[CellGrid], request: Request) -> InputError:
    column = request.column
    rows = [row for grid in grids for row in grid.rows]
    if not rows:
        return InputError("The file is empty.")
    cells = map(str, dict.fromkeys(itertools.chain.from_iterable(rows)))
    labels = [cell[:80] for cell in cells if cell[:1].isalpha()][:COMPARED_LABELS]
    if simplified(column) in map(simplified, labels):
        if request.count_rows:
            return InputError(f"{column!r} has no dates under it. Name the column of dates.")
        return InputError(
            f"{column!r} is in the file, but has no counts under it or beside it. If it marks "
            f"rows of a long table, name the counts' column and add where={{header: {column!r}}}. "
            "If each row is a case, name the column of dates and pass count_rows=True."
        )
    hint = suggest(column, labels) if labels else "It has no headers: give a position, from 0."
    if max(map(len, rows)) == 1:
        hint += " No line has two cells: if some character divides them, pass it as separator=."
    return InputError(f"The file has no column or row named {column!r}. {hint}")


def _along_row(match: Match, request: Request) -> RawSeries:
    grid, span, labels = match.grid, match.span, _columns(match, [match.row])
    try:
        selected(labels, request.where)
    except InputError as error:
        raise NoSeries(error) from None
    # A misspelt date at either end must be refused, not passed over like "Lat" and "Total".
    headers = grid.rows[match.head]
    timed = [k for k, cell in enumerate(headers) if k in span or str(cell)[:1].isdigit()]
    counts, head = _row(grid, match.row, timed), _row(grid, match.head, timed)
    spelt = spell_out_dates(head, request)
    spelt.header, spelt.places = headers[span.start - 1], counts.places
    times = Times(spelt) if any(map(looks_dated, spelt.cells)) else numbered_times(spelt, request)
    # Each label is repeated for every time, as it would be in a table with a row for each.
    beside = [label[[0] * len(timed)] for k, label in enumerate(labels) if k not in span]
    short = _short_rows(match, [match.row])
    return RawSeries(match, times, counts, beside, np.ones(len(timed), bool), short)


def _columns(match: Match, rows: Sequence[int]) -> list[Column]:
    """Give some rows of a table as its columns. An empty header is merged with the cell above."""
    grid, head = match.grid, match.head
    places = np.array([grid.places[r] for r in rows], object)
    return [
        Column(
            grid.cell(head, k) or grid.cell(max(head - 1, 0), k),
            np.array([grid.cell(r, k) for r in rows], object),
            places,
        )
        for k in range(max(map(len, grid.rows[head : head + HEADER_ROWS])))
    ]


def _down_column(match: Match, request: Request) -> RawSeries:
    rows = range(match.row + 1, len(match.grid.rows))
    short = _short_rows(match, rows)
    beside = _columns(match, rows)
    kept = selected(beside, request.where)
    counts = beside.pop(match.column)
    if request.count_rows:  # The label heads the times, and each row counts 1.
        request.date_column = counts.header
        beside.insert(0, counts)
        counts = counts.map(lambda cell: 1.0)
    return RawSeries(match, choose_times(beside, request, kept), counts, beside, kept, short)


def _short_rows(match: Match, rows: Sequence[int]) -> list[str]:
    """Give the places of rows that lack cells. Refuse a row that has more cells than headers."""
    grid, header = match.grid, match.grid.rows[match.head]
    if grid.sheet:
        return []
    width, named = len(header), max(k for k, cell in enumerate(header, 1) if cell)
    usual = statistics.median_low(len(grid.rows[row]) for row in rows)
    short = []
    for row in rows:
        cells = grid.rows[row]
        size = len(cells)
        if size == width or not _holds_data(cells):
            continue
        may_be_split = grid.separator == "," and size > max(width, usual)
        is_split = may_be_split and re.search(r"(^|,)\d{1,3},\d{3}(,|$)", ",".join(map(str, cells)))
        if any(cells[width:]) or is_split or (grid.separator == " " and size < named):
            raise InputError(
                f"There are {size} cells on {grid.places[row]}, but {width} in the "
                'header. Put quotes round any cell that holds the separator, as in "1,234", give '
                "every column a header (in R, write with row.names=FALSE), or set separator=."
            )
        # Some programs trim the empty cells from every row.
        if size < named and (match.is_wide or usual >= named):
            short.append(grid.places[row])
    return short


def _holds_data(cells: list[CellValue]) -> bool:
    """Say whether a row is an observation, and not a total or a note."""
    if any(map(is_date, cells)):
        return not is_comment(cells[0])
    return sum(map(is_number, cells)) > 1 and not mentions(cells[0], words.SUMMARY)
