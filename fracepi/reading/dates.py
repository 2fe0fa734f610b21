"""Dates as they are written. A column is read in one order of day, month and year, or refused."""

from __future__ import annotations

import contextlib
import datetime
import functools
import re
from datetime import date

import numpy as np

from ..errors import InputError
from ..kernels.arrays import Floats
from .cells import CellValue, Column, cell_text, first_few, is_named, simplified
from .numbers import day_number
from .request import YEARS, Request
from .weeks import calendar_of, first_day, week_of
from .words import DAY, MONTHS, WEEKDAYS

#: Each order of day, month and year, and how a header such as "Date (dd/mm/yyyy)" states it.
ORDERS = {"dmy": r"\b(dd?|tt|jj)\W?mm?\W?[yja]{2}", "mdy": r"\bmm?\W?dd?\W?yy", "ymd": r"yy\W?mm"}
#: Spreadsheets count days from this date. These counts are the years 1927 to 2118.
SERIAL_ZERO, SERIALS = date(1899, 12, 30), range(10_000, 80_000)
#: A two-digit year is put in the latest century that leaves it at most this many years ahead.
YEARS_AHEAD = 5
#: A date without a year is checked in a year that has every day.
LEAP_YEAR = 2000
_TIME_OF_DAY = re.compile(
    r"(?:(?<=\d)t|\s|^)(\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?|\d\d?(?= ?[ap]m)|(?<=\d{8}t)\d{4,6})"
    r" ?([ap]\.?m\.?)? ?(z|utc|gmt|uhr|[a-z]{1,3}[sde]t)? ?([+-]\d\d?(:?\d\d)?(?!\d))?"
)
#: A number, or several cells run together.
_NOT_A_DATE = re.compile(r"[\d ]+|[-+]?\d+[.,]\d+|.*\d,\d{1,3}\b.*|.*[%<>=;:|].*")
_YEAR_AND_MONTH = re.compile(
    r"""\d{4} [\W年년]+ \d\d? [.月월]? | \w+ \W+ \d{4}  # the month as a number
      | \d{4} \D+ | \D+ \d{4} \D*                     # the month by name""",
    re.VERBOSE,
)
#: How the numbers of a date may follow one another. A group is empty if its field is not written.
_YEAR_FIRST = r"(?P<year>\d{4}) (?P<month>\d\d?)\b ?(?P<day>\d{0,2})"
_MONTH_AND_YEAR = r"(?P<day>)(?P<month>\d\d?) (?P<year>\d{4})"
_FIELDS = {
    "dmy": r"(?P<day>\d\d?) (?P<month>\d\d?)\b ?(?P<year>|\d\d|\d{4})",
    "mdy": r"(?P<month>\d\d?) (?P<day>\d\d?)\b ?(?P<year>|\d\d|\d{4})",
    "ymd": r"(?P<year>\d\d) (?P<month>\d\d?) (?P<day>\d\d?)",
}
_FILLERS = {"st", "nd", "rd", "th", "er", "o", "of", "de", "del", "the", "at", "x", *"年月日년월일"}


@functools.lru_cache(maxsize=100_000)
def possible_dates(cell: CellValue, year: int | None = None) -> dict[str, date]:
    """Give a cell's date under each order that it allows. `year` is the argument of that name."""
    if isinstance(cell, date):
        return dict.fromkeys(ORDERS, cell)
    # No date is longer than 80 characters, and a number is a date only if it has 8 digits.
    if re.fullmatch(r"(?s).{81,}|\d{0,7}", cell_text(cell)):
        return {}
    text = _TIME_OF_DAY.sub(" ", simplified(cell)).strip(" '")
    if re.fullmatch(r"(1[5-9]|2[01])\d\d-?w\d\d-?\d", text):  # an ISO week and its day
        with contextlib.suppress(ValueError):
            return dict.fromkeys(ORDERS, date.fromisoformat(text.upper()))
    if week := week_of(text):  # `read_dates` settles the calendar for the whole column.
        return dict.fromkeys(ORDERS, first_day(week, "iso"))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    names = [word for word in re.findall(r"[^\W\d]+", text) if word not in _FILLERS]
    month = next((word for word in reversed(names) if word in MONTHS), "")
    weekdays = [WEEKDAYS.get(word) for word in names if word != month]
    if None in weekdays or _NOT_A_DATE.fullmatch(text):
        return {}
    numbers = re.findall(r"\d+", text)
    if month:  # Its number goes after the first one, which is then the day or a full year.
        numbers.insert(1, str(MONTHS[month]))
    found = {
        order: day
        for order in ORDERS
        if (day := _date(" ".join(numbers), "dmy" if month else order, year))
    }
    return {order: day for order, day in found.items() if day.isoweekday() in weekdays[:1]} or found


def _date(numbers: str, order: str, year: int | None) -> date | None:
    """Read numbers such as "13 03 20" in the given order, unless a full year shows another."""
    for pattern in _YEAR_FIRST, _MONTH_AND_YEAR, _FIELDS[order]:
        if found := re.fullmatch(pattern, numbers):
            number = int(found["year"] or year or 0)
            if len(found["year"]) == 2:
                latest = year + 50 if year else date.today().year + YEARS_AHEAD
                number = latest - (latest - number) % 100
            if number in YEARS:
                with contextlib.suppress(ValueError):
                    return date(number, int(found["month"]), int(found["day"] or 1))
    return None


def is_date(cell: CellValue) -> bool:
    return bool(possible_dates(cell))


def lacks_year(cell: CellValue) -> bool:
    return not is_date(cell) and looks_dated(cell)


def looks_dated(cell: CellValue) -> bool:
    """Say whether a cell is a date, with or without its year."""
    return is_date(cell) or bool(possible_dates(cell, LEAP_YEAR))


def is_month(cell: CellValue) -> bool:
    """Say whether a cell has a year and a month but no day, as 2020-03 and "Mar. 2020" do."""
    return bool(_YEAR_AND_MONTH.fullmatch(cell_text(cell)))


def from_serial(cell: CellValue) -> CellValue:
    """Give a spreadsheet's count of days, or Unix seconds or milliseconds, as a date."""
    if seconds := re.fullmatch(r"(\d{10})(\d{3})?([.,]\d+)?", cell_text(cell)):
        return datetime.datetime.fromtimestamp(int(seconds[1]), datetime.UTC).date()
    days = re.fullmatch(r"(\d{5})([.,]\d+)?", cell_text(cell))
    return (
        SERIAL_ZERO + datetime.timedelta(int(days[1])) if days and int(days[1]) in SERIALS else cell
    )


def by_format(cell: CellValue, date_format: str, year: int | None) -> CellValue:
    """Give a cell as a date if it fits the format, and otherwise as it is."""
    if isinstance(cell, date):
        return cell
    text = cell_text(cell)
    if not re.search("%[YyGcx]", date_format):
        if year is None:
            raise InputError(f"The format {date_format!r} has no year. Give it with year=.")
        text, date_format = f"{text} {year}", f"{date_format} %Y"
    try:
        return datetime.datetime.strptime(text, date_format).date()
    except (ValueError, re.error):
        return cell


def read_dates(column: Column, beside: list[Column], request: Request) -> tuple[Floats, str]:
    """Give a column's dates as `date.toordinal` numbers them, and the unit that each stands for.

    The unit is "day", "week" or "month". A week or a month is given by its first day. The columns
    `beside` this one may show the calendar of weeks, or the order of day and month.
    """
    weeks = {cell: week for cell in set(column.cells) if (week := week_of(cell))}
    if weeks:
        years = [other.header for other in beside if other.mentioned_unit == "year"]
        calendar = calendar_of(set(weeks.values()), [column.header, *years], request)
        column = column.map(lambda c: first_day(weeks[c], calendar) if c in weeks else c)
    days = _in_one_order(column, beside, request)
    months = column.apply(is_month, bool) & (days.apply(lambda day: day.day) == 1)
    if months.any() and not months.all():
        request.notes.append(
            f"The date on {first_few(column.places[months])} has no day, and was read as the "
            "first of its month."
        )
    # A format such as '%b-%y' names a month and no day.
    is_monthly = months.all() or re.fullmatch("(?!.*%[dejcx]).*%[mbB].*", request.date_format or "")
    return days.apply(date.toordinal, float), "week" if weeks else "month" if is_monthly else "day"


def _in_one_order(column: Column, beside: list[Column], request: Request) -> Column:
    """Give a column's cells as dates, in the one order of day, month and year that fits all."""
    allowed = {None: list(ORDERS), True: ["dmy"], False: ["mdy"]}[request.dayfirst]
    options, objections = {}, []
    for order in allowed:
        days = column.map(lambda cell: possible_dates(cell, request.year).get(order))  # noqa: B023
        if not all(days.cells):
            cell = column.cells[days.cells.tolist().index(None)]
            objections.append(f"{column.quote(cell)} is not a date in the order {order}")
        # In 13/03/20, 14/03/20, ... the field that changes is not the year.
        elif order != "ymd" or len({d.year for d in days.cells}) <= len(
            {d.day for d in days.cells}
        ):
            options[order] = days
    if not options:
        hint = "Correct the file"
        if request.dayfirst is not None:
            hint += f", or pass dayfirst={not request.dayfirst} or a date_format="
        raise InputError(f"No one order fits every date: {', and '.join(objections[:2])}. {hint}.")
    stated = [options[o] for o in options if re.search(ORDERS[o], simplified(column.header))]
    in_step = [days for days in options.values() if _keeps_step(days, beside)]
    first, *others = stated or in_step or options.values()
    for other in others:
        for k in np.flatnonzero(first.cells != other.cells):
            raise InputError(
                f"The order of day and month is ambiguous: {column.quote(column.cells[k])} may be "
                f"{first.cells[k]:%d %B %Y} or {other.cells[k]:%d %B %Y}. Pass dayfirst=True or "
                "dayfirst=False, or a date_format= such as '%y/%m/%d'."
            )
    return first


def _keeps_step(days: Column, beside: list[Column]) -> bool:
    """Say whether dates advance exactly as a column of day numbers does."""
    return any(
        np.ptp(days.apply(date.toordinal, float) - other.apply(day_number).astype(float)) == 0
        for other in beside
        if is_named(other.header, DAY)
    )
