"""Several rows at one time: regions, a total among them, a line list, or true repeats."""

from __future__ import annotations

import datetime
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from . import words
from .cells import CellValue, cell_text, first_few, is_missing, mentions, unit_of
from .dates import is_date
from .entries import ParsedRows
from .numbers import is_number
from .request import Request

if TYPE_CHECKING:
    import pandas

#: Numbers beside the counts are codes of groups if they give each time more rows than this.
ROWS_PER_TIME = 1.5
#: A published total may differ from the sum of its parts by this fraction.
TOTAL_TOLERANCE = 0.02
#: This many counts that are consecutive whole numbers are taken for serial numbers.
SERIAL_RUN = 5
#: The most days that a line list may span, and the longest gap in it that needs no warning.
MAX_DAYS, LONGEST_GAP = 1_000_000, 365


def counted_rows(found: ParsedRows, request: Request) -> pandas.Series:
    """Give the number of rows of a line list at each time, and 0 at the times between."""
    counts = found.rows.dropna(subset="count").groupby("time").size()
    times, step = counts.index.to_numpy(), 7 if found.dated and found.unit == "week" else 1
    if counts.empty:
        return counts
    if (times % 1).any() or np.ptp(times) >= MAX_DAYS:
        raise InputError(
            f"Rows are counted by date, or by whole day numbers that span under {MAX_DAYS:,} days. "
            f"{found.header!r} holds neither."
        )
    span: Any = range(int(times[0]), int(times[-1]), step)
    if found.dated:
        as_date = datetime.date.fromordinal
        for k in np.flatnonzero(np.diff(times) > max(LONGEST_GAP, np.ptp(times) / 2)):
            before, after = map(as_date, times[k : k + 2].astype(int))
            request.notes.append(f"No row lies between {before} and {after}. Is either mistyped?")
        span = [day for day in span if found.unit != "month" or as_date(day).day == 1]
    return counts.reindex(np.union1d(times, span), fill_value=0)


def merged_counts(found: ParsedRows, request: Request) -> pandas.Series:
    """Give the counts in order of time. Those that share a time are settled as the caller asks."""
    rows = found.rows.sort_values("time", kind="stable")
    _check_serial_numbers(found, request)
    repeats = rows[rows["time"].duplicated(keep=False)]
    if repeats.empty:
        return rows.set_index("time")["count"]
    _check_groups(found, request)
    by_time = rows.groupby("time")["count"]
    if request.repeated:  # With `math.fsum`, a sum that lacks a part is NaN.
        return by_time.agg(math.fsum if request.repeated == "sum" else request.repeated)
    request.notes.append(
        f"Dates or days are repeated: {first_few(repeats['written'])}, on "
        f"{first_few(repeats['place'])}. Each different row is kept, and an exact duplicate "
        "once. Settle it with repeated='sum', 'first' or 'last'."
    )
    is_only_gap = (by_time.transform("count") == 0) & ~rows["time"].duplicated()
    rows = rows[rows["count"].notna() | is_only_gap].drop(columns=["place", "written"])
    return rows.drop_duplicates().set_index("time")["count"]


def _check_serial_numbers(found: ParsedRows, request: Request) -> None:
    """Refuse or report "counts" that number the rows of a line list."""
    counts, name = found.rows["count"], request.column
    if not counts.is_unique:
        return
    hint = f"If each row is a case, name {found.header!r} as the column, with count_rows=True."
    is_run = counts.max() - counts.min() + 1 == len(counts)
    if found.rows["time"].is_unique:
        is_serial = is_run and mentions(name, words.ID)
    elif mentions(name, words.ID):
        raise InputError(f"{name!r} identifies rows, and is not a count. {hint}")
    else:
        is_named = mentions(name, words.SERIAL) and counts.is_monotonic_increasing
        is_serial = is_named or (is_run and len(counts) >= SERIAL_RUN)
    if is_serial:
        request.notes.append(f"The counts look like serial numbers. {hint}")


def _check_groups(found: ParsedRows, request: Request) -> None:
    """Refuse or report rows that belong to several series, such as regions and their total."""
    total = _total_hint(found, request)
    if request.repeated == "sum":
        if total:
            request.notes.append(f"{total} The sum counts those cases more than once.")
    elif groupings := sorted(_groupings(found)):
        _, header, names = groupings[0]
        problem = (
            f"Times are repeated, because the rows are for several values of {header!r}: "
            f"{first_few(names)}. Choose one with {_where_hint(request, header, names[0])}."
        )
        if not request.repeated:
            hint = total or "Or add them up with repeated='sum'."
            if unit_of(header) or found.unit == "year":
                hint += (
                    f" If it gives the time, pass date_column={header!r}, and for weeks also "
                    "weeks='iso' or 'cdc'."
                )
            raise InputError(f"{problem} {hint} If each row is a case, pass count_rows=True.")
        # Several revisions of one count are what "first" and "last" are for.
        if not any(map(is_date, names)) and len(names) < len(found.rows):
            request.notes.append(f"{problem} Only the {request.repeated} at each time is kept.")


def _groupings(found: ParsedRows) -> Iterator[tuple[Any, CellValue, list[CellValue]]]:
    """Yield the rank, the header and the labels of each column that explains the repeats.

    Names rank before numbers, and few labels before many.
    """
    rows = found.rows
    times = rows["time"].nunique()
    for k, header in enumerate(found.beside):
        labels = list(rows[k].unique())
        names = list(itertools.filterfalse(is_missing, labels))
        has_dates = any(map(is_date, names))
        if has_dates and header == found.header:
            continue  # The hours of a timestamp make no second series.
        # As many dates as there are times are the days of revisions, not names.
        are_codes = any(map(is_number, names)) or (has_dates and len(names) >= times)
        pairs = len(rows.drop_duplicates(["time", k]))
        are_names = len(names) > 1 and not are_codes
        if pairs > ROWS_PER_TIME * times or (are_names and pairs > times):
            rank = len(labels) == len(rows), are_codes, len(labels) / pairs, k
            yield rank, header, names or labels


def _total_hint(found: ParsedRows, request: Request) -> str:
    """Give a sentence on any group that is called a total, or that equals the sum of the rest."""
    counts, times = found.rows["count"], found.rows["time"]
    overall = counts.groupby(times).sum()
    for k, header in enumerate(found.beside):
        labels = found.rows[k]
        sizes = counts.groupby(labels, sort=False).sum()
        top, largest = sizes.idxmax(), sizes.max()
        large = sizes.index[sizes >= (1 - TOTAL_TOLERANCE) * largest]
        totals = [label for label in large if len(sizes) > 1 and mentions(label, words.WHOLE)]
        own = counts[labels == top].groupby(times).sum()
        if len(own) > max(len(overall) / 2, 1) and largest > 0:
            # A country, its regions and their districts hold each case three times.
            levels = round(overall[own.index].sum() / largest)
            allowed = TOTAL_TOLERANCE * largest if levels == 2 else 0
            if 1 < levels < len(sizes) and abs(overall - levels * own).sum() <= allowed:
                totals.append(top)
        if totals:
            return (
                f"{cell_text(totals[0])!r} seems to be the total of the others: read it alone with "
                f"{_where_hint(request, header, totals[0])}."
            )
    return ""


def _where_hint(request: Request, header: CellValue, label: CellValue) -> str:
    """Give the caller's conditions and one more, ready to paste."""
    where = {name: list(map(cell_text, values)) for name, values in request.where.items()}
    return f"where={where | {cell_text(header): cell_text(label)}}"
