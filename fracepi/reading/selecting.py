"""The rows that `where` asks for, and how a long file is filtered down to them as it is read."""

from __future__ import annotations

import functools
import itertools
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .cells import (
    CellValue,
    Column,
    as_code,
    find_header,
    first_few,
    mentions_time,
    simplified,
    tidy,
)
from .dates import looks_dated
from .request import Request

#: Among the rows that are not wanted, enough are kept to show this many distinct values of the
#: counts and of each column of times. They may settle the order of day and month, the calendar of
#: weeks or the decimal mark.
DISTINCT_VALUES = 400

Batch = tuple[Sequence[int], list[list[str]]]  # the line numbers of some rows of text, and the rows


def selected(columns: list[Column], where: Mapping[Any, list[CellValue]]) -> Any:
    """Say whether each row meets every condition, and refuse conditions that no row meets."""
    kept = np.ones(len(columns[0].cells), bool)
    for label, values in where.items():
        column = columns[find_header(label, [c.header for c in columns], "where")]
        written, codes = column.apply(simplified), column.apply(as_code)
        meets = np.zeros_like(kept)
        for value in values:
            # The value 1 matches 01. So does the text "1", unless some cell is written just so.
            exact = written == simplified(value)
            meets |= exact if isinstance(value, str) and exact.any() else codes == as_code(value)
        if not meets.any():
            raise InputError(
                f"No row meets where=: {label!r} is never {first_few(map(repr, values))}. "
                f"It has {first_few(map(repr, column.cells))}."
            )
        kept &= meets
    if not kept.any():
        raise InputError("No row meets all the conditions of where= at once. Leave one out.")
    return kept


def prefiltered(
    batches: Iterator[Batch], top: list[list[CellValue]], request: Request
) -> Iterator[Iterable[tuple[int, list[str]]]]:
    """Yield the numbered rows of each batch, without most of those that `where` does not want.

    The `top` rows came before the batches, and hold the header. This errs only by keeping too many,
    and `selected` makes the final choice. A region is read from 500,000 rows in about a ninth of
    the time that the whole table takes. Batches save a quarter of the time of a loop over rows.
    """
    counted = simplified(request.column)
    names = {counted, *map(simplified, request.where)}
    header = next((row for row in top if names <= set(map(simplified, row))), None)
    # With `occurrence` the wanted table may be a later one, with other columns.
    if header is None or not request.where or request.occurrence:
        yield from itertools.starmap(zip, batches)
        return
    conditions = [
        (find_header(label, header, "where"), set(map(as_code, values)))
        for label, values in request.where.items()
    ]
    code_of = functools.cache(lambda cell: as_code(tidy(cell)))
    seen = {
        k: set[str]()
        for row in (header, *top[-3:])
        for k, cell in enumerate(row)
        if looks_dated(cell) or mentions_time(cell) or simplified(cell) == counted
    }
    width = max(statistics.median_high(map(len, top)), len(header))
    for numbers, batch in batches:
        keep = list(range(len(batch)))
        for k, codes in conditions:
            cells = _cells_at(batch, k)
            keep = [r for r in keep if code_of(cells[r]) in codes]
        if max(map(len, batch)) > width:  # A row with too many cells must be reported.
            keep += [r for r, row in enumerate(batch) if len(row) > width]
        for k, known in seen.items():
            if len(known) < DISTINCT_VALUES:
                cells = _cells_at(batch, k)
                new = set(cells) - known
                keep += map(cells.index, new)
                known.update(new)
        yield [(numbers[r], batch[r]) for r in sorted(set(keep))]


def _cells_at(rows: list[list[str]], position: int) -> list[str]:
    try:
        return [row[position] for row in rows]
    except IndexError:
        return [row[position] if position < len(row) else "" for row in rows]
