"""The functions of the expression language, in one table.

To add a function, add a row to `FUNCTIONS`. There are two kinds of row.

- A function of the C library, such as ``sympy.erf: Function("erf", c_name="erf")``. The solver
  binds and calls it by its C name. SymPy supplies its derivative, its TeX and its NumPy form.
- A function that can be written in terms of others, such as ``sech``. It is rewritten as it is
  parsed, so the rest of the package never meets it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy

from ..errors import InputError
from .expressions import (
    MAX_EXACT_EXPONENT,
    check_constant,
    checked,
    checked_size,
    compare,
    floor,
    piecewise,
    power,
    reciprocal,
    without_long_fractions,
)

#: The time that SymPy takes to reason about these functions grows exponentially as they nest.
_SLOW_WHEN_NESTED = sympy.tanh, sympy.sinh, sympy.cosh, sympy.tan
_MAX_NESTING = 3


class Function(NamedTuple):
    """One function of the expression language.

    Attributes
    ----------
    spellings
        The names under which a user may write it, separated by spaces.
    c_name
        Its name in the C library, if the solver calls it there with one argument.
    rewrite
        Builds it from other functions, if it is not kept as it is.
    arguments
        The least and the greatest number of arguments.
    """

    spellings: str
    c_name: str = ""
    rewrite: Callable[..., sympy.Expr] | None = None
    arguments: tuple[int, float] = (1, 1)


def _step(x: sympy.Expr, at_zero: Any = sympy.S.Half, below: Any = sympy.S.Zero) -> sympy.Expr:
    """Build the function that is `below` for x < 0, `at_zero` for x = 0 and 1 for x > 0."""
    negative, positive = (compare(relation, x, sympy.S.Zero) for relation in (sympy.Lt, sympy.Gt))
    return piecewise((below, negative), (sympy.S.One, positive), (at_zero, sympy.true))


def _if_else(condition: Any, if_true: sympy.Expr, if_false: sympy.Expr) -> sympy.Expr:
    return piecewise((if_true, condition), (if_false, sympy.true))


def _remainder(x: sympy.Expr, divisor: sympy.Expr) -> sympy.Expr:
    return x - divisor * apply(floor, x * reciprocal(divisor))


FUNCTIONS: dict[Any, Function] = {
    sympy.exp: Function("exp", c_name="exp"),
    sympy.log: Function("log ln", c_name="log", arguments=(1, 2)),
    sympy.sin: Function("sin", c_name="sin"),
    sympy.cos: Function("cos", c_name="cos"),
    sympy.tan: Function("tan", c_name="tan"),
    sympy.atan: Function("atan arctan", c_name="atan"),
    sympy.sinh: Function("sinh", c_name="sinh"),
    sympy.cosh: Function("cosh", c_name="cosh"),
    sympy.tanh: Function("tanh", c_name="tanh"),
    sympy.gamma: Function("gamma Gamma", c_name="tgamma"),
    sympy.Abs: Function("Abs abs fabs", c_name="fabs"),
    sympy.sqrt: Function("sqrt", rewrite=lambda x: power(x, sympy.S.Half)),
    sympy.Pow: Function("Pow pow power", rewrite=power, arguments=(2, 2)),
    sympy.sech: Function("sech", rewrite=lambda x: 1 / apply(sympy.cosh, x)),
    sympy.floor: Function("floor", rewrite=lambda x: apply(floor, x)),
    sympy.ceiling: Function("ceiling ceil", rewrite=lambda x: -apply(floor, -x)),
    sympy.frac: Function("", rewrite=lambda x: x - apply(floor, x)),  # SymPy input only
    sympy.Mod: Function("Mod mod", rewrite=_remainder, arguments=(2, 2)),
    sympy.Heaviside: Function("Heaviside heaviside", rewrite=_step, arguments=(1, 2)),
    sympy.sign: Function("sign", rewrite=lambda x: _step(x, sympy.S.Zero, sympy.S.NegativeOne)),
    sympy.ITE: Function("ITE where ifelse", rewrite=_if_else, arguments=(3, 3)),
    # The solver and the analysis treat these three as switches, with code of their own.
    sympy.Min: Function("Min min minimum pmin", arguments=(2, math.inf)),
    sympy.Max: Function("Max max maximum pmax", arguments=(2, math.inf)),
    sympy.Piecewise: Function("Piecewise", rewrite=piecewise, arguments=(1, math.inf)),
}
SPELLINGS = {name: key for key, row in FUNCTIONS.items() for name in row.spellings.split()}
C_FUNCTIONS = {key: row.c_name for key, row in FUNCTIONS.items() if row.c_name}


def apply(function: Any, *arguments: sympy.Expr) -> sympy.Expr:
    """Apply a SymPy function to checked arguments.

    Unless its arguments are numbers, the function is left unevaluated, because SymPy's automatic
    simplification is slow and assumes that symbols are complex.
    """
    if function in FUNCTIONS and (rewrite := FUNCTIONS[function].rewrite):
        rewritten = rewrite(*arguments)
        checked_size(rewritten)  # x % y holds x twice, so a chain of remainders keeps doubling
        return rewritten
    if function is sympy.log and len(arguments) == 2:
        return apply(function, arguments[0]) * reciprocal(apply(function, arguments[1]))
    call = function(*map(checked, arguments), evaluate=False)
    check_constant(call)
    if _nesting(call) > _MAX_NESTING:
        raise InputError(f"{function} is nested too deeply: the limit is {_MAX_NESTING} levels.")
    if function is sympy.exp and call.has(sympy.log):  # exp(n*log(x)) is the power x^n
        return checked(function(without_long_fractions(call.args[0], MAX_EXACT_EXPONENT)))
    return checked(function(*call.args)) if call.is_number else call


def _nesting(node: sympy.Basic) -> int:
    return max(map(_nesting, node.args), default=0) + isinstance(node, _SLOW_WHEN_NESTED)
