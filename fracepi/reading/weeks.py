"""Numbered weeks: how they are written, and which calendar they follow."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable
from datetime import date, timedelta
from typing import Any

import numpy as np

from ..errors import InputError
from . import words
from .cells import CellValue, mentions, simplified
from .numbers import whole_number
from .request import Request

#: The days by which each calendar's week begins before Monday. Week 1 holds 4 January in both.
CALENDARS = {"iso": 0, "cdc": 1}
#: An absent week 53 shows the calendar only if at most this fraction of other weeks is absent.
FEW_ABSENT = 0.2
_CALENDAR_WORDS = {
    "cdc": r"mmwr\w*|cdc\w*|se|sem not|sem pri|semanas? ?epi\w*",
    "iso": r"iso\w*|kw|\w*woche|\w*veck[ao]\w*|u[gk]e\w*|viikko",
}
_MARK = rf"(?:{words.WEEK}|se|sem|[wsuv])"
_YEAR, _WEEK = r"(?P<year>(?:1[5-9]|2[01])\d\d)", r"(?P<week>0?[1-9]|[1-4]\d|5[0-3])"
_MARKED = (
    rf"{_YEAR}[-/, ]*{_MARK}[-. ]*{_WEEK}",
    rf"{_MARK}[-. ]*{_WEEK}(?:[-/, ]+|\W(?:of|de) ){_YEAR}",
    rf"{_YEAR} ?[年년] ?第?{_WEEK} ?{_MARK}",
)
_BARE = (rf"{_YEAR}(?:[-/ ]|\.?(?=\d\d)){_WEEK}", rf"{_WEEK}[-/. ]{_YEAR}")

Week = tuple[int, int]  # a year, and a number in it


def week_of(cell: object, patterns: tuple[str, ...] = _MARKED) -> Week | None:
    """Read a cell that says it is a week, such as 2020-W10 or "KW 10/2020"."""
    text = simplified(cell)
    for pattern in patterns:
        if found := re.fullmatch(pattern, text):
            return int(found["year"]), int(found["week"])
    return None


def possible_week(cell: CellValue) -> Week | None:
    """Read a week, or a cell that may be one, such as 202010 or 10/2020."""
    return week_of(whole_number(cell) or cell, _BARE + _MARKED)


def spelt_as_week(cell: CellValue) -> CellValue:
    """Write 2020-10 or 202010 as 2020-W10, so that it is not taken for October."""
    week = possible_week(cell)
    return "{}-W{:02}".format(*week) if week else cell


def first_day(week: Week, calendar: str) -> date:
    fourth = date(week[0], 1, 4)
    return fourth + timedelta(7 * (week[1] - 1) - (fourth.weekday() + CALENDARS[calendar]) % 7)


def named_calendar(header: CellValue) -> str | None:
    return next((name for name, word in _CALENDAR_WORDS.items() if mentions(header, word)), None)


def calendar_of(weeks: Collection[Week], headers: list[CellValue], request: Request) -> str:
    """Give the calendar that the caller names, or else the one that the file shows.

    The evidence is, in this order, a week 53 that only one calendar has, a header, and week 1
    straight after week 52 where only one calendar allows that. Without any, the calendar is ISO.
    """
    gaps, impossible = {}, {}
    for calendar in CALENDARS:
        for year, number in weeks:
            # In both calendars, a year's last week is the one that holds 28 December.
            if first_day((year, number), calendar) > date(year, 12, 28):
                impossible[calendar] = f"no week 53 in {year} with weeks={calendar!r}"
        if calendar not in impossible:
            gaps[calendar] = [
                (before, after)
                for before, after in itertools.pairwise(sorted(weeks))
                if first_day(after, calendar) - first_day(before, calendar) > timedelta(7)
            ]
    if not gaps or request.weeks in impossible:
        hint = f"Pass weeks={min(gaps)!r}." if gaps else "Correct the file."
        raise InputError(f"There is {', and '.join(impossible.values())}. {hint}")
    if request.weeks:
        return request.weeks
    fewest = min(gaps, key=lambda calendar: len(gaps[calendar]))
    default = fewest if len(gaps[fewest]) <= FEW_ABSENT * len(weeks) else next(iter(gaps))
    calendar = next((name for name in map(named_calendar, headers) if name in gaps), default)
    for (year, number), after in gaps[calendar]:
        if number == 52 and after == (year + 1, 1):
            request.notes.append(
                f"The weeks were read as {calendar.upper()} weeks, which leaves week 53 of {year} "
                "without a row. Say which they are with weeks='iso' or weeks='cdc'."
            )
    return calendar


def weeks_with_years(numbers: Iterable[Any], request: Request) -> dict[float | None, str]:
    """Spell each week number as 2020-W10, if they pass a year's end or the caller asks for dates.

    Otherwise, or if they cannot be weeks, the result is empty and they stay numbers.
    """
    order, year = list(dict.fromkeys(numbers)), request.year
    if not set(order) <= set(range(1, 54)):
        return {}
    if len(order) > 2 and np.mean(np.diff(order) < 0) > 0.5:
        order.reverse()  # The newest came first.
    fall = 26 if year else 50  # Where a year is given, the weeks around its end may be absent.
    turn = next((k for k, step in enumerate(np.diff(order), 1) if -step >= fall), None)
    if turn and not year:
        raise InputError(
            f"Week {order[turn]:g} follows a year's last weeks, and the file gives no years. "
            "Give the year of the earliest week with year=."
        )
    if not (year and (turn or request.weeks)):
        return {}
    return {week: f"{year + (week not in order[:turn])}-W{week:02g}" for week in order}
