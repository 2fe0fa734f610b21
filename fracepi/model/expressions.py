"""Building SymPy expressions safely, and evaluating them in floating point.

SymPy computes exactly as it builds an expression, with no limit on the work. The builders here
check their operands first, so that ``9^9^9^9`` is refused rather than computed.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ..errors import InputError

TIME = sympy.Symbol("t")

MAX_SIZE = 20_000  # symbols and operations; a force of infection over 500 groups has 2,500
MAX_DEPTH = 60  # levels of nesting; SymPy recurses through them on Python's stack
MAX_EXACT_EXPONENT = 100  # higher exact powers give enormous integers and polynomials
_MAX_EXACT = 10**15  # whole numbers up to here are exact in floating point too
_MAX_ROOT = 4  # x^0.37 as a hundredth root would be a polynomial of degree 100 to SymPy
_MAX_SWITCHES = 3  # SymPy multiplies out the cases of each Piecewise inside a condition
_MAX_CONSTANT_SIZE = 12  # SymPy is slow to find the sign of a longer exact constant
_LINE_SIZE = 70  # symbols and operations in a formula that fits on a line
_IMAGINARY_ROUNDING = 1e-12  # relative size of the imaginary part left over from a real radical


class floor(sympy.floor):
    """SymPy's floor with its real derivative, which is 0 between jumps and undefined at one."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        between = sympy.Gt(self.args[0], self, evaluate=False)
        return sympy.Piecewise((0, between), (sympy.nan, True), evaluate=False)


#: The operations that Python's `math` module does not have under their SymPy names.
_OPERATIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: operator.pow,
    sympy.Abs: abs,
    sympy.Min: min,
    sympy.Max: max,
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
    sympy.And: lambda *conditions: all(conditions),
    sympy.Or: lambda *conditions: any(conditions),
    sympy.Not: operator.not_,
}


def value_of(expression: sympy.Expr, values: Mapping[str, float]) -> float:
    """Give the expression's value in floating point, or NaN if it has no finite real one."""
    try:
        result = complex(_node_value(expression, values))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    is_real = abs(result.imag) <= _IMAGINARY_ROUNDING * abs(result.real) < math.inf
    return result.real if is_real else math.nan


def holds(condition: Any, values: Mapping[str, float]) -> bool:
    """Say whether a condition is true at these values."""
    return bool(_node_value(condition, values))


def _node_value(node: Any, values: Mapping[str, float]) -> Any:
    if node.is_Symbol:
        return values[node.name]
    if node.is_Number or node.is_NumberSymbol:
        return float(node)
    if node.is_Piecewise:
        chosen = (value for value, condition in node.args if holds(condition, values))
        return _node_value(next(chosen, sympy.nan), values)
    # `_imp_` is SymPy's name for a function's own numerical implementation.
    function = _OPERATIONS.get(node.func) or getattr(node, "_imp_", None)
    if not (function or isinstance(node, AppliedUndef)):
        function = getattr(math, node.func.__name__, None)
    if function:
        return function(*(_node_value(part, values) for part in node.args))
    known = node.subs({symbol: values[symbol.name] for symbol in node.free_symbols})
    if not isinstance(known, sympy.Expr):
        return bool(known)
    result = complex(known)
    return result if result.imag else result.real


def names_in(expression: sympy.Basic) -> set[str]:
    """Give the names that an expression uses: symbols, delayed compartments and tables."""
    return {part.name for part in expression.atoms(sympy.Symbol, AppliedUndef)}


def is_short(expression: sympy.Expr, lines: float = 1) -> bool:
    """Say whether a formula fits on so many lines."""
    beyond = itertools.islice(sympy.preorder_traversal(expression), int(lines * _LINE_SIZE), None)
    return next(beyond, None) is None


def checked_size(expression: sympy.Basic) -> int:
    """Count the symbols and operations, and refuse an expression that exceeds the limits."""
    count, waiting = 0, [(expression, 0)]
    while waiting:
        node, depth = waiting.pop()
        count += 1
        check_limits(count, depth)
        waiting.extend((part, depth + 1) for part in node.args)
    return count


def check_limits(count: int, depth: int) -> None:
    """Refuse an expression that is too large or too deeply nested."""
    if count > MAX_SIZE:
        raise InputError(
            f"The expression is too large: the limit is {MAX_SIZE:,} symbols and operations, "
            "with definitions written out."
        )
    if depth > MAX_DEPTH:
        raise InputError(f"The expression is nested too deeply: the limit is {MAX_DEPTH} levels.")


def number(value: float) -> sympy.Expr:
    """Give a short decimal as an exact fraction, and any other number in floating point."""
    if not math.isfinite(value):
        raise InputError("This number is not finite: the largest number is about 1e308.")
    exact = sympy.Rational(repr(value))
    return exact if max(abs(exact.p), exact.q) <= _MAX_EXACT else sympy.Float(value)


def check_constant(expression: sympy.Expr) -> None:
    """Refuse an expression without symbols whose value is not a finite real number."""
    if expression.is_number and math.isnan(value_of(expression, {})):
        raise InputError(
            "This is not a finite real number: it is complex, undefined or above about 1e308."
        )


def without_long_fractions(expression: sympy.Expr, limit: int) -> sympy.Expr:
    """Convert to floating point each fraction whose numerator or denominator exceeds `limit`."""
    long = [n for n in expression.atoms(sympy.Rational) if max(abs(n.p), n.q) > limit]
    return expression.xreplace({n: sympy.Float(n) for n in long})


def with_decimals(formula: Any, limit: int = 10**9) -> Any:
    """Write as a decimal each fraction whose numerator times denominator reaches `limit`."""
    long = (x for x in formula.atoms(sympy.Rational) if x.q > 1 and abs(x.p) * x.q >= limit)
    return formula.xreplace({x: sympy.Float(x) for x in long})


def checked(expression: sympy.Expr) -> sympy.Expr:
    """Check that the constants are finite and real, and convert long ones to floating point."""
    for constant in (*expression.atoms(sympy.Number, type(sympy.zoo), sympy.I), expression):
        check_constant(constant)
    if expression.is_number and checked_size(expression) > _MAX_CONSTANT_SIZE:
        return sympy.Float(value_of(expression, {}))
    return without_long_fractions(expression, _MAX_EXACT)


def reciprocal(divisor: sympy.Expr) -> sympy.Expr:
    """Build 1/divisor."""
    if divisor.is_Number and divisor.is_zero:
        raise InputError("This divides by zero.")
    return sympy.Pow(divisor, -1)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Build base^exponent."""
    if exponent == -1:
        return reciprocal(base)
    check_constant(sympy.Pow(base, exponent, evaluate=False))
    if exponent.is_Rational and exponent.q > _MAX_ROOT:
        exponent = sympy.Float(exponent)
    return checked(checked(base) ** without_long_fractions(exponent, MAX_EXACT_EXPONENT))


def compare(relation: Any, left: sympy.Expr, right: sympy.Expr) -> Any:
    """Build the condition that `left` and `right` stand in `relation`, such as `sympy.Lt`."""
    left, right = checked(left), checked(right)
    if left.count(sympy.Piecewise) + right.count(sympy.Piecewise) > _MAX_SWITCHES:
        raise InputError(f"A condition can hold at most {_MAX_SWITCHES} Piecewise expressions.")
    return relation(left, right, evaluate=bool(left.is_number and right.is_number))


def piecewise(*cases: tuple[sympy.Expr, Any]) -> sympy.Expr:
    """Build a Piecewise that has a value everywhere, with its cases as they were written."""
    kept: list[tuple[sympy.Expr, Any]] = []
    for value, condition in cases:
        if condition is sympy.true or (kept and condition == ~kept[-1][1]):
            return sympy.Piecewise(*kept, (value, True), evaluate=False) if kept else value
        if condition is not sympy.false:
            kept.append((value, condition))
    raise InputError("Piecewise needs a value for every case. End it with (value, True).")
