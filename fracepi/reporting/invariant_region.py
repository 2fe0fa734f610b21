"""The region in which a model makes sense, and a proof that solutions stay in it.

The region is where every compartment is non-negative, and so is every linear constraint that the
equations suggest. A constraint is an expression such as 1 − e − i or N − S − I. It stands for
people who have no compartment, or for unused capacity. The region is invariant if no compartment
and no constraint can decrease while it is zero. That is proved by interval arithmetic.

A constraint holds the parameters' values as exact fractions, so that its terms cancel exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..analysis.equilibria_equations import substitute
from ..model import Model, structure
from ..model.expressions import names_in, value_of
from ..model.population import distances, transfers
from ..operators import Declaration
from ..symbolic.algebra import factorised

_UNBOUNDED = -math.inf, math.inf
#: These increase with each argument, so their bounds are their values at their arguments' bounds.
_INCREASING: dict[Any, Callable[..., float]] = {
    sympy.exp: np.exp,
    sympy.tanh: np.tanh,
    sympy.Min: min,
    sympy.Max: max,
}
_CONSTRAINT_ROUNDING = 1e-12
#: A total N may start this far below the sum of its parts, as it does with S = N and I = 1.
_INITIAL_SHORTFALL = 0.05


def _with_exact_values(node: sympy.Expr, model: Model) -> sympy.Expr:
    """Put an exact fraction in place of each parameter, and of each constant such as exp(−μτ).

    A power such as (S/N)^p stays as it is, because SymPy would compute (1/N)^p exactly.
    """
    exact = {}
    for part in node.atoms(
        sympy.Symbol, sympy.Float, sympy.NumberSymbol, sympy.Function, sympy.Pow
    ):
        if part.is_Pow and part.exp.is_Integer:
            continue  # SymPy finds 1/K without rounding.
        is_constant = names_in(part) <= model.parameters.keys()
        if is_constant and math.isfinite(value := value_of(part, model.parameters)):
            exact[part] = sympy.Rational(repr(value))
        elif part.is_Pow:
            exact[part] = part
    return node.xreplace(exact)


def _bounds(
    node: sympy.Expr, model: Model, constraints: Sequence[sympy.Expr] = ()
) -> tuple[float, float]:
    """Bound an expression over the region and all time, by interval arithmetic."""
    if isinstance(node, AppliedUndef) and node.name in model.tables:
        values = model.tables[node.name].values
        return values.min(), values.max()
    if all(symbol.name in model.parameters for symbol in node.free_symbols):
        value = value_of(node, model.parameters)
        return _UNBOUNDED if math.isnan(value) else (value, value)
    if isinstance(node, (sympy.Symbol, AppliedUndef, sympy.Abs)):
        return 0, math.inf
    if isinstance(node, (sympy.sin, sympy.cos)):
        return -1, 1
    parts = [value for value, _ in node.args] if node.is_Piecewise else node.args
    ranges = [_bounds(part, model, constraints) for part in parts]
    lows, highs = zip(*ranges, strict=True)
    if node.is_Add:
        low, high = sum(lows), sum(highs)
        # Write the sum in terms of a constraint. With s = 1 − e − i, the sum 1 − i becomes e + s.
        # The symbol of the compartment that is eliminated stands for s, which is not negative.
        for constraint in constraints if low < 0 < high else ():
            for x in node.free_symbols & constraint.free_symbols:
                if (size := -constraint.coeff(x)) > 0:
                    rewritten = _with_exact_values(node, model).xreplace({x: constraint / size})
                    least, most = _bounds(rewritten, model)
                    low, high = max(low, least), min(high, most)
        return low, high
    if node.is_Mul:
        product: tuple[float, float] = 1, 1
        for factor in ranges:
            corners = [a * b if a and b else 0 for a in product for b in factor]
            product = min(corners), max(corners)
        return product
    if node.is_Piecewise:
        return min(lows), max(highs)
    if function := _INCREASING.get(node.func):
        return function(*lows), function(*highs)
    if node.is_Pow and lows[0] >= 0:
        powers = np.power.outer(*np.array(ranges, float))
        return powers.min(), powers.max()
    return (0, math.inf) if node.is_Pow and node.exp.is_even else _UNBOUNDED


def present_rates(model: Model) -> dict[str, sympy.Expr]:
    """Give the equations, in which I(t - tau) is I if tau is zero."""
    present = {
        call: sympy.Symbol(name)
        for call, (name, delay) in structure(model).lagged.items()
        if model.evaluate(delay) == 0
    }
    return {name: rate.xreplace(present) for name, rate in model.equations.items()}


@np.errstate(all="ignore")  # Bounds may be infinite.
def _is_preserved(
    linear: sympy.Expr,
    model: Model,
    rates: Mapping[str, sympy.Expr],
    constraints: Sequence[sympy.Expr],
) -> bool:
    """Try to prove that a compartment or a constraint cannot decrease while it is zero."""
    change = sympy.Add(*(linear.coeff(x) * rates[x.name] for x in linear.free_symbols))
    # Where it is zero, any one of its compartments can be eliminated. One proof is enough.
    for x in linear.free_symbols:
        face = {x: x - linear / linear.coeff(x)}
        others = [other.xreplace(face) for other in constraints]
        if linear.is_Symbol and any(_bounds(other, model)[1] <= 0 for other in others):
            return True  # A total is at least the sum of its parts, so one of those fails first.
        rate, known = substitute(change, face), [*constraints, *others]
        if _bounds(rate, model, known)[0] >= 0:
            return True
        # Terms may offset one another, which factorising shows.
        if _bounds(factorised(_with_exact_values(rate, model)), model, known)[0] >= 0:
            return True
    return False


def losing_when_empty(
    model: Model, rates: Mapping[str, sympy.Expr], constraints: Sequence[sympy.Expr] = ()
) -> list[str]:
    """Give the compartments whose rate may be negative when they are empty."""
    return [x for x in rates if not _is_preserved(sympy.Symbol(x), model, rates, constraints)]


def is_satisfied(constraint: sympy.Expr, state: Mapping[str, float]) -> bool:
    """Say whether a constraint is non-negative at a state, but for rounding."""
    terms = [value_of(term, state) for term in constraint.args]
    return sum(terms) >= -_CONSTRAINT_ROUNDING * max(terms)


def _as_constraint(bracket: sympy.Expr, model: Model) -> sympy.Expr | None:
    """Give the constraint that a linear bracket with terms of both signs suggests, or else None.

    Its constant is positive. If it has none, it holds at the start. Its lowest coefficient is −1.
    """
    linear = _with_exact_values(bracket, model)
    sizes = linear.as_coefficients_dict()
    is_linear = linear.is_Add and sizes.keys() <= {1, *map(sympy.Symbol, model.compartments)}
    if not (is_linear and min(sizes.values()) < 0 < max(sizes.values())):
        return None
    if (sizes[1] or value_of(linear, model.initial)) < 0:
        return -linear / max(sizes.values())
    return -linear / min(sizes.values())


def _suggested_constraints(model: Model, name: str) -> Iterator[sympy.Expr]:
    """Give the constraints that may keep a compartment from losing anything while it is empty."""
    x, rates = sympy.Symbol(name), present_rates(model)
    empty = {x: sympy.S.Zero}
    when_empty = substitute(rates[name], empty)

    # The brackets of the rate. For e′ = βi(1 − e − i) − σe, the rate at e = 0 has the bracket
    # 1 − i. Then e is put back as it was written, or with the coefficient −1.
    written: dict[Any, sympy.Expr] = {}
    for bracket in sympy.ordered(rates[name].atoms(sympy.Add)):
        if constraint := _as_constraint(bracket, model):
            written.setdefault(_as_constraint(constraint.xreplace(empty), model), constraint)
    factors = sympy.Mul.make_args(factorised(when_empty))
    for bracket in when_empty.atoms(sympy.Add).union(factors) - {when_empty}:
        if constraint := _as_constraint(bracket, model):
            yield written.get(constraint, constraint - x)

    # A total loses what its parts lose, as in N′ = Λ − μN − δI. Its parts then include I, and
    # every compartment from which people can reach I.
    edges, losing = transfers(model), names_in(when_empty)
    parts = [part for part in edges if losing.intersection(distances(edges, [part]))]
    if parts and name not in parts:
        surplus = x - sum(map(sympy.Symbol, parts))
        if not is_satisfied(surplus, model.initial):
            shortfall = -value_of(surplus, model.initial)
            surplus += sympy.Rational(min(shortfall, _INITIAL_SHORTFALL * model.initial[name]))
        if _is_preserved(surplus, model, rates, [surplus]):
            yield surplus


def find_constraints(model: Model, suspects: Iterable[str]) -> list[sympy.Expr]:
    """Give constraints that hold at the start and may keep the `suspects` non-negative."""
    suggested = {x for name in suspects for x in _suggested_constraints(model, name)}
    return sorted((x for x in suggested if is_satisfied(x, model.initial)), key=str)


def invariant_constraints(
    model: Model, suspects: Sequence[str], operators: Iterable[Declaration]
) -> list[sympy.Expr]:
    """Give constraints that solutions keep and within which there is no suspect, if any do."""
    kept, rates = find_constraints(model, suspects), present_rates(model)
    for declared in operators:  # A sum of compartments has an equation only at one order.
        order = dict(zip(model.compartments, declared.orders, strict=True))
        kept = [x for x in kept if len({order[name] for name in names_in(x)}) == 1]
    # The proof for one constraint may assume the others, so dropping one repeats the test.
    while (proved := [x for x in kept if _is_preserved(x, model, rates, kept)]) != kept:
        kept = proved
    return kept if kept and not losing_when_empty(model, rates, kept) else []
