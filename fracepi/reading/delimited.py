"""From delimited text to a grid of cells: its separator and its rows."""

from __future__ import annotations

import contextlib
import csv
import functools
import itertools
import re
from collections.abc import Iterator
from typing import IO, Any

from ..errors import InputError
from .cells import CellValue, simplified, tidy
from .dates import is_date
from .files import BLOCK_BYTES, CellGrid
from .numbers import is_number
from .request import Request
from .selecting import Batch, prefiltered

#: Rows are parsed this many at a time, which is too few to wake the garbage collector.
BATCH = 250
#: The separator is judged on this many characters from the top.
SAMPLED_CHARACTERS = 50_000
_CONTROL = re.compile("[\0-\x08\x0e-\x1a]")  # a tenth of a binary file's bytes, and rare in text
_END_OF_FILE = "\uffff"  # No file holds this, and `tidy` reads it as an empty cell.


def text_grid(text: IO[str], request: Request) -> CellGrid:
    """Give the text as a grid. Of a long file, little more is kept than `where` asks for."""
    sample = text.read(SAMPLED_CHARACTERS).lstrip("\ufeff").rstrip("\x1a\0")
    if len(_CONTROL.findall(sample)) > 2 + len(sample) / 50:
        raise InputError("The file is not text or .xlsx. Save it as CSV, or set encoding=.")
    separator = request.separator
    if separator is None:
        hint = re.match(r'"?sep=(.)"?\s*\n', sample, re.IGNORECASE)
        separator = hint[1] if hint else _best_separator(sample, request.column)
    if not re.fullmatch(r'[^"\r\n]', separator):
        raise InputError(f"separator must be one character, such as ';', not {separator!r}.")
    text.seek(0)
    batches = _row_batches(text, separator)
    grid = CellGrid([], [], separator=separator)
    held = grid.fill(zip(*next(batches), strict=False))
    _head_row_names(grid.rows, sample, separator)
    grid.fill(itertools.chain.from_iterable(prefiltered(batches, grid.rows, request)), held)
    return grid


def _head_row_names(rows: list[list[Any]], sample: str, separator: str) -> None:
    """Insert an empty header above the row names, which R's `write.table` saves without one.

    A number that an unquoted comma has split also gives a row one cell too many. So the header and
    the names must be in quotes, or the names must be 1, 2, 3, ... before some other separator.
    """
    header, *body = list(filter(None, rows)) or [[]]
    if not any(row[-1] for row in body) or set(map(len, body)) != {len(header) + 1}:
        return
    are_serial = all(row[0] == str(number) for number, row in enumerate(body, 1))
    if re.match(r'\s*".*\n"', sample) or (are_serial and separator != ","):
        header.insert(0, "")


def _blocks_of_lines(text: IO[str]) -> Iterator[list[str]]:
    """Yield the lines in blocks, and then `_END_OF_FILE`.

    A quote that is left open shows itself by swallowing that last line. Quotes are removed from
    comments, where they need not be closed.
    """
    while lines := text.readlines(BLOCK_BYTES):
        lines[0] = lines[0].lstrip("\ufeff")
        if "#" in "".join(lines):
            lines = [line.replace('"', "") if line.startswith("# ") else line for line in lines]
        yield lines
    yield [_END_OF_FILE]


def _row_batches(text: IO[str], separator: str) -> Iterator[Batch]:
    """Parse the rows a batch at a time, and find the line on which each begins."""
    lines = itertools.chain.from_iterable(_blocks_of_lines(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        first, rows = reader.line_num + 1, list[list[str]]()
        with contextlib.suppress(csv.Error):  # This leaves some lines without a row.
            rows.extend(itertools.islice(reader, BATCH))
        numbers: Any = range(first, reader.line_num + 1)
        if len(numbers) > len(rows):  # Some cell holds a line break.
            numbers = [first]
            for row in rows:
                if _has_open_quote(row, separator):
                    break
                # The end of the file counts too, in case a lone quote has joined it to a line.
                breaks = re.findall(f"\n|{_END_OF_FILE}", "".join(row))
                numbers.append(numbers[-1] + 1 + len(breaks))
            if numbers[-1] <= reader.line_num:
                raise InputError(
                    f"Line {numbers[-1]} has an unclosed quote, or a cell of huge length. "
                    "Correct it."
                )
        if not rows:
            return
        yield numbers, rows


def _has_open_quote(row: list[str], separator: str) -> bool:
    """Say whether a quoted cell has swallowed rows of data, or the end of the file."""
    lines = [line for cell in row for line in cell.split("\n")[1:]]
    starts = [line.split(separator)[0] for line in lines if separator in line]
    return _END_OF_FILE in "".join(row)[1:] or any(map(_is_value, starts))


def _is_value(cell: CellValue) -> bool:
    return is_number(cell) or is_date(cell)


def _best_separator(sample: str, label: str) -> str:
    """Give the separator that makes the label a cell, and then gives the most dates and numbers."""

    @functools.cache
    def merit(separator: str) -> tuple[bool, int]:
        reader = csv.reader(sample.splitlines(), delimiter=separator, skipinitialspace=True)
        rows = list(itertools.islice(reader, BATCH))
        _head_row_names(rows, sample, separator)
        cells = [tidy(cell) for row in rows if len(row) > 1 for cell in row]
        # A position is not written in the file, so any separator may have it.
        has_label = label.isdecimal() or simplified(label) in map(simplified, cells)
        return has_label, sum(map(_is_value, cells))

    # Spaces also stand inside cells, so they separate only where nothing else does.
    best = max("\t;|,", key=merit)
    return " " if not all(merit(best)) and merit(" ") > (True, merit(best)[1]) else best
