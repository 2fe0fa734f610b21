"""A quantity that follows a table over time."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError

_DATE = datetime.date | np.datetime64
_DURATION = datetime.timedelta | np.timedelta64


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Table:
    """Values over time, such as a contact index, for use in a model's rates.

    The first and last values hold before and after the table.

    Parameters
    ----------
    times
        Increasing numbers, or dates, which are counted in days from the first. A pandas Series
        can stand for both `times` and `values`.
    values
        One finite number for each time.
    kind
        ``"linear"`` joins the points. ``"step"`` holds each value until the next time.

    Examples
    --------
    >>> import fracepi as fe
    >>> contact = fe.Table([0, 10, 20], [1.0, 0.5, 0.75])
    >>> float(contact(5))
    0.75
    """

    times: np.ndarray
    values: np.ndarray
    kind: str

    def __init__(self, times: Any, values: Any = None, kind: str = "linear") -> None:
        if kind not in ("linear", "step"):
            raise InputError(f"A table's kind is 'linear' or 'step', not {kind!r}.")
        if values is None:
            if not hasattr(times, "sort_index"):
                raise InputError("Give a table its times and its values, or one pandas Series.")
            values = times.sort_index()
            times = values.index
        times, values = _finite_column(_days(times), "times"), _finite_column(values, "values")
        if len(times) != len(values):
            raise InputError(f"The table has {len(times)} times but {len(values)} values.")
        if (backward := np.flatnonzero(np.diff(times) <= 0)).size:
            earlier, later = times[backward[0] : backward[0] + 2]
            raise InputError(f"A table's times must increase, but {later:g} follows {earlier:g}.")
        vars(self).update(times=times, values=values, kind=kind)

    def __call__(self, t: Any) -> Any:
        """Give the value at a time, or at each of an array of times."""
        if self.kind == "linear":
            return np.interp(t, self.times, self.values)
        return self.values[np.searchsorted(self.times[1:], t, side="right")]

    def _content(self) -> tuple[bytes, bytes, str]:
        return self.times.tobytes(), self.values.tobytes(), self.kind

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Table, (self.times, self.values, self.kind)

    def __repr__(self) -> str:
        span = f"{self.times[0]:g} to {self.times[-1]:g}"
        return f"<Table: {len(self.times)} values from t = {span}, {self.kind}>"


def _days(times: Any) -> Any:
    """Count dates in days from the first, and durations in days; leave numbers as they are."""
    if hasattr(times, "to_timestamp") and str(times.dtype).startswith("period"):
        times = times.to_timestamp()
    first = next(iter(times), None) if np.iterable(times) else None
    if not isinstance(first, _DATE | _DURATION):
        return times
    import pandas as pd

    try:
        if type(first) is datetime.date:  # pandas 2 would count nanoseconds, which begin in 1677.
            times = np.array(list(times), dtype="datetime64[s]")
        if isinstance(first, _DATE):
            dates = pd.DatetimeIndex(times).tz_localize(None)
            times = dates - dates[0]
        return pd.TimedeltaIndex(times) / pd.Timedelta(days=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"The table's dates cannot be read: {error}") from None


def _finite_column(numbers: Any, what: str) -> np.ndarray:
    try:
        column = np.array(numbers, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"A table's {what} must be numbers. Convert dates in text with pandas.to_datetime."
        ) from None
    if column.ndim != 1 or not column.size:
        raise InputError(f"A table's {what} must be one list of at least one number.")
    if (bad := np.flatnonzero(~np.isfinite(column) | (column.imag != 0))).size:
        raise InputError(
            f"Entry {bad[0]} of the table's {what} is not a finite real number. Drop it or fill it."
        )
    column = column.real.copy()
    column.flags.writeable = False
    return column
