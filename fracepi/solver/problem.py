"""A checked request to solve, in the form that every method starts from."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from .. import operators
from ..errors import InputError
from ..kernels.arrays import Integers
from ..kernels.dense import Trajectory
from ..kernels.system import FINISHED, ORDER_SLACK, CompiledSystem
from ..model import Model, cached, structure
from ..model.expressions import names_in, value_of
from ..operators.composite import all_pieces
from .breakpoints import JUST_ABOVE_ZERO, Switches, find_switches, sampled_curves, switch_times
from .codegen import Compiled, compiled, parameter_rows
from .events import SampledCurve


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
    model = models[0]
    code = cached(model, "generated", None, lambda: _generate(model))
    # Keeping the pieces halves the time of a solve with a varying order, if only the rates change.
    names = cached(model, "operator's names", all_pieces(operator), lambda: _names(model, operator))
    key = operator, start, end, *map(model.parameters.get, names)
    pieces = cached(model, "pieces", key, lambda: _span_pieces(model, operator, start, end))
    end = pieces[-1].end
    if len(models) > 1:
        shared = names.union(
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


def _names(model: Model, operator: operators.Operator) -> set[str]:
    """Give the parameters on which the operator may depend."""
    try:
        return operators.parameters_used(operator, model)
    except InputError:  # `_span_pieces` names the field at fault, if the span reaches its piece.
        return set(model.parameters)


def _span_pieces(
    model: Model, operator: operators.Operator, start: float, end: float
) -> list[SpanPiece]:
    """Divide the span among the operators in force, up to where an order leaves (0, 1]."""
    pieces, in_force = [], dict(operators.pieces(operator, model, start, end))
    for begins, ends in itertools.pairwise([*in_force, end]):
        pieces.append(_span_piece(model, in_force[begins], begins, ends))
        if pieces[-1].bad_order is not None:
            break
    return pieces


def _span_piece(
    model: Model, operator: operators.PlainOperator, start: float, end: float
) -> SpanPiece:
    """Give the piece of one operator, cut short where an order leaves (0, 1]."""
    declared = operator.declare(model)
    orders, times = declared.orders, [start, end]
    instant = declared.instantaneous_weight
    lowest = min((order for order in orders if isinstance(order, float)), default=1.0)
    varying = dict.fromkeys(order for order in orders if not isinstance(order, float))
    function = bad_order = None
    if varying:
        # Constant orders are filled in by the kernels, so that a new value compiles nothing.
        function = compiled(
            model, [order if order in varying else sympy.S.Zero for order in orders]
        )
        times, _ = switch_times(model, find_switches(model, varying), start, end)
    for order in varying:
        for curve in sampled_curves(model, order, order, times):
            lowest = min(lowest, curve.values.min())
            if (last := _last_in_range(curve)) < end:
                end, bad_order = last, orders.index(order)
    times = [*(time for time in times if time < end), end]
    return SpanPiece(start, end, operator, declared, instant, function, times, lowest, bad_order)


def _last_in_range(order: SampledCurve) -> float:
    """Give the last time before an order first leaves (0, 1], or infinity."""
    if not 0 < order.values[0] <= 1 + ORDER_SLACK:
        return float(order.times[0])
    falls, rises = order.crossings(JUST_ABOVE_ZERO), order.crossings(1 + ORDER_SLACK)
    return float(min([*falls.before, *rises.before, np.inf]))
