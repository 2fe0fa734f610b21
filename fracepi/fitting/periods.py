"""The period that each count of new cases covers, on the model's clock.

The count for the day at time t covers (t − 1, t]. The count for a period whose first day is a and
whose last day is b therefore covers (a − 1, b]. A count is labelled with either a or b.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats
from .clock import has_dates, time_at

if TYPE_CHECKING:
    import pandas

#: The average length of a month, in days.
DAYS_PER_MONTH = 30.44
#: The most days that each unit has.
LONGEST_PERIOD = {"week": 7, "month": 31}
_MAY_BE_FIRST_DAYS = (
    "each date begins a week or a month, but was taken as the last day of its count's period. "
    "Say which it is, with dated='start' or dated='end' in fe.Increase."
)
_MAY_BE_SUMS = (
    "no two {unit}s are adjacent, and each count was taken to cover one {unit}. If the counts are "
    "sums up to the next date, pass dated='start' to fe.Increase."
)


class Dating(NamedTuple):
    """How the labels of a series relate to its periods."""

    by_first_day: bool = False
    unit: str | None = None  # "week" or "month", if each label is known to begin one
    differenced: bool = False  # whether the counts are differences of a cumulative series
    doubt: str = ""  # a warning, if the labels may well mean something else


def dating_of(series: pandas.Series, given: Any, dated: str | None) -> Dating:
    """Find how the counts that were `given` are labelled. `series` holds them in order of time.

    `read_counts` records in `attrs` the unit, the first date and the last date of a series that it
    dates by first days. pandas copies `attrs` even if the dates are then moved, so the record holds
    only while the dates still begin weeks or months, and have not all moved by a whole period.
    """
    record, index = getattr(given, "attrs", {}).get("fracepi_periods"), series.index
    as_said = Dating(dated == "start")
    if dated == "end" or not has_dates(index):
        return as_said
    dates = index.to_numpy("datetime64[D]")
    if not record:
        begin = len(set(dates)) > 2 and (all(index.day == 1) or not any(index.day_of_week))
        return Dating(doubt=_MAY_BE_FIRST_DAYS) if begin and not dated else as_said
    unit, first, last = record["unit"], *np.array([record["first"], record["last"]], "datetime64")
    is_moved = (dates - first).astype(int) % 7 if unit == "week" else index.day - 1
    if any(is_moved) or (dates[0] > first and dates[-1] > last):
        return as_said
    is_differenced = np.isnan(series.iloc[0])
    if is_differenced or min(np.diff(dates).astype(int), default=0) <= LONGEST_PERIOD[unit]:
        return Dating(True, unit, is_differenced)
    # No two periods are adjacent. `resample` gives its sums a frequency, and a slice has none.
    if dated or getattr(given.index, "freq", None):
        return Dating(True)
    return Dating(True, unit, doubt=_MAY_BE_SUMS.format(unit=unit))


def covered(days: Floats, dating: Dating, listed: Floats, origin: Any) -> tuple[Floats, Floats]:
    """Give the times at which the periods with these labels begin and end.

    `listed` holds the labels of the data. A period that begins before t = 0 is cut there, unless
    it is labelled t = 0 or ends then. Its start is then NaN, since the model does not cover it.
    """
    since = days - 1
    if not dating.by_first_day:
        since, until = np.append(_neighbour(days, listed, origin, 1), days[:-1]), days
    elif dating.unit == "week" and not ((days - listed[0]) % 7).any():
        until = since + 7
    elif dating.unit == "month" and _day_of_month(np.append(listed, days), origin):
        until = since + time_at(origin, days).days_in_month.to_numpy()
    else:
        until = np.append(days[1:], -_neighbour(-days[::-1], -listed[::-1], origin, -1)) - 1
    if dating.differenced:  # A difference runs from the entry before it, even across a gap.
        since[1:] = until[:-1]
    return np.where((days == 0) | (until == 0), np.nan, np.maximum(since, 0)), until


def _neighbour(days: Floats, listed: Floats, origin: Any, sign: int) -> float:
    """Give the label that would come before the first of `days`.

    The data's own labels keep their neighbours, and labels that continue the data follow the last
    of them. Otherwise the first gap equals the second, or the data's gap if there is no second.
    With `sign` −1 all times are negated, so that this finds the label after the last.
    """
    import pandas

    place = np.searchsorted(listed, days[0])
    if place and np.array_equal(listed[place : place + len(days)], days):
        return listed[place - 1]
    known = listed if len(listed) > 1 else np.sort([0.0, *listed])
    one, other, *_ = days if len(days) > 1 else known[np.clip(place - 1, 0, len(known) - 2) :]
    if day := _day_of_month(sign * np.append(days, [one, other]), origin):
        date = time_at(origin, sign * days)[0]
        step = pandas.DateOffset(months=round(sign * (one - other) / DAYS_PER_MONTH), day=day)
        return days[0] - abs(date.toordinal() - (date + step).toordinal())
    if place == len(listed) and _continues(days, known):
        return listed[-1]
    return days[0] - (other - one)


def _continues(days: Floats, listed: Floats) -> bool:
    """Say whether later labels were held back from the data, with none left out in between."""
    gap, gaps = days[0] - listed[-1], np.diff(days)
    if len(gaps) == 1:
        return np.isclose(gap, listed[-1] - listed[-2]) and gap <= gaps[0]
    # Three or more evenly spaced labels imply their own first period.
    return _is_uneven(days) and (_is_uneven(listed) or gap <= gaps.max())


def _is_uneven(days: Floats) -> bool:
    return not np.allclose(np.diff(days, 2), 0)


def _day_of_month(days: Floats, origin: Any) -> int | None:
    """Give the day of the month of times that are whole months apart. The last day is 31."""
    if isinstance(origin, float):
        return None
    dates = time_at(origin, np.unique(days)).normalize()
    day, *others = {31} if all(dates.is_month_end) else set(dates.day)
    return day if dates.is_unique and not others else None
