"""The fractional operators, which stand on the left-hand side of a model's equations.

An operator is a frozen dataclass whose `declare` says what it is. The solver, the schemes, the
analysis and the report read that declaration, and none of them asks for the operator's class.
"""

from .base import Declaration, Form, Integral, PlainOperator
from .composite import (
    Fractal,
    Operator,
    Piecewise,
    order_parameters,
    parameters_used,
    pieces,
    timed_pieces,
)
from .nonsingular import AtanganaBaleanu, CaputoFabrizio
from .singular import Caputo, ProportionalCaputo, Volterra

__all__ = [
    "AtanganaBaleanu",
    "Caputo",
    "CaputoFabrizio",
    "Declaration",
    "Form",
    "Fractal",
    "Integral",
    "Operator",
    "Piecewise",
    "PlainOperator",
    "ProportionalCaputo",
    "Volterra",
    "order_parameters",
    "parameters_used",
    "pieces",
    "timed_pieces",
]
