"""A checked request to solve, in the form that every method starts from."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from .. import operators
from ..kernels.arrays import Integers
from ..kernels.dense import Trajectory
from ..kernels.system import FINISHED, ORDER_SLACK, CompiledSystem
from ..model import Model, cached, structure
from ..model.expressions import names_in, value_of
from .breakpoints import JUST_ABOVE_ZERO, Switches, find_switches, sampled_curves, switch_times
from .codegen import Compiled, compiled, parameter_rows


class SpanPiece(NamedTuple):
    """A part of the span under one plain operator."""

    start: float
    end: float
    operator: operators.PlainOperator
    declared: operators.Declaration
    instant: float  # The largest weight c on the present rate. Unless it is 0, y jumps with f.
    order_function: Compiled | None  # Gives each compartment's order, or 0 if it is constant.
    switch_times: list[float]  # Its start, the times at which an order jumps or kinks, and its end.
    lowest_order: float
    bad_order: int | None  # A compartment whose order leaves (0, 1] at the end.

    @property
    def constant_orders(self) -> list[float]:
        """The orders as the kernels take them, with 0 where one varies."""
        return [order if isinstance(order, float) else 0.0 for order in self.declared.orders]

    @property
    def order_address(self) -> int:
        return self.order_function.address if self.order_function else 0


class Problem(NamedTuple):
    """A batch of runs that differ only in values that do not move a breakpoint."""

    model: Model  # That of the first run.
    system: CompiledSystem
    pieces: list[SpanPiece]
    start: float
    end: float  # The span's end, or the time at which an order leaves its range.
    rate_switches: Switches
    history_switches: Switches
    switch_times: list[float]  # The start, the times at which a rate switches, and the end.
    busiest_switch: str  # The part of a rate that switches most often.


class Outcome(NamedTuple):
    """How one run ended."""

    trajectory: Trajectory
    time: float
    warning: str = ""
    status: int = FINISHED  # One of the codes in `kernels.system`.
    compartment: int = 0  # The one at fault.


class _Generated(NamedTuple):
    """All that depends on a model's equations but not on its values."""

    rates: Compiled
    history: Compiled
    input_delay: Integers
    input_compartment: Integers
    rate_switches: Switches
    history_switches: Switches


def make_problem(
    models: Sequence[Model], operator: operators.Operator, start: float, end: float
) -> Problem:
    """Give the problem for the first of some copies of a model, and any that can join its batch.

    Those are the copies right after it that agree with it on every parameter that the operator,
    the delays and the switches read.
    """
    model, pieces = models[0], []
    code = cached(model, "generated", None, lambda: _generate(model))
    in_force = dict(operators.pieces(operator, model, start, end))
    for begins, ends in itertools.pairwise([*in_force, end]):
        pieces.append(_span_piece(model, in_force[begins], begins, ends))
        if pieces[-1].bad_order is not None:
            end = pieces[-1].end
            break
    if len(models) > 1:
        shared = operators.parameters_used(operator, model).union(
            *map(names_in, structure(model).delays),
            code.rate_switches.names,
            code.history_switches.names,
        )
        groups = itertools.groupby(models, lambda copy: [*map(copy.parameters.get, shared)])
        models = list(next(groups)[1])
    system = CompiledSystem(
        code.rates.address,
        code.history.address,
        parameter_rows(models),
        np.array([[*copy.initial.values()] for copy in models]),
        np.array([value_of(delay, model.parameters) for delay in structure(model).delays]),
        code.input_delay,
        code.input_compartment,
        code.rate_switches.on_state,
    )
    switches = code.rate_switches, code.history_switches
    times = switch_times(model, code.rate_switches, start, end)
    return Problem(model, system, pieces, start, end, *switches, *times)


def _generate(model: Model) -> _Generated:
    names, lags = model.compartments, structure(model).lagged.values()
    delays = structure(model).delays
    # The kernels give the history function the initial values as its inputs.
    history = [model.history.get(name, sympy.Symbol(name)) for name in names] if lags else []
    rates = list(model.equations.values())
    return _Generated(
        compiled(model, rates),
        compiled(model, history),
        np.array([-1] * len(names) + [delays.index(delay) for _, delay in lags]),
        np.array([*range(len(names)), *(names.index(name) for name, _ in lags)]),
        find_switches(model, rates),
        find_switches(model, history),
    )


def _span_piece(
    model: Model, operator: operators.PlainOperator, start: float, end: float
) -> SpanPiece:
    """Give the piece of one operator, cut short where an order leaves (0, 1]."""
    declared = operator.declare(model)
    orders, times = declared.orders, [start, end]
    if declared.integral:  # Its orders are constant.
        instant = max(declared.integral.instants)
        return SpanPiece(start, end, operator, declared, instant, None, times, min(orders), None)
    curves = dict.fromkeys(order for order in orders if not isinstance(order, float))
    lowest = min((order for order in orders if isinstance(order, float)), default=1.0)
    function = bad_order = None
    if curves:
        # Constant orders are filled in by the kernels, so that a new value compiles nothing.
        function = compiled(model, [sympy.S.Zero if isinstance(o, float) else o for o in orders])
        times = switch_times(model, find_switches(model, curves), start, end)[0]
    for curve in curves:
        last, least = _order_range(model, curve, times)
        lowest = min(lowest, least)
        if last < np.inf:
            times, bad_order = [*(time for time in times if time < last), last], orders.index(curve)
    return SpanPiece(start, times[-1], operator, declared, 0.0, function, times, lowest, bad_order)


def _order_range(model: Model, order: sympy.Expr, times: list[float]) -> tuple[float, float]:
    """Give the last time before an order first leaves (0, 1], or infinity, and its least value.

    The order is smooth between the `times`.
    """

    def search() -> tuple[float, float]:
        last, least = np.inf, 1.0
        for curve in sampled_curves(model, order, order, times):
            for bound in (JUST_ABOVE_ZERO, 1 + ORDER_SLACK):
                last = curve.crossings(bound).before.min(initial=last)
            if not 0 < curve.values[0] <= 1 + ORDER_SLACK:
                last = min(last, curve.times[0])
            least = min(least, curve.values.min())
        return float(last), least

    names = cached(model, "names", order, lambda: names_in(order))
    key = order, *times, *map(model.parameters.get, names)
    return cached(model, "order range", key, search)
