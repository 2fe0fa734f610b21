"""The solution that `solve` returns, and the values of expressions along it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.core.function import AppliedUndef

from .. import plotting
from ..errors import InputError
from ..kernels.arrays import STAGES, Floats
from ..kernels.dense import Trajectory
from ..model import Model, cached, structure
from ..model.expressions import TIME, names_in, value_of
from ..model.vectorising import vectorised
from ..names import finite
from .breakpoints import find_switches, switch_times
from .events import SampledCurve

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

#: A plot takes this many even points as well as the solver's own.
_LINE_POINTS = 600
#: A search for events also samples an expression that reads the time at this many even times, and
#: at this many from each of its breakpoints to the next.
_EVEN_TIMES, _TIMES_PER_SEGMENT = 4001, 9
#: A peak this many times larger than every sample of the expression is a pole.
_POLE_RATIO = 1e7
#: Times are interpolated in blocks of about this many values, of all compartments together.
_BLOCK_VALUES = 1_000_000


class Solution:
    """A model's trajectory, at `t` and at any other time in the span.

    Attributes
    ----------
    model
        The model that was solved.
    t_span
        The first and last times.

    Examples
    --------
    >>> import fracepi as fe
    >>> decay = fe.Model({"y": "-y"}, initial={"y": 1})
    >>> run = fe.solve(decay, (0, 2), fe.Caputo(0.7), t_eval=[0, 1, 2])
    >>> run["y"].round(4)
    array([1.    , 0.3996, 0.2632])
    >>> run(0.5).round(4)
    array([0.5458])
    """

    def __init__(
        self,
        model: Model,
        t_span: tuple[float, float],
        initial: Floats,
        trajectory: Trajectory,
        t_eval: Floats | None,
    ) -> None:
        self.model = model
        self.t_span = t_span
        self._initial = initial
        self._trajectory = trajectory
        # Filled in on first use. Python 3.11's cached_property would make threads queue for them.
        self._t = None if t_eval is None else t_eval.copy()
        self._y: Floats | None = None

    @property
    def t(self) -> Floats:
        """The times of `y`: `t_eval`, or else a scheme's nodes, or enough to draw each step."""
        if self._t is None:
            is_adaptive = self._trajectory.coefficients.shape[2] > STAGES
            self._t = self._points(STAGES if is_adaptive else 1)
        return self._t

    @property
    def y(self) -> Floats:
        """The values, as compartment × time."""
        if self._y is None:
            self._y = self._at(self.t)
        return self._y

    @property
    def mesh(self) -> Floats:
        """The times at which the solver's steps begin and end."""
        return self._points(1)

    def _points(self, per_step: int) -> Floats:
        """Give so many even times in each step, and the ends of the span."""
        anchor, offset, size = self._trajectory.steps.T
        times = anchor + (offset + np.outer(np.arange(per_step) / per_step, size))
        return np.union1d(times[times < self.t_span[1]], self.t_span)

    def _at(self, times: Floats) -> Floats:
        """Give compartment × time. Before the span, these are the initial values."""
        return self._trajectory.at(self._initial, times.flatten())

    def __getitem__(self, compartment: str) -> Floats:
        """One compartment's values at `t`."""
        return self.y[self._index(compartment)]

    def _index(self, compartment: str) -> int:
        name, names = structure(self.model).name(compartment), self.model.compartments
        if name not in names:
            raise InputError(f"{name} is not a compartment. They are {', '.join(names)}.")
        return names.index(name)

    def __call__(self, t: ArrayLike) -> Floats:
        """The compartments at one time, or compartment × time at several."""
        times = times_within(t, self.t_span, "t")
        return self._at(times).reshape(len(self._initial), *times.shape)

    def peak(self, expression: Any) -> tuple[float, float]:
        """Give the (time, value) at which an expression is largest over the whole span.

        It is found from the dense output, whatever `t_eval` was, and may be at an end of the
        span or on either side of a jump. Of equal peaks it is the first.

        Examples
        --------
        >>> import fracepi as fe
        >>> chain = fe.Model({"E": "-E", "I": "E - I"}, initial={"E": 100, "I": 0})
        >>> [round(x, 3) for x in fe.solve(chain, (0, 10)).peak("I")]
        [1.0, 36.788]
        """
        curve = self._curve(expression)
        _refuse_undefined(expression, curve.times[curve.values == np.inf])
        times, values = np.hstack([(curve.times, curve.values), curve.extrema(curve.values.max())])
        value = np.nanmax(values)
        time = times[values == value].min()
        if value > _POLE_RATIO * np.abs(curve.values).max():
            raise InputError(
                f"{expression} has no peak: it grows without bound near t = {time:g}. "
                "Look for a division by zero."
            )
        return float(time), float(value)

    def crossings(self, expression: Any, level: float | str) -> Floats:
        """Give the times at which an expression passes a level, upwards or downwards.

        A jump over the level counts. To touch it, or to start or end on it, does not.
        The level may be an expression too, such as ``"N/2"`` or another compartment.

        Examples
        --------
        >>> import fracepi as fe
        >>> chain = fe.Model({"E": "-E", "I": "E - I"}, initial={"E": 100, "I": 0})
        >>> fe.solve(chain, (0, 10)).crossings("I", 20).round(3)
        array([0.259, 2.543])
        """
        if isinstance(level, str):
            bound = expression_in(self.model, level)
            if not names_in(bound) <= self.model.parameters.keys():
                difference = expression_in(self.model, expression) - bound
                return self._curve(difference).crossings(0.0).after
            level = self.model.evaluate(bound)
        return self._curve(expression).crossings(finite(level, "The level")).after

    def _curve(self, source: Any) -> SampledCurve:
        """Sample an expression finely enough to show each of its turning points."""
        model, expression = self.model, expression_in(self.model, source)
        # A step gets twice as many points as its polynomial has terms.
        times = self._points(2 * self._trajectory.coefficients.shape[2])
        if expression.has(TIME):
            # The expression, and each history that it reads, has breakpoints of its own.
            parts = [(expression, 0.0)]
            for call in expression.atoms(AppliedUndef):
                parts.append((model.history.get(call.name, sympy.S.Zero), _delay(model, call)))
            every = [np.linspace(*self.t_span, _EVEN_TIMES)]
            for part, delay in parts:
                switches = find_switches(model, [part])
                own, _ = switch_times(model, switches, *np.subtract(self.t_span, delay))
                between = np.linspace(own[:-1], own[1:], _TIMES_PER_SEGMENT)
                every.append(np.append(times, between) + delay)
            times = np.unique(np.concatenate(every).clip(*self.t_span))
        function = partial(along, self, expression)
        values = function(times)
        if np.isnan(values[0]) and len(times) > 1:  # As D/(D + R) is, while both are empty.
            times, values = times[1:], values[1:]
        _refuse_undefined(source, times[np.isnan(values)])
        return SampledCurve(function, times, values)

    def to_frame(self) -> pandas.DataFrame:
        """A column for each compartment, indexed by `t`."""
        import pandas

        index = pandas.Index(self.t, name="t")
        return pandas.DataFrame(self.y.T, index=index, columns=list(self.model.compartments))

    def plot(
        self, ax: Axes | None = None, compartments: str | Sequence[str] | None = None, **style: Any
    ) -> Axes:
        """Draw the compartments, or those named, over the span. `style` goes to each line."""
        names = self.model.compartments
        chosen = [compartments] if isinstance(compartments, str) else compartments or names
        rows = [self._index(name) for name in chosen]
        times = np.union1d(np.linspace(*self.t_span, _LINE_POINTS), self._points(2))
        values, ax = self(times), plotting.new_axes(ax)
        for row in rows:
            label = plotting.label(names[row])
            own = plotting.line_style(len(ax.lines), {"label": label, **style})
            ax.plot(times, values[row], **own)
        ax.set_xlabel(ax.get_xlabel() or "time")
        ax.set_ylabel(ax.get_ylabel() or (label if len(rows) == 1 else "size of compartment"))
        if len(rows) <= len(plotting.PALETTE) * 2:
            ax.legend(handlelength=plotting.HANDLE)
        return ax

    def __repr__(self) -> str:
        names, (start, end) = ", ".join(self.model.compartments), self.t_span
        return f"<Solution for {names} from t = {start:g} to {end:g}>"


def times_within(given: ArrayLike, span: tuple[float, float], name: str) -> Floats:
    """Give a copy as floats, checked to lie in the span, or past an end by rounding alone."""
    try:
        if np.asarray(given).dtype.kind not in "iufO":
            raise TypeError
        times = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers, not {given!r:.60}.") from None
    start, end = span
    slack = 1e-15 * (abs(start) + abs(end))
    inside = (start - slack <= times) & (times <= end + slack)
    if np.count_nonzero(inside) < times.size:
        outside = times[~inside][0]
        raise InputError(f"{name} holds {outside}, outside the span from {start} to {end}.")
    return times


def expression_in(model: Model, source: Any) -> sympy.Expr:
    """Parse an expression, or a compartment's name, which need not be valid in an expression."""
    if not isinstance(source, str):
        return model.parse(source)
    if source in model.initial:
        return sympy.Symbol(source)
    return cached(model, "parsed", source, lambda: model.parse(source))


def along(run: Solution, expression: sympy.Expr, times: Floats) -> Floats:
    """Evaluate an expression along a solution, at a one-dimensional array of times in its span."""
    model = run.model
    if len(times) * len(model.compartments) > _BLOCK_VALUES:
        return np.concatenate([along(run, expression, half) for half in np.array_split(times, 2)])
    if expression.is_Symbol and expression.name in model.initial:
        return run._at(times)[model.compartments.index(expression.name)]
    leaves, function = cached(model, "vectorised", expression, lambda: _with_leaves(expression))
    known = {TIME.name: times, **model.parameters}
    if any(leaf.is_Symbol and leaf.name not in known for leaf in leaves):
        known.update(zip(model.compartments, run._at(times), strict=True))

    def values_of(leaf: sympy.Expr) -> Floats:
        if leaf.is_Symbol:
            return np.asarray(known[leaf.name])
        if leaf.name in model.tables:
            return model.tables[leaf.name](times)
        then = times - _delay(model, leaf)
        values = along(run, sympy.Symbol(leaf.name), then)
        if leaf.name in model.history:
            history = along(run, model.history[leaf.name], then)
            return np.where(then < run.t_span[0], history, values)
        return values

    with np.errstate(all="ignore"):
        (values,) = function(*map(values_of, leaves))
    return values + np.zeros(len(times))


def _with_leaves(expression: sympy.Expr) -> tuple[list[sympy.Expr], Callable[..., list[Floats]]]:
    """Give an expression's symbols, tables and delayed values, and a NumPy function of them."""
    leaves = list(expression.atoms(AppliedUndef, sympy.Symbol))
    return leaves, vectorised([expression], leaves)


def _delay(model: Model, lagged: sympy.Expr) -> float:
    delay = value_of(TIME - lagged.args[0], model.parameters)
    if not delay >= 0:
        raise InputError(f"The delay in {lagged} must be zero or more, not {delay:g}.")
    return delay


def _refuse_undefined(source: Any, times: Floats) -> None:
    if len(times):
        raise InputError(
            f"{source} is not a finite real number at t = {times[0]:g}. "
            "Look for a division by zero, or a root or log of a negative number."
        )
