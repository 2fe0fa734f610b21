"""Breakpoints: the times at which a rate jumps, has a kink or changes abruptly.

The solver's steps end on every breakpoint. They come from *switching functions*, which are zero
where a condition in a rate changes; from tables; from abrupt transitions in smooth functions of
time; and from the propagation of all these through the delays.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..errors import InputError
from ..kernels.arrays import Floats
from ..kernels.system import SAME_TIME
from ..kernels.transitions import locate_transitions
from ..model import Model, cached
from ..model.expressions import TIME, names_in, value_of
from .codegen import compiled, parameter_rows, reads_state
from .events import SampledCurve

#: Each pass through a delay smooths a discontinuity by the order. Past this power of (t − t₀),
#: error control copes with it more cheaply than a breakpoint does.
SMOOTH_ENOUGH = 6.0
#: Several delays multiply the propagated discontinuities. Past this many, the weaker ones are left
#: to error control.
MAX_PROPAGATED = 2000
#: A function of time is sampled in this many cells over the span, and in no fewer than this many
#: between two breakpoints.
SPAN_CELLS, SEGMENT_CELLS = 4096, 128
#: Sampling is refined until each turning point has this many cells, or there are this many in all.
CELLS_PER_TURN, MAX_SAMPLES = 12, 2**23
#: This many segments are sampled together.
SEGMENTS_PER_CURVE = 4096
#: Multiples of this number, modulo 1, shift the samples so that no period can hide between them.
GOLDEN_RATIO = 0.6180339887498949
#: A level that counts 0 as below it.
JUST_ABOVE_ZERO = 1e-300
#: A step sees nothing before its first stage, 2% of the way along. So that it cannot miss the tail
#: of a brief event, the gaps between breakpoints grow by no more than this factor.
GAP_GROWTH = 16
_CORNERS = sympy.Piecewise, sympy.Abs, sympy.Max, sympy.Min, sympy.floor
#: In a function of time alone, an undefined function is a table.
_NOT_DIFFERENTIABLE = *_CORNERS, sympy.gamma, AppliedUndef


@dataclass(frozen=True, eq=False)
class Switches:
    """What can make some expressions jump, have a kink or change abruptly."""

    explicit: list[sympy.Expr]  # The times that have a closed form, those of tables aside.
    implicit: dict[sympy.Expr, sympy.Expr]  # Each other switching function's node, innermost first.
    forcings: set[sympy.Expr]  # Smooth functions of time, which may hold a transition.
    table_times: list[float]
    names: set[str]  # The names on which the times depend.
    on_state: bool  # Whether there are more switches, at times that only the run can tell.
    mixes_time_and_state: bool  # Whether one function takes both.


def find_switches(model: Model, expressions: Iterable[sympy.Expr]) -> Switches:
    key = tuple(expressions)
    return cached(model, "switches in time", key, lambda: _find_switches(model, sympy.Tuple(*key)))


def _find_switches(model: Model, expressions: sympy.Tuple) -> Switches:
    nodes = dict.fromkeys(sympy.postorder_traversal(expressions))
    # The compartments and their delayed values, including any that the model itself does not use.
    state = frozenset(node for node in nodes if getattr(node, "name", None) in model.initial)
    timed = {TIME}  # The nodes that read the time itself, as a delayed compartment does not.
    table_times: list[float] = []
    explicit, implicit, on_state, mixed = [], {}, False, False
    for node in nodes:
        if not timed.isdisjoint(node.args) and node not in state:
            timed.add(node)
        for switch in _switching_functions(node):
            if reads_state(switch, state):
                on_state = True
            elif switch.has(TIME):
                if _is_linear(switch):
                    explicit.append(-switch.subs(TIME, 0) / switch.diff(TIME))
                else:
                    implicit[switch] = node
        if node not in timed or _only_combines(node):
            continue
        if reads_state(node, state):
            on_state = mixed = True
        elif isinstance(node, AppliedUndef):
            table_times.extend(model.tables[node.name].times)
    forcings = set(_forcings(expressions, timed, state))
    names = names_in(sympy.Tuple(*explicit, *implicit, *forcings))
    return Switches(explicit, implicit, forcings, table_times, names, on_state, mixed)


def _is_linear(expression: sympy.Expr) -> bool:
    """Tell whether a function of time alone has a constant derivative."""
    return not (expression.has(*_NOT_DIFFERENTIABLE) or expression.diff(TIME).has(TIME))


def _switching_functions(node: sympy.Basic) -> list[sympy.Expr]:
    """Give the functions that are zero where a node jumps, has a kink or may peak sharply."""
    if node.is_Relational or isinstance(node, sympy.Max | sympy.Min):
        return [left - right for left, right in itertools.combinations(node.args, 2)]
    if isinstance(node, sympy.floor):
        return [sympy.sin(sympy.pi * node.args[0], evaluate=False)]
    if isinstance(node, sympy.exp | sympy.Pow) and not node.exp.is_Integer:
        # A bell or a cusp, as in exp(−((t − 50)/0.001)^2), may be too narrow for any sampling.
        return [part.diff(TIME) for part in node.args if not part.has(*_NOT_DIFFERENTIABLE)]
    return [node.args[0]] if isinstance(node, sympy.Abs) else []


def _only_combines(node: sympy.Basic) -> bool:
    """Tell whether a node only combines its parts, and so does nothing briefer than they do."""
    if not isinstance(node, sympy.Expr):
        return not node.is_Relational
    return bool(node.is_Atom or node.is_Add or node.is_Mul or node.is_Piecewise)


def _forcings(
    node: sympy.Basic, timed: set[sympy.Basic], state: frozenset[sympy.Expr]
) -> Iterator[sympy.Expr]:
    """Give the smooth functions of time alone, part by part, so that none hides a smaller one."""
    if node not in timed or node.is_Relational:
        return
    if node.is_Mul:
        factors = [part for part in node.args if part in timed and not reads_state(part, state)]
        if len(factors) > 1:
            yield sympy.Mul(*factors)
    elif not (_only_combines(node) or isinstance(node, _CORNERS) or reads_state(node, state)):
        is_wave = isinstance(node, sympy.sin | sympy.cos) and node.args[0].is_polynomial(TIME)
        if not (is_wave or isinstance(node, AppliedUndef)):
            yield node
        if node.count(TIME) == 1:
            return
    for part in node.args:
        yield from _forcings(part, timed, state)


def switch_times(
    model: Model, switches: Switches, start: float, end: float
) -> tuple[list[float], str]:
    """Give the start, the breakpoints after it and the end, and name what makes most of them."""
    key = switches, start, end, *map(model.parameters.get, switches.names)
    return cached(model, "switch times", key, lambda: _switch_times(model, switches, start, end))


def _switch_times(
    model: Model, switches: Switches, start: float, end: float
) -> tuple[list[float], str]:
    if start == end:  # The span of a run whose order is out of range from the start.
        return [start, end], ""
    explicit = [value_of(time, model.parameters) for time in switches.explicit]
    times = _joined([start, end], explicit + switches.table_times)
    busiest, most = "a table", len(times)
    for switch, node in switches.implicit.items():
        roots = _as_decimals(_switch_roots(model, node, switch, times))
        times = _joined(times, roots)
        if len(roots) > most:
            busiest, most = str(node), len(roots)
    transitions, parameters = [], parameter_rows([model])[0]
    for forcing in switches.forcings:
        function = compiled(model, [forcing])
        for (a, b), cells in zip(
            itertools.pairwise(times), _segment_cells(times, SPAN_CELLS), strict=True
        ):
            work = np.empty((3, cells))
            count = locate_transitions(function.address, parameters, a, b, a > start, work)
            transitions += work[0, :count].tolist()
    return _joined(times, transitions), busiest


def _switch_roots(model: Model, node: sympy.Expr, switch: sympy.Expr, times: list[float]) -> Floats:
    """Give the zeros of a node's switching function, which is smooth between the `times`."""
    if isinstance(node, sympy.floor) and _is_linear(node.args[0]):
        # These jumps are evenly spaced. To search for those of t % 3e-4 over 100 days takes 3 s.
        start, end, values = times[0], times[-1], model.parameters
        first, last = (value_of(node.args[0], {**values, TIME.name: t}) for t in (start, end))
        if abs(last - first) < MAX_SAMPLES / CELLS_PER_TURN:
            levels = np.arange(math.floor(min(first, last)) + 1, max(first, last))
            return start + (levels - first) / (last - first) * (end - start)
    roots: list[Floats] = []
    for curve in sampled_curves(model, node, switch, times, SPAN_CELLS):
        # A condition that holds for an instant must not be decided at that instant, so a switching
        # function that touches zero makes a breakpoint too.
        before, _, touches = curve.crossings(JUST_ABOVE_ZERO)
        roots += before, touches
    return np.concatenate(roots)


def _segment_cells(times: list[float] | Floats, span_cells: int) -> np.ndarray:
    """Give the number of cells in which to sample each segment between the times."""
    fractions = np.diff(times) / np.ptp(times)
    return np.maximum(np.ceil(fractions * span_cells), SEGMENT_CELLS).astype(int)


def sampled_curves(
    model: Model, node: sympy.Expr, expression: sympy.Expr, times: list[float], span_cells: int = 0
) -> Iterator[SampledCurve]:
    """Sample a function of time that is smooth between the `times`, some segments at a time.

    Where it is undefined, it counts as negative. An error names the `node` that it comes from.
    """
    generated, parameters = compiled(model, [expression]), parameter_rows([model])[0]
    ends = np.array(times)
    middles = (ends[1:] + ends[:-1]) / 2

    def function(points: Floats) -> Floats:
        sides = middles[np.searchsorted(ends[1:-1], points)]
        return np.fmax(generated(points, parameters, sides).ravel(), -1e300)

    for first in range(0, len(middles), SEGMENTS_PER_CURVE):
        knots = ends[first : first + SEGMENTS_PER_CURVE + 1]
        cells = _segment_cells(knots, span_cells)
        while cells.sum() <= MAX_SAMPLES:
            k = np.arange(cells.sum())
            inside = np.interp(k + k * k * GOLDEN_RATIO % 1 / 2, np.cumsum([0, *cells]), knots)
            points = np.unique(np.hstack([inside, knots, np.nextafter(knots[1:-1], np.inf)]))
            curve = SampledCurve(function, points, function(points))
            turns, _ = np.histogram(curve.turning_times(), knots)
            is_coarse = turns * CELLS_PER_TURN > cells
            if not is_coarse.any():
                yield curve
                break
            cells[is_coarse] *= 4
        else:
            raise InputError(
                f"{node} changes too often between t = {knots[0]:g} and {knots[-1]:g} to find "
                f"where it switches: more than {turns.sum():,} times. Shorten the span, or replace "
                "it by its mean."
            )


def _as_decimals(roots: Floats) -> Floats:
    """Make each root that is a short decimal, but for rounding error, exactly that decimal."""
    # Keep twelve significant digits of the largest root.
    short = roots.round(12 - math.ceil(math.log10(abs(roots).max(initial=1))))
    return np.where(abs(short - roots) <= SAME_TIME / 8 * abs(roots), short, roots)


def _joined(times: list[float], more: list[float] | Floats) -> list[float]:
    """Add to sorted times those of `more` that are between their ends."""
    start, end = times[0], times[-1]
    every = _distinct(np.append(times, more), start, end)
    return [start, *every[1:-1].tolist(), end]


def _distinct(times: Floats, start: float, end: float) -> Floats:
    """Sort the times from start to end, and keep the first of any that differ by rounding alone."""
    times = np.sort(times[(start <= times) & (times <= end)])
    if len(times) < 2:
        return times
    is_apart = times[1:] - times[:-1] > SAME_TIME / 4 * (abs(start) + abs(times[1:]))
    return times[np.concatenate(([True], is_apart))]


def _graded(times: list[float]) -> list[float]:
    """Add times wherever a long gap follows a short one."""
    graded = times[:2]
    for time in times[2:]:
        while (
            2 * (added := graded[-1] + GAP_GROWTH * (graded[-1] - graded[-2])) < graded[-1] + time
        ):
            graded.append(added)
        graded.append(time)
    return graded


def all_breakpoints(
    own: list[float], earlier: list[float], delays: Floats, smoothing: float
) -> Floats:
    """Give the span's `own` breakpoints and those that the delays propagate.

    `earlier` holds the history's breakpoints. Each pass through a delay makes a discontinuity
    smoother by a power `smoothing` of the time.
    """
    start, end, delays = own[0], own[-1], delays[delays > 0]
    graded = _graded(own[1:])
    propagated: list[Floats] = []
    front: list[float] | Floats = _graded([*earlier, start]) + graded
    budget = MAX_PROPAGATED + len(front) * len(delays)
    while len(propagated) * smoothing < SMOOTH_ENOUGH:
        front = _distinct(np.add.outer(front, delays), start, end)
        budget -= len(front)
        if budget < 0 or not len(front):
            break
        propagated.append(front)
    times = _distinct(np.concatenate([[start], graded, *propagated]), start, end)
    # Where a propagated time all but meets one of the span's own, the latter is kept.
    times[np.searchsorted(times, own, side="right") - 1] = own
    times[0] = start
    return times if len(times) > 1 else np.array([start, end])


def delayed_breakpoints(times: Floats, delays: Floats) -> Floats:
    """Give each segment's start less each delay, made exactly a breakpoint where it nearly is."""
    if not len(delays):
        return np.empty((len(times) - 1, 0))
    sources = times[:-1, None] - delays
    slack = SAME_TIME / 2 * (abs(times[0]) + np.abs(times[:-1, None]))
    nearest = times[np.searchsorted(times, sources - slack)]
    return np.where(nearest <= sources + slack, nearest, sources)
