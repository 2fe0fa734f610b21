"""Profile-likelihood intervals of a free value, of an expression, and of a curve at each time.

All three are extremes over a `Region`. Each function also gives the warnings that its result needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from ..kernels.arrays import Floats
from ..model import initial_formulas
from ..model.expressions import names_in, value_of
from ..names import UnknownName
from ..solver.solution import Solution
from .estimate import Estimate
from .likelihood import moved
from .observations import Observed
from .region import SIGNS, WELL_INSIDE, End, Region

#: An expression in one free value is evaluated at this many points of that value's interval.
LINE_POINTS = 400
#: Near a pole, an expression grows more than tenfold between these distances from it.
POLE_DISTANCES = (1e-4, 1e-8)
#: Two times of a band use one search if their errors are this well correlated. That can narrow
#: the band by 1%.
CORRELATED = 0.99
#: This many times, evenly spread, have searches of their own whatever their correlation.
OWN_SEARCHES = 4
#: A standard error below this fraction of the curve's largest value is the solver's error.
SOLVER_NOISE = 1e-8
#: The two ends of a region's first quantity.
ENDS = ((0, 0), (1, 0))
#: The first step along a profile and the shortest, in standard errors.
FIRST_PROFILE_STEP, SHORTEST_PROFILE_STEP = 0.1, 1e-3
STILL_MOVING = (
    "The search for the ends was still moving when it stopped, so they may be too near. Narrow the "
    "bounds, or free fewer values."
)

Interval = tuple[tuple[float, float], list[str]]  # the ends, and any warnings about them


def value_interval(estimate: Estimate, index: int, level: float, thorough: bool = True) -> Interval:
    """Give the interval of one free value, with the reason, if any, why it is not identified."""
    unknowns = estimate.unknowns
    ends = unknowns.values(_end_points(estimate, index, level, thorough))[:, index]
    name, bounds = unknowns.names[index], unknowns.bounds[index]
    messages = []
    if estimate.flat[index]:
        messages.append(
            f"{name!r} is not identified: it has no effect on the fitted series, or other free "
            "values can undo its effect. Fix one of them, or fit another series too."
        )
    elif all(ends == bounds):
        messages.append(
            f"{name!r} is not identified: the data allow both of its bounds, {bounds[0]:g} and "
            f"{bounds[1]:g}. Widen them, fix it at a known value, or add data."
        )
    else:
        for side in np.flatnonzero(ends == unknowns.imposed_bounds[:, index]):
            is_on_bound = unknowns.values(estimate.best.point)[index] == ends[side]
            what = "estimate is on" if is_on_bound else "interval reaches"
            messages.append(
                f"{name!r} is not identified within its bounds: its {what} the "
                f"{'upper' if side else 'lower'} bound, {ends[side]:g}. Widen the bounds, fix it "
                "at a known value, or add data."
            )
    if thorough and (index, level, thorough) in estimate.unconverged:
        messages.append(STILL_MOVING)
    return tuple(ends.tolist()), messages


def _end_points(estimate: Estimate, index: int, level: float, thorough: bool = False) -> Floats:
    """Give the two points of the region at which a free value is least and greatest.

    They are local extremes. A `thorough` search is repeated from the far points of the region.
    """
    key = index, level, thorough
    if key not in estimate.end_points:
        order = index if estimate.unknowns.may_be_order_one[index] else None
        starts = _far_points(estimate, level, estimate.errors.argmax(), index) if thorough else []
        region = Region(estimate, level, lambda _, point: point[index], starts, order=order)
        for end in ENDS:
            if not _reaches_end(region, end, index):
                estimate.unconverged |= {key}
        estimate.end_points[key] = np.array([region.end_point(end) for end in ENDS])
    return estimate.end_points[key]


def _reaches_end(region: Region, end: End, index: int) -> bool:
    """Find one end of a free value's interval, and say whether the search reached it.

    An end lies on a bound or on the edge of the region. The search may stop well inside, beside
    points at which the model fails. The value is then moved on in steps, and the others are fitted
    again at each. The step doubles while the test accepts the new fit, and otherwise shrinks.
    """
    side, _ = end

    def is_on_bound() -> bool:
        return region.end_point(end)[index] == region.bounds[side][index]

    region.converged, step = True, FIRST_PROFILE_STEP
    if not is_on_bound():
        region.extreme(end)
    while not is_on_bound() and (last := region.farthest(end)).slack > WELL_INSIDE:
        if step < SHORTEST_PROFILE_STEP:
            return False
        coordinate = last.point[index] + SIGNS[side] * step * region.estimate.errors[index]
        refitted = region.likelihood.maximise(moved(last.point, index, coordinate), [index])
        region.try_point(refitted.point)
        step *= 0.25 if region.farthest(end) is last else 2
        region.converged = True
    return region.converged or is_on_bound()


def _far_points(estimate: Estimate, level: float, *others: Any) -> list[Floats]:
    """Give points in the arms of the region: the ends of the suspect values and of `others`."""
    indices = sorted({*estimate.suspects(), *others})
    return [point for index in indices for point in _end_points(estimate, index, level)]


def _convergence(region: Region) -> list[str]:
    return [] if region.converged else [STILL_MOVING]


def curve_band(estimate: Estimate, series: Observed, level: float) -> tuple[Floats, list[str]]:
    """Give a row of the least values of a series at its times, and a row of the greatest."""
    starts = _far_points(estimate, level)
    region = Region(estimate, level, lambda run, _: series.expected(run), starts, series.times[-1])
    for end in _ends_to_search(region):
        region.extreme(end)
        # Near a peak whose time is uncertain, the highest curve lies inside the region.
        for point in np.linspace(region.centre.point, region.farthest(end).point, 5)[1:-1]:
            region.try_point(point)
    negated_low, high = np.max([trial.values for trial in region.accepted], axis=0)
    return np.array([-negated_low, high]), _convergence(region)


def _ends_to_search(region: Region) -> list[End]:
    """Choose times of a curve, so that the error at any other is correlated with one of theirs."""
    (moving,) = np.nonzero(region.errors > SOLVER_NOISE * region.centre.values.max())
    if not len(moving):
        return []
    directions = region.directions[moving] / region.errors[moving, None]
    chosen = sorted({round(k) for k in np.linspace(0, len(moving) - 1, OWN_SEARCHES)}, reverse=True)
    while (closest := np.abs(directions @ directions[chosen].T).max(axis=1)).min() < CORRELATED:
        chosen.append(closest.argmin())
    return [(side, time) for time in moving[chosen] for side in (0, 1)]


def expression_interval(
    estimate: Estimate, expression: sympy.Expr, level: float, name: str
) -> Interval:
    """Give the interval of an expression, which `name` stands for in messages."""
    if not _free_in(estimate, expression):
        raise UnknownName(
            f"{name} depends on no free value, so it has no interval. "
            f"The free values are: {', '.join(estimate.unknowns.names)}."
        )
    if not math.isnan(_value_at(estimate, expression, estimate.best.point)):
        return _finite_interval(estimate, expression, level, name)
    # The estimate may be infinite, as beta/gamma is where gamma is 0. Its reciprocal is then 0.
    reciprocal = 1 / sympy.together(expression)
    if _value_at(estimate, reciprocal, estimate.best.point) != 0:
        raise InputError(
            f"{name} is not a finite real number at the estimates. Look for a division by zero, "
            "or a root or log of a negative number."
        )
    (low, high), messages = _finite_interval(estimate, reciprocal, level, name)
    ends = 1 / high if high > 0 == low else -math.inf, 1 / low if low < 0 == high else math.inf
    return ends, messages


def _free_in(estimate: Estimate, expression: sympy.Expr) -> list[int]:
    """Give the free values on which an expression depends, directly or by an initial value."""
    used, formulas = names_in(expression), initial_formulas(estimate.unknowns.model)
    used.update(*(names_in(formula) for name, formula in formulas.items() if name in used))
    return [k for k, name in enumerate(estimate.unknowns.names) if name in used]


def _value_at(estimate: Estimate, expression: sympy.Expr, point: Floats) -> float:
    model = estimate.unknowns.model_at(point)
    return value_of(expression, {**model.parameters, **model.initial})


def _finite_interval(
    estimate: Estimate, expression: sympy.Expr, level: float, name: str
) -> Interval:
    """Give the interval of an expression that is finite at the estimate.

    An expression in one free value is evaluated along that value's interval. Any other needs a
    search of the region, and so does one that is not finite all along that interval.
    """
    divisors = _doubtful_divisors(estimate, expression)
    first, *others = _free_in(estimate, expression)
    if not others:  # The free value's own interval has the correction at order 1.
        _, messages = value_interval(estimate, first, level)
        low, high = _end_points(estimate, first, level, thorough=True)
        points = list(np.linspace(low, high, LINE_POINTS))
        values = [_value_at(estimate, expression, point) for point in points]
    if others or np.isnan(values).any():

        def quantities(run: Solution, _: Floats) -> list[float]:
            return [run.model.evaluate(part) for part in (expression, *divisors)]

        starts = _far_points(estimate, level, estimate.errors.argmax())
        is_polynomial = expression.is_polynomial()
        region = Region(estimate, level, quantities, starts, may_be_infinite=not is_polynomial)
        for k in range(1, len(divisors) + 1):  # Find out whether each divisor can change its sign.
            side_towards_zero = region.centre.values[:, k].argmin()
            region.extreme((side_towards_zero, k))
        region.converged = True
        values = [-region.extreme(ENDS[0]), region.extreme(ENDS[1])]
        points = [trial.point for trial in region.accepted]
        messages = [*_truncation(region, name), *_convergence(region)]
    for divisor in divisors:
        values += _poles(estimate, expression, divisor, points)
    ends = min(values), max(values)
    return ends, [] if np.isinf(ends).all() else messages


def _truncation(region: Region, name: str) -> Iterator[str]:
    """Yield a warning if a bound of the search, and not the data, sets an end of the interval."""
    unknowns = region.estimate.unknowns
    # A value that has no effect on the data matters only if the bounds alone limit the expression.
    move = region.axes @ region.directions[0]
    is_loose = np.linalg.norm(region.least_curvature * move) > region.errors[0] / 2
    for end in ENDS:
        values = unknowns.values(region.end_point(end))
        for _, k in np.argwhere(values == unknowns.imposed_bounds):
            if is_loose or not region.estimate.flat[k]:
                yield (
                    f"The interval of {name} is cut short where {unknowns.names[k]!r} reaches "
                    f"its bound, {values[k]:g}. Widen the bounds, or add data."
                )
                return


def _doubtful_divisors(estimate: Estimate, expression: sympy.Expr) -> list[sympy.Expr]:
    """Give what an expression divides by, if the bounds may let that change its sign."""
    unknowns = estimate.unknowns
    least = {**unknowns.model.parameters, **unknowns.named_values(unknowns.low)}
    signs = {sympy.Symbol(n): sympy.Dummy(positive=True) for n, v in least.items() if v >= 0}
    bases = {power.base for power in expression.atoms(sympy.Pow) if power.exp.is_negative}
    doubtful = (b for b in bases if _free_in(estimate, b) and not b.xreplace(signs).is_positive)
    return sorted(doubtful, key=str)


def _poles(
    estimate: Estimate, expression: sympy.Expr, divisor: sympy.Expr, points: list[Floats]
) -> Iterator[float]:
    """Yield the infinite limits of an expression where a divisor passes 0 between the points."""
    from scipy.optimize import brentq

    values = [_value_at(estimate, divisor, point) for point in points]
    if not min(values) < 0 < max(values):
        return
    below, above = points[np.argmin(values)], points[np.argmax(values)]

    def along_line(part: sympy.Expr, position: float) -> float:
        return _value_at(estimate, part, below + position * (above - below))

    zero = brentq(lambda position: np.nan_to_num(along_line(divisor, position)), 0, 1)
    for sign in SIGNS:
        near, nearer = (along_line(expression, zero + sign * step) for step in POLE_DISTANCES)
        if abs(nearer) > 10 * abs(near):  # (exp(x) - 1)/x has no pole.
            yield math.copysign(math.inf, nearer)
