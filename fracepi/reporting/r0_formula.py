"""R0 as a formula that a reader can follow, with names for its long and repeated parts."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator

import sympy

from ..analysis.equilibria import Equilibrium
from ..analysis.reproduction import InfectedSubsystem
from ..analysis.reproduction_radius import SpectralRadius
from ..model import Model
from ..model.expressions import is_short, value_of
from .findings import Finding, Part, finding, phrase

R0 = sympy.Symbol("R0")
_MIN_NAMED_SIZE = 7  # symbols and operations in the smallest part that is worth a name
_MAX_FORMULA_SIZE = 45  # symbols and operations in one displayed formula
_MAX_FORMULA_LINES = 200  # a longer formula is not displayed, even in parts
_MAX_TYPED_NUMBER = 1000  # a larger number in a formula was computed from the state


def _size(node: sympy.Basic) -> int:
    return len(list(sympy.preorder_traversal(node)))


def _part_to_name(formulas: Collection[sympy.Expr]) -> sympy.Expr | None:
    """Give the longest repeated part, or else the longest that can be cut from a long formula."""
    counts = Counter(node for formula in formulas for node in sympy.preorder_traversal(formula))
    parts = [x for x in counts if isinstance(x, sympy.Expr) and _size(x) >= _MIN_NAMED_SIZE]
    long = sympy.Tuple(*(x for x in formulas if _size(x) > _MAX_FORMULA_SIZE))
    cuttable = long.atoms(sympy.Add, sympy.Mul)
    repeated = [x for x in parts if counts[x] > 1]
    fitting = (x for x in parts if x in cuttable and _size(x) <= _MAX_FORMULA_SIZE)
    return max(repeated or fitting, key=_size, default=None)


def _with_positive_brackets(formula: sympy.Expr, values: dict[str, float]) -> sympy.Expr:
    """Write each bracket of a product so that it is positive at these values: 1 − p, not p − 1."""

    def product(*factors: sympy.Expr) -> sympy.Expr:
        parts: list[sympy.Expr] = []
        for factor in factors:
            base, power = factor.as_base_exp()
            sign = -1 if base.is_Add and power.is_Integer and value_of(base, values) < 0 else 1
            parts += sign**power, (sign * base) ** power
        return sympy.Mul(*parts)

    return formula.replace(sympy.Mul, product)


def describe_formula(
    model: Model, number: sympy.Expr, at: Equilibrium, where: tuple[Part, ...]
) -> Iterator[Finding]:
    """Give the formula and value of R0, with names for disease-free values and for long parts."""
    value, formulas, values = model.evaluate(number), {R0: number}, dict(model.parameters)
    endings = {R0: phrase(" = {:.6g}{}", value, where)}
    if number.has(SpectralRadius) or not is_short(number, _MAX_FORMULA_LINES):
        text = "{}{}. This spectral radius of F V⁻¹ has no short formula: see fe.next_generation."
        yield finding("R0", "result", text, R0, endings[R0])
        return
    numbers = number.atoms(sympy.Number)
    is_computed = any(not x.is_Rational or max(abs(x.p), x.q) > _MAX_TYPED_NUMBER for x in numbers)
    if is_computed or _part_to_name([number]):
        named, compartments = InfectedSubsystem(model, at).abbreviated_radius()
        values |= {symbol.name: at.values[name] for symbol, name in compartments.items()}
        if not named.has(SpectralRadius) and math.isclose(value_of(named, values), value):
            for symbol in filter(named.has, compartments):
                name = compartments[symbol]
                formulas |= {R0: named, symbol: at.state[name]}
                text = f" = {at.values[name]:.6g} is the disease-free value of {{}}"
                endings[symbol] = phrase(text, [name])
    formulas = {name: _with_positive_brackets(x, values) for name, x in formulas.items()}
    taken = {*values, *model.compartments}
    unused = (sympy.Symbol(f"k_{k}") for k in itertools.count(1) if not {f"k_{k}", f"k{k}"} & taken)
    while part := _part_to_name(formulas.values()):
        symbol = next((x for x in formulas if formulas[x] == part), None) or next(unused)
        formulas = {x: formula.xreplace({part: symbol}) for x, formula in formulas.items()}
        formulas[symbol] = part
    for symbol, formula in formulas.items():
        shown = phrase(" = {}", formula) if formula.free_symbols else ""
        yield finding("R0", "result", "{}{}{}.", symbol, shown, endings.get(symbol, ""))
