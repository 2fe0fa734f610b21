"""The entry point: find one series in a file, and report what is odd about it.

The reader is one pipeline.

1. `files` gives the bytes. It turns a workbook into grids of cells, as `decoding` and `delimited`
   do for text.
2. `layout` finds the counts in a grid, and `times` the cells that date them.
3. `entries` reads those cells, with `dates` and `numbers`.
4. `repeats` settles the rows that share a time.
"""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import FracepiWarning, InputError
from . import files, words
from .cells import first_few, mentions
from .decoding import decoded, guessed_encodings, known_encoding
from .delimited import text_grid
from .entries import ParsedRows, read_entries
from .layout import find_series
from .repeats import counted_rows, merged_counts
from .request import Request

if TYPE_CHECKING:
    import pandas

#: A series looks cumulative if at most FEW_FALLS of its changes are falls and it ends within that
#: fraction of its maximum, or if at most RARE_FALLS of them are. Under a name such as "total",
#: SOME_FALLS takes the place of FEW_FALLS.
RARE_FALLS, FEW_FALLS, SOME_FALLS = 0.02, 0.15, 0.34


def read_counts(
    path: Any,
    column: str | int,
    *,
    sheet: str | int | None = None,
    where: Mapping[str, Any] | None = None,
    occurrence: int | None = None,
    date_column: str | int | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    year: int | None = None,
    decimal: str | None = None,
    missing: Iterable[Any] = (),
    repeated: str | None = None,
    cumulative: bool | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    weeks: str | None = None,
    count_rows: bool = False,
) -> pandas.Series:
    """Read one series of counts from a CSV, TSV or xlsx file.

    The layout, encoding, separator and spelling of dates and numbers are found from the file.
    Where it can be read in two ways it is refused, naming the keyword that settles it.

    Parameters
    ----------
    path
        A file's name, or an open file. The limit is 100 MB.
    column
        A header, or a row's label in a file that has one column per date. Case does not matter.
        A number that is no header's text is a position, counted from 0.
    sheet
        A workbook's sheet, by name or by number from 0.
    where
        Keeps the rows with these values under these headers, as in ``{"region": "North"}``.
    occurrence
        Which of several columns or rows with this label to read, from 1.
    date_column
        The header of the dates or day numbers.
    dayfirst, date_format, year
        Whether 01/02/2020 is 1 February; a `strptime` format; the year of dates that have none,
        or a year near those that have two digits.
    decimal
        The decimal mark, "." or ",". The other one separates thousands.
    missing
        Further values that stand for a gap, such as ``["<5", -999]``.
    repeated
        For several counts at one time: their "sum", or the "first" or "last" in the file.
    cumulative
        Whether a fall deserves a warning. The default judges by the name and the shape.
    encoding, separator
        For a text file, such as "cp1250" and ";".
    weeks
        The calendar of numbered weeks: "iso", from Monday, or "cdc", from Sunday, as in the
        Americas. The default takes what the headers or a year's end show, and otherwise ISO.
    count_rows
        For a line list, with a row for each case. `column` then holds the dates, and the result
        is the number of rows on each day, with 0 on days between.

    Returns
    -------
    pandas.Series
        Floats, oldest first, indexed by date or else by day number, from the first count to the
        last. A blank between them is NaN, never zero. A week or a month is dated by its first
        day. The series' `attrs` then record that, so that `Increase` covers the right days.

    Warns
    -----
    FracepiWarning
        Of cumulative counts that fall, negative counts, and times that repeat or are out of order.

    Examples
    --------
    >>> import io, fracepi as fe
    >>> file = io.StringIO("Date;Cases\\n14.03.2020;1.726\\n13.03.2020;950\\nTotal;2.676")
    >>> counts = fe.read_counts(file, "cases")
    >>> counts.tolist(), str(counts.index[0].date())
    ([950.0, 1726.0], '2020-03-13')
    """
    request = Request(**locals())
    data = files.read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        series = _read_grids(files.workbook_grids(data, sheet), request)
    else:
        series = _read_text(data, request)
    for note in dict.fromkeys([*request.notes, *_oddities(series, request)]):
        warnings.warn(f"In {column!r}: {note}", FracepiWarning, stacklevel=2)
    return series


def _read_text(data: bytes, request: Request) -> pandas.Series:
    if encoding := known_encoding(data, request.encoding):
        return _read_grids([text_grid(decoded(data, encoding), request)], request)
    errors = []
    for encoding in guessed_encodings(data, request):
        try:
            return _read_grids([text_grid(decoded(data, encoding), request)], request)
        except InputError as error:
            errors.append(error)
            request.notes.clear()
    raise InputError(f"{errors[0]} (The file is not UTF-8: if letters look wrong, set encoding=.)")


def _read_grids(grids: list[files.CellGrid], request: Request) -> pandas.Series:
    import pandas

    parts = [read_entries(series, request) for series in find_series(grids, request)]
    rows = pandas.concat([part.rows for part in parts], ignore_index=True, join="inner")
    found = parts[0]._replace(rows=rows, beside=min((part.beside for part in parts), key=len))
    counts = (counted_rows if request.count_rows else merged_counts)(found, request)
    known = np.flatnonzero(counts.notna())
    if not len(known):
        raise InputError(
            f"{request.column!r} has no counts: no row that was chosen has a time and a count."
        )
    return _indexed(counts.iloc[known[0] : known[-1] + 1], found).rename(request.column)


def _indexed(counts: pandas.Series, found: ParsedRows) -> pandas.Series:
    """Give the counts as floats under dates, or under numbers that are integers if they can be."""
    import pandas

    times, series = counts.index.to_numpy(), counts.astype(float)
    if not found.dated:
        are_whole = not (times % 1).any() and np.abs(times).max() < 2**53
        return series.set_axis(pandas.Index(times, int if are_whole else float, name=found.unit))
    dates = [datetime.date.fromordinal(int(time)).isoformat() for time in times]
    try:
        series.index = pandas.to_datetime(dates, format="%Y-%m-%d")
    except pandas.errors.OutOfBoundsDatetime:  # pandas 2 counts nanoseconds, from 1677.
        series.index = pandas.DatetimeIndex(np.array(dates, "datetime64[us]"))
    if found.unit != "day":  # `fitting.periods.dating_of` reads this.
        series.attrs["fracepi_periods"] = {"unit": found.unit, "first": dates[0], "last": dates[-1]}
    return series.rename_axis("date")


def _oddities(series: pandas.Series, request: Request) -> Iterator[str]:
    """Yield warnings of cumulative counts that fall, and of negative counts."""

    def listed(form: str, values: pandas.Series) -> str:
        when = "on {:%Y-%m-%d}" if series.index.name == "date" else f"at {series.index.name} {{}}"
        return first_few(map(f"{form} {when}".format, values, values.index))

    counts = series.dropna()
    falls = -counts.diff()[(counts.diff() < 0) & ~counts.index.duplicated()]
    cumulative = _looks_cumulative(counts) if request.cumulative is None else request.cumulative
    if len(falls) and cumulative and not request.count_rows:
        yield (
            f"The counts seem cumulative, but fall {listed('by {:.15g}', falls)}. They are "
            "returned as written. If they are not cumulative, pass cumulative=False."
        )
    if len(negative := counts[counts < 0]):
        yield (
            f"Some counts are negative: {listed('{:.15g}', negative)}. If that marks a gap, pass "
            "it in missing=[...]."
        )


def _looks_cumulative(counts: pandas.Series) -> bool:
    if mentions(counts.name, f"{words.CUMULATIVE}|{words.NEW}"):
        return mentions(counts.name, words.CUMULATIVE)
    rises, falls = (counts.diff() > 0).sum(), (counts.diff() < 0).sum()
    allowed = SOME_FALLS if mentions(counts.name, words.TOTAL) else FEW_FALLS
    are_few = rises > falls <= max(1, allowed * (rises + falls))
    ends_high = counts.iloc[-1] >= (1 - allowed) * counts.max()
    return (are_few and ends_high) or falls <= RARE_FALLS * (rises + falls)
