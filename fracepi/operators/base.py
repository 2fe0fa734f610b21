"""What every operator shares: its declaration, and the reading of its orders and constants.

An operator's numbers are checked when it is created. Its expressions are checked when it meets a
model, because they may use the model's parameters.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import sympy

from ..errors import InputError
from ..model import Model, cached, structure
from ..model.arguments import resolve
from ..model.expressions import TIME, value_of
from ..model.parsing import parse
from ..model.values import is_expression
from ..names import Named, finite

#: An order this close to 1 is 1. `numpy.arange(0.5, 1.01, 0.05)` ends at 1.0000000000000004.
_ORDER_ROUNDING = 5e-13


class Form(enum.Enum):
    """The equation that a compartment obeys. Here f holds the factor Λ^(1−α)."""

    CLASSICAL = "an ordinary derivative"  # y′ = f
    INTEGRAL = "a Caputo derivative of constant order"  # y = y₀ + I^α f
    VARYING_INTEGRAL = "an integral of varying order"  # y = y₀ + I^α(t) f
    VARYING_DERIVATIVE = "a derivative of varying order"  # I^(1−α(t)) y′ = f
    HYBRID = "a proportional part"  # α q^(1−α) I^(1−α) y′ + (1−α) q^α I^(1−α) y = f
    BOUNDED = "a non-singular kernel"  # The equation of `Integral`.
    FRACTAL = "a fractal factor"  # The same, with f multiplied by β (t − t₀)^(β−1).


class Integral(NamedTuple):
    """Each compartment's c, w and p in y = y₀ + c f + w I^p f, where f is the model's own rate.

    The operator's Laplace symbol is then s^p / (c s^p + w).
    """

    instants: tuple[float, ...]
    weights: tuple[float, ...]
    powers: tuple[float, ...]


class Declaration(NamedTuple):
    """An operator at a model's values. Each text is empty, or says why a property fails.

    Attributes
    ----------
    forms, orders
        For each compartment. An order is a float if it is constant, else an expression in time.
    time_scale, q, dimension
        The forms' coefficients: Λ, q and β.
    integral
        The equation as an integral with constant coefficients, if it is one.
    no_symbol
        Why there is no Laplace symbol to test stability with. Otherwise `integral` gives it.
    drift
        Why a constant is not sent to zero, so that a zero of the rates is not a steady state.
    leak
        Why compartments below order 1 do not conserve their total, even at equal orders.
    no_minimum
        Why there is no extremum principle, so that a compartment may become negative although it
        loses nothing while it is empty.
    jumps
        Whether y itself can jump at the start, or when its order does. If not, and `integral`
        has a term c f, that term's initial value is subtracted from the equation.
    """

    forms: tuple[Form, ...]
    orders: tuple[Any, ...]
    time_scale: float = 1.0
    q: float = 1.0
    dimension: float = 1.0
    integral: Integral | None = None
    no_symbol: str = ""
    drift: str = ""
    leak: str = ""
    no_minimum: str = ""
    jumps: bool = False

    @property
    def instantaneous_weight(self) -> float:
        """The largest weight c on the present rate. Unless it is 0, y jumps wherever f does."""
        return max(self.integral.instants) if self.integral else 0.0


class PlainOperator:
    """The base of every operator but `Piecewise`.

    A subclass is a frozen dataclass with an `order` and any positive constants, and it defines
    `declare`.
    """

    order: Any

    def declare(self, model: Model) -> Declaration:
        """Say what this operator is, at the model's values."""
        raise InputError(
            f"{type(self).__name__} does not declare what it is, so it cannot be used."
        )

    def _checked(self, name: str, value: Any) -> Any:
        """Give the value to store in a field, or refuse it."""
        if name != "order":
            return checked_positive(value, name)
        if hasattr(value, "items"):
            return CompartmentOrders((str(x), checked_order(order)) for x, order in value.items())
        return checked_order(value)

    def __post_init__(self) -> None:
        vars(self).update({name: self._checked(name, value) for name, value in vars(self).items()})

    def __repr__(self) -> str:
        first, *rest = fields(self)  # type: ignore[arg-type]
        changed = (f.name for f in rest if getattr(self, f.name) != f.default)
        others = "".join(f", {name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({getattr(self, first.name)!r}{others})"


class CompartmentOrders(Named[Any]):
    """An order for each compartment. It is hashable, so that its operator is."""

    __slots__ = ()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def checked_order(value: Any, what: str = "The order") -> Any:
    """Give a number in (0, 1] as a float, which is exactly 1 if it is 1 but for rounding.

    Every constant order passes through here, however it was given. An expression is kept as it is.
    """
    if is_expression(value):
        return value
    order = finite(value, f"{what}, which lies in (0, 1],")
    if not 0 < order <= 1 + _ORDER_ROUNDING:
        raise InputError(f"{what} must be in (0, 1], not {order!r}.")
    return order if order < 1 - _ORDER_ROUNDING else 1.0


def checked_positive(value: Any, what: str) -> Any:
    """Give a positive number as a float. An expression is kept as it is."""
    if is_expression(value):
        return value
    if finite(value, what) <= 0:
        raise InputError(f"{what} must be positive, not {value}.")
    return float(value)


def parse_quantity(source: Any, model: Model, what: str) -> sympy.Expr:
    """Parse an operator's expression, once for each model."""
    rule = (
        "an operator cannot depend on the state or on a table. Use numbers, parameters and, in an "
        "order, t."
    )
    return cached(
        model,
        "operator expressions",
        source,
        lambda: parse(source, structure(model).scope, what, ("time", "parameter"), rule),
    )


def constant_value(
    source: Any, model: Model, what: str, check: Callable[[float, str], float] = checked_positive
) -> Any:
    """Give the value of an operator's quantity that must not depend on time.

    An expression is evaluated and then passed to `check`. Anything else is given as it is, because
    it was checked when the operator was made.
    """
    if not is_expression(source):
        return source
    expression = parse_quantity(source, model, what)
    if expression.has(TIME):
        raise InputError(f"In {what}: {source} depends on t, but it must be constant.")
    return check(value_of(expression, model.parameters), f"In {what}: {source}")


def compartment_orders(written: Any, model: Model) -> tuple[Any, ...]:
    """Give each compartment's order: a float if it is constant, else an expression in time."""
    if not isinstance(written, CompartmentOrders):
        return (_order_at_values(written, model),) * len(model.compartments)
    given = resolve(written, model.compartments, "order", "compartment")
    return tuple(_order_at_values(given.get(name, 1.0), model) for name in model.compartments)


def _order_at_values(order: Any, model: Model) -> float | sympy.Expr:
    if isinstance(order, float):
        return order
    expression = parse_quantity(order, model, "the order")
    value = _value_if_constant(expression, model.parameters)
    return expression if value is None else checked_order(value, f"The order {order}")


def _value_if_constant(node: sympy.Expr, values: Mapping[str, float]) -> float | None:
    """Give the value if time drops out, as from ``a - b*t`` at b = 0, and otherwise None."""
    if node == TIME:
        return None
    if not node.has(TIME):
        return value_of(node, values)
    if node.is_Piecewise:
        cases = [_value_if_constant(value, values) for value, _ in node.args]
        if any(condition.has(TIME) for _, condition in node.args):
            return cases[0] if len(set(cases)) == 1 else None
        numbered = sympy.Piecewise(*((k, condition) for k, (_, condition) in enumerate(node.args)))
        return None if math.isnan(case := value_of(numbered, values)) else cases[int(case)]
    parts = [_value_if_constant(part, values) for part in node.args]
    if node.is_Mul and 0 in parts:
        return 0.0
    return None if None in parts else value_of(node, {**values, TIME.name: 1.0})
