"""A model's numbers: parameters, and initial values that may follow them."""

from __future__ import annotations

from typing import Any, NamedTuple

import sympy

from ..names import finite
from .expressions import value_of
from .parsing import parse
from .scope import Scope


class Formula(NamedTuple):
    """An initial value in terms of the parameters."""

    source: Any
    expression: sympy.Expr


def is_expression(value: Any) -> bool:
    """Say whether a value is text, or SymPy that holds symbols."""
    return isinstance(value, str) or (isinstance(value, sympy.Expr) and not value.is_number)


def read_parameter(name: str, value: Any, scope: Scope) -> float:
    """Give a number, or constant text such as "1/(70*365)", as a float."""
    if is_expression(value):
        rule = (
            "its value must be a constant. Remove it from the parameters, and write "
            f"definitions={{{name!r}: '{value}'}}."
        )
        return value_of(parse(value, scope, f"the parameter {name!r}", (), rule), {})
    return finite(value, f"The parameter {name!r}")


def read_formula(name: str, source: Any, scope: Scope) -> Formula:
    """Parse an initial value that is given as an expression."""
    rule = (
        "it can use only parameters. Declare what it needs as parameters, as in "
        "initial={'S': 'N - I0', 'I': 'I0'}."
    )
    return Formula(
        source, parse(source, scope, f"the initial value of {name!r}", ["parameter"], rule)
    )
