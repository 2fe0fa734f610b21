"""The arguments of one call to `read_counts`, which every step of the reader consults."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError
from .cells import CellValue, simplified, tidy

#: The years that a date can have: from the first bills of mortality, well into forecasts.
YEARS = range(1500, 2200)
_CHOICES: dict[str, Iterable[Any]] = {
    "dayfirst": (True, False),
    "cumulative": (True, False),
    "count_rows": (True, False),
    "decimal": (".", ","),
    "repeated": ("sum", "first", "last"),
    "weeks": ("iso", "cdc"),
    "year": YEARS,
}


class NoSeries(InputError):
    """The label is found at this place in the file, but the series that is asked for is not."""


@dataclasses.dataclass
class Request:
    """The arguments of `read_counts`, checked, and the warnings gathered so far in `notes`."""

    path: Any
    column: str
    sheet: str | int | None
    where: Mapping[Any, list[CellValue]]
    occurrence: int | None
    date_column: Any
    dayfirst: bool | None
    date_format: str | None
    year: int | None
    decimal: str | None
    missing: list[CellValue]
    repeated: str | None
    cumulative: bool | None
    encoding: str | None
    separator: str | None
    weeks: str | None
    count_rows: bool

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(f"{name} must be in {allowed}, not {value!r:.60}.")
        if self.count_rows and (self.repeated or self.date_column not in (None, self.column)):
            raise InputError(
                "count_rows=True counts by `column`. Leave out repeated= and date_column=."
            )
        for text in self.date_format, self.encoding, self.separator:
            if not isinstance(text, str | None):
                raise InputError("date_format, encoding and separator must be text.")
        if not isinstance(self.where, Mapping | None):
            raise InputError("where must map headers to values, as in {'region': 'North'}.")
        if not isinstance(self.column, str | int) or not simplified(self.column):
            raise InputError(f"column must be one label or position, not {self.column!r:.60}.")
        self.column = str(self.column).strip()
        self.where = {label: _as_cells(wanted) for label, wanted in (self.where or {}).items()}
        self.year = self.year and int(self.year)
        self.missing = _as_cells(self.missing)
        self.notes: list[str] = []


def _as_cells(wanted: Any) -> list[CellValue]:
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    return list(map(tidy, wanted if several else [wanted]))
