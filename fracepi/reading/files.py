"""Reading a file within the limits of size, and a workbook's sheets as grids of cells."""

from __future__ import annotations

import functools
import gzip
import io
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple

from ..errors import InputError
from .cells import CellValue, simplified, tidy

#: Limits on a file's size, also once unpacked, and on its cells.
MAX_BYTES, MAX_FILE_CELLS = 100_000_000, 20_000_000
#: A file is read this many bytes at a time.
BLOCK_BYTES = 2**16
_UNCOMPUTED = re.compile(rb"(</f>|<f [^>]*/>)\s*(<v ?/>|<v></v>|</c>)")


class CellGrid(NamedTuple):
    """One sheet, or a text file, without its empty rows."""

    rows: list[list[CellValue]]
    places: list[str]  # where each row is in the file, such as "line 7"
    sheet: str | None = None
    separator: str | None = None

    def cell(self, row: int, column: int) -> CellValue:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def fill(self, numbered: Iterable[tuple[int, Iterable[Any]]], held: int = 0) -> int:
        """Append rows, which come as pairs of a row's number and its cells.

        `held` counts the cells that were read from the file before. The result is the new count.
        """
        tidied = functools.lru_cache(BLOCK_BYTES, typed=True)(tidy)
        for number, row in numbered:
            cells = list(map(tidied, row))
            held += len(cells) or 1
            _check_size(held, MAX_FILE_CELLS)
            if cells.count("") < len(cells):
                self.rows.append(cells)
                self.places.append(
                    f"row {number} of {self.sheet!r}" if self.sheet else f"line {number}"
                )
        return held


def read_bytes(path: Any) -> bytes:
    """Give the contents of a path or an open file, unpacked if they are gzip."""
    if hasattr(path, "read"):
        data = _read_all(path)
    elif not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name or an open file, not {path!r:.60}.")
    elif "://" in str(path):
        raise InputError(f"{path} is an address, not a file. Download it first.")
    else:
        with open(os.path.expanduser(path), "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, MAX_BYTES)  # before any of it is read
            data = _read_all(file)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_all(gzip.open(io.BytesIO(data)))  # noqa: SIM115
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"The gzip file is damaged: {error}.") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    return data


def _read_all(file: Any) -> bytes:
    copy = io.BytesIO()
    while block := file.read(BLOCK_BYTES):
        copy.write(block.encode() if isinstance(block, str) else block)
        _check_size(copy.tell(), MAX_BYTES)
    return copy.getvalue()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The file is too large: the limit is {MAX_BYTES // 10**6} MB unpacked, and "
            f"{MAX_FILE_CELLS:,} cells. Save the part you need as a new file."
        )


def workbook_grids(data: bytes, wanted: str | int | None) -> list[CellGrid]:
    """Give the sheet asked for, or else every visible one."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl's remarks on styles and charts
            return list(_read_sheets(io.BytesIO(data), wanted))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise InputError(
            f"The file is not a readable .xlsx workbook ({error!s:.100}). Save it as .xlsx or CSV."
        ) from error


def _read_sheets(file: IO[bytes], wanted: str | int | None) -> Iterator[CellGrid]:
    """Yield the chosen sheets.

    A formula that was saved without its value is kept as text, or it would pass for a blank.
    """
    import openpyxl

    archive = zipfile.ZipFile(file)
    _check_size(sum(entry.file_size for entry in archive.infolist()), MAX_BYTES)
    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    formulas = None
    if any(map(_UNCOMPUTED.search, parts)):
        formulas = openpyxl.load_workbook(file, read_only=True)
    chosen = [
        sheet
        for number, sheet in enumerate(book.worksheets)
        if wanted in (number, sheet.title) or (wanted is None and sheet.sheet_state == "visible")
    ] or [sheet for sheet in book.worksheets if simplified(sheet.title) == simplified(wanted)]
    if not chosen:
        raise InputError(f"There is no sheet {wanted!r}. Set sheet= to one of {book.sheetnames}.")
    held = 0
    for sheet in chosen:
        rows = _sheet_rows(sheet)
        if formulas:
            rows = map(_with_formulas, rows, _sheet_rows(formulas[sheet.title]))
        grid = CellGrid([], [], sheet.title)
        held = grid.fill(enumerate(rows, 1), held)
        yield grid


def _sheet_rows(sheet: Any) -> Iterable[Any]:
    sheet.reset_dimensions()  # Some programs record the wrong ones.
    return sheet.values


def _with_formulas(values: Iterable[Any], formulas: Iterable[Any]) -> list[Any]:
    pairs = zip(values, formulas, strict=True)
    return [formula if value is None else value for value, formula in pairs]
