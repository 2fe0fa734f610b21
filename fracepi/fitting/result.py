"""What `fit` returns."""

from __future__ import annotations

import html
import itertools
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import plotting
from ..errors import FracepiWarning, InputError
from ..model import structure, timeless
from ..names import find, finite, lookup
from ..solver.solution import along
from .clock import as_index, check_started, days_since, has_dates, time_at
from .diagnostics import fit_warnings, search_warnings, varying_factor
from .estimate import Estimate
from .intervals import curve_band, expression_interval, value_interval
from .likelihood import Likelihood, Optimum
from .observations import Increase, Observed, expression_of
from .periods import Dating, covered

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_LEVEL = 0.95
_CURVE_POINTS = 400


class Fit:
    """The estimates, how well they fit, and how far to trust them.

    Attributes
    ----------
    values
        The estimate of each free value.
    model, operator
        The model with those values in it, and the operator, ready for `solve`.
    rmse
        The root mean square of count minus model, over all series.
    log_likelihood, aic
        log L with all its constants, and 2k − 2 log L, where k counts the free values and each
        estimated spread. Compare AICs only between fits of the same observations.
    noise, spread
        The noise model's name, and the estimate of its parameter for each series, such as the
        standard deviation of Gaussian noise. `spread` is empty if there is no such parameter.
    observations
        How many observations were used.
    start
        The date or day number at which t = 0.
    warnings
        What `fit` warned of.

    Examples
    --------
    >>> import fracepi as fe, pandas as pd
    >>> decay = fe.Model({"I": "-gamma*I"}, {"gamma": 1}, {"I": 100})
    >>> ill = pd.Series([62, 36, 23, 13, 8], index=[1, 2, 3, 4, 5])
    >>> result = fe.fit(decay, fe.Caputo(1), {"I": ill}, {"gamma": (0.01, 5)}, progress=False)
    >>> [round(end, 2) for end in result.interval("gamma")]
    [0.48, 0.52]
    >>> result.predict([6, 7]).round().tolist()
    [5.0, 3.0]
    """

    def __init__(self, likelihood: Likelihood, peaks: list[Optimum], start: Any) -> None:
        objective, point, _ = peaks[0]
        run = likelihood.run(point)
        means = likelihood.expected(run)
        solver_warnings = [likelihood.warning] if likelihood.warning else []
        self._estimate = Estimate(likelihood, peaks, means)
        self.values = likelihood.unknowns.named_values(point)
        self.model, self.operator, self.start = run.model, likelihood.operator, start
        self.rmse = float(np.sqrt(np.mean((likelihood.counts - means) ** 2)))
        self.log_likelihood, self.aic = -objective / 2, objective + 2 * likelihood.estimated
        self.noise, self.observations = likelihood.noise.name, len(means)
        spreads = likelihood.spreads(means) if likelihood.noise.spread_bounds else []
        keys = (one.key for one in likelihood.series)
        self.spread = dict(zip(keys, itertools.cycle(spreads), strict=False))
        self.warnings = (*fit_warnings(self._estimate, run, _LEVEL), *solver_warnings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle, converting the private attributes of versions 0.1 and 0.2."""
        if estimate := state.pop("_profiles", None):
            self._estimate, likelihood = estimate, state.pop("_likelihood")
            estimate.optima, estimate.end_points = estimate.peaks, {}
            likelihood.series = [one._replace(labels=one.times) for one in likelihood.series]
        vars(self).update(state)

    def interval(self, name: Any, level: float = _LEVEL) -> tuple[float, float]:
        """Give a profile-likelihood interval, as (low, high).

        `name` is a free value, or an expression such as ``"beta/gamma"`` or the formula from
        `reproduction_number`, in which a compartment stands for its initial value.

        Free values stay within their bounds. Near an order's bound of 1 the critical value allows
        for the bound, so 1 is outside the interval just when a one-sided test rejects it.
        """
        _check_level(level)
        if str(name).isidentifier() and not find(name, structure(self.model).scope.kinds):
            lookup(name, self.values, "free value")  # This refuses a misspelt name, with a hint.
        if free := find(name, self.values):
            ends, messages = value_interval(self._estimate, list(self.values).index(free), level)
        else:
            expression = timeless(self.model, name)
            ends, messages = expression_interval(self._estimate, expression, level, f"{name!s:.80}")
        self._warn(messages)
        return ends

    def _warn(self, messages: Iterable[str]) -> None:
        """Issue the warnings that `fit` has not issued already."""
        for message in (*messages, *search_warnings(self._estimate)):
            if not any(message in given for given in self.warnings):
                warnings.warn(message, FracepiWarning, stacklevel=3)

    def to_frame(self, level: float = _LEVEL) -> pandas.DataFrame:
        """Give a row for each free value, with its estimate and its interval."""
        import pandas

        rows = [(value, *self.interval(name, level)) for name, value in self.values.items()]
        return pandas.DataFrame(rows, list(self.values), ["estimate", "low", "high"])

    def predict(self, times: Any, of: Any = None) -> pandas.Series:
        """Give the fitted model's values, within the data or beyond them.

        Parameters
        ----------
        times
            Dates or day numbers, as in the data. For dated data, numbers are days since `start`.
        of
            An expression or an `Increase`. The default is the fitted one, if there is just one.

        Notes
        -----
        The times of an `Increase` are dated as the data are, by the first or the last days of
        their periods. The data's own times keep their periods. Otherwise each period reaches to
        the neighbouring time, and the outermost is as long as the one beside it. The increase for
        t = 0 is NaN, because its period begins before the model does.
        """
        import pandas

        series, index, rows = self._requested(times, of)
        self._warn(varying_factor(series, self.model))
        run = self._estimate.likelihood.run(self._estimate.best.point, series.times[-1])
        return pandas.Series(
            np.append(series.expected(run), np.nan)[rows], index, name=str(series.key)
        )

    def band(self, times: Any, of: Any = None, level: float = _LEVEL) -> pandas.DataFrame:
        """Give a confidence band for what `predict` gives, as the columns ``low`` and ``high``.

        At each time it is the profile-likelihood interval of the curve. It is not a range for new
        counts, which also scatter about the curve.
        """
        import pandas

        if isinstance(of, float):
            raise InputError(f"`of` is what to predict, not a number. Did you mean level={of}?")
        _check_level(level)
        series, index, rows = self._requested(times, of)
        edges, messages = curve_band(self._estimate, series, level)
        self._warn(messages + varying_factor(series, self.model))
        return pandas.DataFrame(edges, ["low", "high"]).T.reindex(rows).set_axis(index)

    def _requested(self, times: Any, of: Any) -> tuple[Observed, pandas.Index, Any]:
        """Check a request for predictions.

        Returns
        -------
        series
            What is predicted, at each distinct time in order.
        index, rows
            The index of the result, and each entry's position in the series, or −1 if it has none.
        """
        import pandas

        series = self._estimate.likelihood.series
        if of is None and len(series) > 1:
            keys = " or ".join(f"of={one.key!r}" for one in series)
            raise InputError(f"Several series were fitted. Say which to predict: {keys}.")
        if isinstance(times, pandas.Series) or not np.size(times) or np.ndim(times) > 1:
            raise InputError(
                "Give one or more times, in a flat list. For a Series, pass its .index."
            )
        key, index = series[0].key if of is None else of, as_index(times, "Predictions")
        if has_dates(index) and not self._is_dated:
            raise InputError("The data have day numbers, so give day numbers, not dates.")
        origin = 0.0 if self._is_dated and not has_dates(index) else self.start
        days, rows = np.unique(days_since(origin, index), return_inverse=True)
        since = None
        if isinstance(key, Increase):
            alike = [one for one in series if str(one.key) == str(key)] or series
            dating = alike[0].dating
            if key.dated == "end" or isinstance(times, pandas.PeriodIndex):
                dating = Dating()
            elif key.dated:
                dating = dating._replace(by_first_day=True)
            listed = np.unique(np.concatenate([one.listed for one in alike]))
            since, days = covered(days, dating, listed, self.start if dating.unit else origin)
            rows = np.where(np.isnan(since[rows]), -1, rows)
            since = np.nan_to_num(since)
        check_started(origin, days)
        requested = Observed(key, expression_of(key, self.model), days, since)
        # The caller's own index is returned, so that the result aligns with the caller's data.
        return requested, times if isinstance(times, pandas.Index) else index, rows

    @property
    def _is_dated(self) -> bool:
        return not isinstance(self.start, float)

    def plot(self, ax: Axes | None = None, level: float | None = _LEVEL) -> Axes:
        """Draw each series as points, and the fitted model as a line in its `band`.

        A count and its fitted value are drawn at the count's date in the data.
        With `level=None` there is no band, which saves about as long as the fit took.
        """
        from matplotlib.dates import ConciseDateFormatter

        likelihood = self._estimate.likelihood
        ax, run = plotting.new_axes(ax), likelihood.run(self._estimate.best.point)
        for one in likelihood.series:
            curve, name, drawn = one, plotting.label(str(one.key)), len(ax.lines) // 2
            if one.since is None:
                times = np.linspace(*run.t_span, _CURVE_POINTS)
                times = times[np.isfinite(along(run, one.expression, times))]
                curve = one._replace(times=times, labels=times)
            clock, dashes = time_at(self.start, curve.labels), plotting.dashes(drawn)
            (line,) = ax.plot(clock, curve.expected(run), label=f"{name}, fitted", ls=dashes)
            color, marker = line.get_color(), plotting.MARKERS[drawn % len(plotting.MARKERS)]
            points = time_at(self.start, one.labels), one.counts
            ax.plot(*points, marker, color=color, ms=4, alpha=0.6, label=f"{name}, observed")
            if level is not None:
                _check_level(level)
                edges, messages = curve_band(self._estimate, curve, level)
                self._warn(messages)
                label = f"{name}, {100 * level:g}% band"
                ax.fill_between(clock, *edges, color=color, alpha=0.18, lw=0, label=label)
        if self._is_dated:
            ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.set_xlabel(ax.get_xlabel() or ("date" if self._is_dated else "time"))
        ax.set_ylabel(ax.get_ylabel() or "count")
        ax.legend(handlelength=plotting.HANDLE)
        return ax

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        heading = (
            f"Fit to {self.observations} observations with {self.noise} noise: "
            f"RMSE {self.rmse:.4g}, AIC {self.aic:.1f}"
        )
        return heading, [
            (f"initial {name}" if name in self.model.initial else name, f"{value:.4g}")
            for name, value in self.values.items()
        ]

    def __repr__(self) -> str:
        heading, rows = self._summary()
        width = max(len(name) for name, _ in rows)
        lines = [f"  {name:<{width}}  {value}" for name, value in rows]
        return "\n".join([heading, *lines, *self.warnings])

    def _repr_html_(self) -> str:
        heading, rows = self._summary()
        body = "".join(
            f"<tr><th>{_escaped(name)}</th><td>{value}</td></tr>" for name, value in rows
        )
        notes = "".join(f"<p>{_escaped(message)}</p>" for message in self.warnings)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p><table class="dataframe">'
            f"<thead><tr><th></th><th>estimate</th></tr></thead><tbody>{body}</tbody></table>"
            f"{notes}</div>"
        )


def _check_level(level: Any) -> None:
    if not 0.5 < finite(level, "level") < 1:
        raise InputError(f"level must be above 0.5 and below 1, as 0.95 is, not {level}.")


def _escaped(text: str) -> str:
    """Give text as HTML. A dollar sign alone in its element cannot open a formula."""
    return html.escape(text).replace("$", "<span>$</span>")
