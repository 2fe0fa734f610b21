"""The data of a fit: what was counted and when, and the model's value for each count."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy

from ..errors import InputError
from ..kernels.arrays import Floats
from ..model import Model
from ..reading import words
from ..reading.cells import mentions
from ..solver.solution import Solution, along, expression_in
from .clock import as_index, check_started, days_since, find_origin
from .periods import Dating, covered, dating_of

if TYPE_CHECKING:
    import pandas

#: Two gaps whose ratio is below this differ by rounding alone.
EQUAL_GAPS = 1 + 1e-9
#: Counts can be cumulative if they rise this many times, and fall at most this often per rise.
FEWEST_RISES, FALLS_PER_RISE = 5, 0.03
#: They level off if at least this fraction of their steps are below this fraction of an earlier
#: step. Rising counts of new cases do so only on the last few days before their peak.
SLOW_STEPS, SLOW_STEP = 0.2, 0.25


@dataclass(frozen=True)
class Increase:
    """A key for `fit`'s data: what an expression gained over the period of each count.

    Parameters
    ----------
    expression
        A cumulative compartment, or an expression such as ``"rho*C"``.
    dated
        Whether a count's date is the first day of its period, "start", or the last, "end". The
        default is "start" for the weeks and months that `read_counts` dated by their first day,
        and "end" for any other series. A `PeriodIndex` needs neither.

    Notes
    -----
    A week or month from `read_counts` covers just that week or month. Any other count that is
    dated by its end covers the time since the entry before it. One that is dated by its start
    covers the days up to the next entry. A NaN is a period whose count is unknown.

    A count that is dated t = 0 is left out, because its period begins before the model does. In a
    series dated by its ends, the first count covers the time since t = 0, if that is no longer
    than the second period. Otherwise it is left out, and only marks the start of the second.

    Examples
    --------
    >>> import fracepi as fe
    >>> print(fe.Increase("C"))
    increase in C
    """

    expression: Any
    dated: str | None = None

    def __post_init__(self) -> None:
        if self.dated not in (None, "start", "end"):
            raise InputError(f"dated is 'start' or 'end', not {self.dated!r:.60}.")

    def __repr__(self) -> str:
        dated = f", dated={self.dated!r}" if self.dated else ""
        return f"fe.Increase({self.expression!r}{dated})"

    def __str__(self) -> str:
        return f"increase in {self.expression}"


class Observed(NamedTuple):
    """One series on the model's clock, without its missing values. A prediction has no counts."""

    key: Any
    expression: sympy.Expr
    times: Floats  # for an Increase, the end of each period
    since: Floats | None  # for an Increase, the start of each period
    counts: Any = None
    listed: Any = None  # every time in the index, with those of missing values
    labels: Any = None  # each count's time in the index
    dating: Dating = Dating()

    def expected(self, run: Solution, largest: float = math.inf) -> Floats:
        """Give a solution's value at each time. It must be smaller than `largest`."""
        values = along(run, self.expression, self.times)
        if self.since is not None:
            values -= along(run, self.expression, self.since)
        if not np.abs(values).max() < largest:
            raise InputError(f"{str(self.key)!r} is not finite at every one of its times.")
        return values

    def part(self, chosen: Any) -> Observed:
        """Give the counts that a slice or a mask selects."""
        since = None if self.since is None else self.since[chosen]
        times, counts, labels = self.times[chosen], self.counts[chosen], self.labels[chosen]
        return self._replace(times=times, since=since, counts=counts, labels=labels)


def expression_of(key: Any, model: Model) -> sympy.Expr:
    return expression_in(model, key.expression if isinstance(key, Increase) else key)


def observe(data: Any, model: Model, start: Any) -> tuple[list[Observed], Any, list[str]]:
    """Check the data. Give each series, the date or day number of t = 0, and any warnings."""
    import pandas

    if isinstance(data, pandas.Series) or not hasattr(data, "items") or not list(data.items()):
        raise InputError(
            "data must map what was counted to a pandas Series, as in {'I': counts} or "
            "{fe.Increase('C'): new_cases}."
        )
    checked = [(key, *_checked_series(key, given)) for key, given in data.items()]
    origin = find_origin([series.index for _, series, _ in checked], start)
    messages = [message for one in checked for message in _doubts(*one)]
    return [_observed(*one, model, origin) for one in checked], origin, messages


def _checked_series(key: Any, given: Any) -> tuple[pandas.Series, Dating]:
    """Give a series of floats in order of time, and how its periods are dated."""
    import pandas

    what = f"The data for {str(key)!r}"
    if not isinstance(given, pandas.Series | dict):
        raise InputError(
            f"{what} are a {type(given).__name__}. Give pandas.Series(counts, index=times)."
        )
    series = pandas.Series(given)
    try:
        if series.dtype.kind in "mMc":
            raise TypeError(f"they are {series.dtype}")
        counts = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}.") from None
    if np.isinf(counts).any() or np.isnan(counts).all():
        raise InputError(f"{what} are empty or infinite. Give numbers, with NaN for a gap.")
    checked = pandas.Series(counts, as_index(series.index, what), name=series.name)
    checked = checked.sort_index(kind="stable")
    dated = "end" if isinstance(series.index, pandas.PeriodIndex) else getattr(key, "dated", None)
    return checked, dating_of(checked, given, dated)


def _observed(
    key: Any, series: pandas.Series, dating: Dating, model: Model, origin: Any
) -> Observed:
    listed, counts = days_since(origin, series.index), series.to_numpy()
    since, times, used = None, listed, ~np.isnan(counts)
    if isinstance(key, Increase):
        if len(repeats := series.index[series.index.duplicated()]):
            raise InputError(f"The {key} has two counts at {repeats[0]}. Add them up, or keep one.")
        since, times = covered(listed, dating, listed, origin)
        if not dating.by_first_day:
            second_period = min(np.diff(listed[:2]), default=math.inf)
            since[0] = 0 if 0 < listed[0] <= second_period * EQUAL_GAPS else np.nan
        elif len(listed) == 1 and not dating.unit:
            raise InputError(f"The {key} has one count, so the end of its period is unknown.")
        used &= ~np.isnan(since)
    check_started(origin, times)
    if not used.any():
        raise InputError(f"The {key} has no count whose period is known. Add data, or set start=.")
    expression = expression_of(key, model)
    return Observed(key, expression, times, since, counts, listed, listed, dating).part(used)


def _doubts(key: Any, series: pandas.Series, dating: Dating) -> Iterator[str]:
    """Yield a warning if the counts for an `Increase` may not mean what they are taken to."""
    if isinstance(key, Increase):
        if _seems_cumulative(series):
            yield (
                f"The data for {str(key)!r} look like cumulative counts, but an Increase is fitted "
                "to new ones. If they are cumulative, pass counts.dropna().diff() in place of the "
                "counts."
            )
        if dating.doubt:
            yield f"In the {key}, {dating.doubt}"


def _seems_cumulative(series: pandas.Series) -> bool:
    """Say whether counts hardly ever fall, and either level off or are named as a total."""
    steps = np.diff(series.dropna())
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    # A series that begins with NaN has been differenced, but keeps its name.
    if rises < FEWEST_RISES or falls > FALLS_PER_RISE * rises or np.isnan(series.iloc[0]):
        return False
    slow = steps + 1 < SLOW_STEP * np.maximum.accumulate(steps)  # The 1 allows for rounding.
    return slow.mean() >= SLOW_STEPS or mentions(series.name, f"{words.CUMULATIVE}|{words.TOTAL}")
