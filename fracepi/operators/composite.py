"""Operators that are built from others, and the view of any operator as a list of pieces."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import sympy

from ..errors import InputError
from ..model import Model
from ..model.expressions import TIME, names_in
from ..model.values import is_expression
from ..names import finite
from .base import (
    Declaration,
    Form,
    PlainOperator,
    checked_order,
    constant_value,
    parse_quantity,
)


@dataclass(frozen=True, repr=False)
class Fractal(PlainOperator):
    """A fractal-fractional derivative: an operator's equation, with f times β (t − t₀)^(β−1).

    Parameters
    ----------
    operator
        `Caputo` at constant order, `CaputoFabrizio` or `AtanganaBaleanu`. Over `Caputo` the order
        and the dimension must add up to more than 1. Over the other two, `jump` must be true.
    dimension
        β: a number in (0, 1], or an expression in the parameters. At 1 it changes nothing.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.Fractal(fe.Caputo(0.7), 0.8)
    Fractal(Caputo(0.7), dimension=0.8)
    """

    operator: PlainOperator
    dimension: Any

    def _checked(self, name: str, value: Any) -> Any:
        if name == "dimension":
            return checked_order(value, "The dimension")
        if not isinstance(value, PlainOperator) or isinstance(value, Fractal):
            raise InputError(
                "Fractal wraps one of Caputo, CaputoFabrizio and AtanganaBaleanu, as in "
                f"Fractal(Caputo(0.9), 0.8), not {value!r:.60}. It can be a piece of Piecewise."
            )
        if not getattr(value, "jump", True):
            raise InputError(
                f"Fractal cannot take {value}: its factor is infinite at the start, so there is "
                "no initial rate to subtract. Leave out jump=False."
            )
        return value

    def declare(self, model: Model) -> Declaration:
        declared = self.operator.declare(model)
        dimension = constant_value(self.dimension, model, "the dimension", checked_order)
        if declared.integral is None:
            raise InputError(
                f"Fractal cannot take {self.operator}. It needs Caputo, CaputoFabrizio or "
                "AtanganaBaleanu, at an order that is constant in time."
            )
        if dimension == 1:
            return declared
        for instant, _, power in zip(*declared.integral, strict=True):
            if not instant and power + dimension <= 1:
                raise InputError(
                    f"{self} has no solution that starts at the initial values: the order and the "
                    f"dimension must add up to more than 1, not {power + dimension:g}."
                )
        return declared._replace(
            forms=(Form.FRACTAL,) * len(declared.forms),
            dimension=dimension,
            no_symbol=f"{self} multiplies the rates by a power of time, so it has no Laplace "
            "symbol and no characteristic equation. The equilibria and R0 are the model's own, but "
            "for stability solve the model.",
        )


@dataclass(frozen=True, init=False, repr=False)
class Piecewise:
    """Operators that take over from one another, as in El-Shorbagy (2025).

    From its own time, each operator solves D y = f from the state reached, with its integrals
    starting there: the memory starts again. To keep the memory across a crossover, write
    ``Caputo("Piecewise((1, t <= 20), (0.96, True))")`` instead.

    Parameters
    ----------
    pieces
        A mapping from a time, which is a number or a parameter's name, to an operator. A piece
        that began before the span starts with it. If a parameter puts two pieces at one time,
        the one written later takes over.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.Piecewise({0: fe.Caputo(1), "T": fe.Caputo(0.96)})
    Piecewise({0.0: Caputo(1.0), 'T': Caputo(0.96)})
    """

    pieces: tuple[tuple[Any, PlainOperator], ...]

    def __init__(self, pieces: Mapping[Any, PlainOperator]) -> None:
        try:
            timed = [(t, x) for t, x in (pieces.items() if hasattr(pieces, "items") else pieces)]
        except (TypeError, ValueError):
            timed = []
        if not timed or not all(isinstance(operator, PlainOperator) for _, operator in timed):
            raise InputError(
                "Piecewise takes a mapping from time to operator, with at least one piece and no "
                "Piecewise inside it. Write Piecewise({0: Caputo(1), 20: Caputo(0.9)})."
            )
        checked: dict[Any, PlainOperator] = {}
        for key, operator in timed:
            time = str(key) if is_expression(key) else finite(key, "A piece's time")
            if time in checked:
                raise InputError(f"Two pieces start at the same time, {time}. Keep one.")
            checked[time] = operator
        vars(self)["pieces"] = tuple(checked.items())

    def __repr__(self) -> str:
        return f"Piecewise({dict(self.pieces)!r})"


Operator: TypeAlias = PlainOperator | Piecewise


def all_pieces(operator: Operator) -> tuple[tuple[Any, PlainOperator], ...]:
    """Give the plain operators, each with its time as written."""
    if isinstance(operator, PlainOperator):
        return ((-math.inf, operator),)
    if isinstance(operator, Piecewise):
        return operator.pieces
    raise InputError(f"An operator is needed, such as fe.Caputo(0.9), not {operator!r:.80}.")


def timed_pieces(operator: Operator, model: Model) -> dict[float, PlainOperator]:
    """Give the plain operators, each by the time at which it takes over."""
    return {constant_value(t, model, "a piece's time", finite): x for t, x in all_pieces(operator)}


def pieces(
    operator: Operator, model: Model, start: float, end: float
) -> list[tuple[float, PlainOperator]]:
    """Give the operators in force over a span, each with the time at which it takes over."""
    timed = timed_pieces(operator, model)
    if min(timed) > start:
        raise InputError(
            f"No piece covers the start, t = {start:g}: the first begins at {min(timed):g}. "
            f"Add a piece at {start:g}."
        )
    in_force = {
        max(time, float(start)): timed[time]
        for time in sorted(timed)
        if time <= start or time < end
    }
    return list(in_force.items())


def _quantities(operator: PlainOperator) -> Iterator[tuple[str, Any]]:
    """Give each quantity in an operator as it was written, with the name of its field."""
    for field, value in vars(operator).items():
        if isinstance(value, PlainOperator):
            yield from _quantities(value)
        elif isinstance(value, dict):
            yield from ((field, order) for order in value.values())
        else:
            yield field, value


def _expressions(operator: Operator, model: Model) -> Iterator[tuple[str, sympy.Expr]]:
    """Parse every expression in an operator, and give it with the name of its field."""
    for time, plain in all_pieces(operator):
        for field, value in ("time", time), *_quantities(plain):
            if is_expression(value):
                yield field, parse_quantity(value, model, "the operator")


def parameters_used(operator: Operator, model: Model) -> set[str]:
    """Give the model's parameters on which the operator depends."""
    return {name for _, x in _expressions(operator, model) for name in names_in(x)} - {TIME.name}


def order_parameters(operator: Operator, model: Model) -> set[str]:
    """Give the parameters that stand alone as an order, or as one case of a piecewise order."""
    names = set()
    for field, parsed in _expressions(operator, model):
        if field in ("order", "dimension"):
            cases = [case for case, _ in parsed.args] if parsed.is_Piecewise else [parsed]
            names |= {case.name for case in cases if case.is_Symbol}
    return names
