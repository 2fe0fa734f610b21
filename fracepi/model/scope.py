"""What the names in a model's expressions mean."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy
from sympy import Add, And, Max, Min, Mul, Not, Or, Pow
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.piecewise import ExprCondPair

from ..errors import InputError
from ..names import find, spell_out
from .expressions import TIME, compare, names_in
from .functions import SPELLINGS, apply
from .hints import unknown_function, unknown_name

_BUILT_IN = {"t": TIME, "pi": sympy.pi}
DELAY_RULE = (
    "A delay must be constant and not negative: a number or an expression in the parameters, "
    "as in I(t - tau)."
)


class Scope:
    """The names that a model declares.

    Attributes
    ----------
    kinds
        For each name, "compartment", "parameter", "definition" or "table".
    definitions
        The definitions that have been parsed so far. Any other is left as a symbol.
    """

    def __init__(self, kinds: Mapping[str, str]) -> None:
        self.kinds = kinds
        self.definitions: dict[str, sympy.Expr] = {}

    def value(self, text: str) -> sympy.Expr:
        """Give what a name stands for."""
        name = find(text, self.kinds)
        if name is None:
            if spell_out(text) not in _BUILT_IN:
                raise InputError(f"Unknown name {text!r}. {unknown_name(text, self.kinds)}")
            return _BUILT_IN[spell_out(text)]
        if self.kinds[name] == "table":
            return sympy.Function(name)(TIME)
        return self.definitions.get(name, sympy.Symbol(name))

    def function(self, text: str) -> Any:
        """Give the SymPy function, or the declared name, that stands before a bracket."""
        name = find(text, self.kinds)
        if name is None and spell_out(text) in SPELLINGS:
            return SPELLINGS[spell_out(text)]
        if name is None:
            raise InputError(f"Unknown function {text!r}. {unknown_function(text, self.kinds)}")
        if self.kinds[name] == "parameter":
            raise InputError(
                f"{text!r} is a parameter, not a function. To multiply, write {text}*(...). "
                "To vary it in time, move it to the definitions."
            )
        return name

    def at_time(self, name: str, arguments: Sequence[sympy.Expr]) -> sympy.Expr:
        """Give a compartment, definition or table at the time in `arguments`."""
        time, *others = arguments
        delay = TIME - time
        is_constant = set(map(self.kinds.get, names_in(delay))) <= {"parameter", "definition"}
        if others or not is_constant or (delay.is_number and delay.is_negative):
            raise InputError(
                f"A bracket after {name!r} must hold one time, t or t minus a delay. {DELAY_RULE} "
                f"To multiply, write {name}*(...)."
            )
        expression = self.value(name)
        if delay.is_Number and delay.is_zero:
            return expression
        shifted = {TIME: time}
        for used in names_in(expression):
            kind = self.kinds.get(used)
            if kind == "table":
                raise InputError(
                    f"The table {used!r} can be read only at t. To delay it, shift its times."
                )
            if kind in ("compartment", "definition"):
                shifted[sympy.Symbol(used)] = sympy.Function(used)(time)
        return expression.xreplace(shifted)

    def rebuild(self, node: Any) -> Any:
        """Rebuild a SymPy expression in the declared names, whatever its symbols assume."""
        if isinstance(node, sympy.Symbol):
            return self.value(node.name)
        if not node.args:
            return node
        parts = list(map(self.rebuild, node.args))
        if isinstance(node, AppliedUndef):
            name = self.function(node.name)
            if not isinstance(name, str):
                raise InputError(f"Use sympy.{name.__name__}, not Function({node.name!r}).")
            return self.at_time(name, parts)
        if node.is_Relational:
            return compare(node.func, *parts)
        if isinstance(node, ExprCondPair):
            return parts
        if isinstance(node, (Add, Mul, And, Or, Not)):
            return node.func(*parts)
        if isinstance(node, (sympy.Function, Pow, Min, Max)):
            return apply(node.func, *parts)
        raise InputError(f"SymPy's {type(node).__name__} cannot be used in a model.")
