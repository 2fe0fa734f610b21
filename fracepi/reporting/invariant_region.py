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
from ..model.expressions import MAX_EXACT_EXPONENT, names_in, value_of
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

    Only sums, products and small whole powers are worked out exactly. Any other part that depends
    on the state stays as it is, because SymPy could take hours over the (1/N)^p in (S/N)^p.
    """
    is_whole_power = node.is_Pow and node.exp.is_Integer and abs(node.exp) <= MAX_EXACT_EXPONENT
    if node.is_Add or node.is_Mul or is_whole_power:
        return node.func(*(_with_exact_values(part, model) for part in node.args))
    if node.is_Rational or names_in(node) - model.parameters.keys():
        return node
    base, exponent = node.as_base_exp()
    if exponent.could_extract_minus_sign():  # so that μ^α times μ^−α is exactly 1
        return 1 / _with_exact_values(base**-exponent, model)
    value = value_of(node, model.parameters)
    return node if math.isnan(value) else sympy.Rational(repr(value))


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
        if constraints and low < 0 < high:
            total = _with_exact_values(node, model)  # Its like terms cancel.
            low, high = _bounds(total, model)
            for constraint in constraints:
                low = max(low, _lower_bound(total, constraint, model))
                high = min(high, -_lower_bound(-total, constraint, model))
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


def _lower_bound(total: sympy.Expr, constraint: sympy.Expr, model: Model) -> float:
    """Bound a sum from below by subtracting a multiple of a constraint, which is not negative.

    The multiple is the least that cancels the negative terms which the two share. For example,
    1 − i is at least (1 − i) − (1 − e − i) = e, and so at least 0.
    """
    sizes = total.as_coefficients_dict()
    ratios = (sizes[x] / size for x, size in constraint.as_coefficients_dict().items() if size < 0)
    multiple = max(ratios, default=0)
    return _bounds(total - multiple * constraint, model)[0] if multiple > 0 else -math.inf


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
        # At N = 0 a constraint N − S − I cannot be positive. Such a total is at least the sum of
        # its parts, so it cannot be the first to become negative.
        if linear.is_Symbol and any(_bounds(other, model)[1] <= 0 for other in others):
            return True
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

    The bracket is scaled so that its lowest coefficient is −1. Its sign is chosen to make its
    constant term positive or, if it has none, to make it hold at the start.
    """
    linear = _with_exact_values(bracket, model)
    sizes = linear.as_coefficients_dict()
    is_linear = linear.is_Add and sizes.keys() <= {1, *map(sympy.Symbol, model.compartments)}
    if not (is_linear and min(sizes.values()) < 0 < max(sizes.values())):
        return None
    if (sizes[1] or value_of(linear, model.initial)) < 0:
        return -linear / max(sizes.values())
    return -linear / min(sizes.values())


def _bracket_constraints(
    model: Model, name: str, rates: Mapping[str, sympy.Expr]
) -> Iterator[sympy.Expr]:
    """Give the linear brackets in a compartment's rate when it is empty, with itself put back.

    For e′ = βi(1 − e − i) − σe, the rate at e = 0 has the bracket 1 − i. Then e is put back with
    the coefficient −1, and also as it was written.
    """
    x, rate = sympy.Symbol(name), rates[name]
    empty = {x: sympy.S.Zero}
    when_empty = substitute(rate, empty)
    factors = sympy.Mul.make_args(factorised(when_empty))
    brackets = when_empty.atoms(sympy.Add).union(factors) - {when_empty}
    reduced = {found for bracket in brackets if (found := _as_constraint(bracket, model))}
    for constraint in reduced:
        yield constraint - x
    for bracket in rate.atoms(sympy.Add) - {rate}:
        written = _as_constraint(bracket, model)
        if written and _as_constraint(written.xreplace(empty), model) in reduced:
            yield written


def _total_constraints(
    model: Model, name: str, rates: Mapping[str, sympy.Expr]
) -> Iterator[sympy.Expr]:
    """Give N − (S + I + ...) if the compartment N is a total that includes those others.

    A total loses what its parts lose, as in N′ = Λ − μN − δI. Its parts then include I, and every
    compartment from which people can reach I. The equations must keep the difference non-negative.
    """
    x, edges = sympy.Symbol(name), transfers(model)
    losing = names_in(substitute(rates[name], {x: sympy.S.Zero}))
    parts = [part for part in edges if losing.intersection(distances(edges, [part]))]
    if not parts or name in parts:
        return
    surplus = x - sum(map(sympy.Symbol, parts))
    if not is_satisfied(surplus, model.initial):
        shortfall = -value_of(surplus, model.initial)
        if shortfall > _INITIAL_SHORTFALL * model.initial[name]:
            return
        surplus += sympy.Rational(shortfall)
    if _is_preserved(surplus, model, rates, [surplus]):
        yield surplus


def find_constraints(model: Model, suspects: Iterable[str]) -> list[sympy.Expr]:
    """Give constraints that hold at the start and may keep the `suspects` non-negative."""
    rates = present_rates(model)
    suggested: set[sympy.Expr] = set()
    for name in suspects:
        suggested.update(_bracket_constraints(model, name, rates))
        suggested.update(_total_constraints(model, name, rates))
    return sorted((x for x in suggested if is_satisfied(x, model.initial)), key=str)


def invariant_constraints(
    model: Model, suspects: Sequence[str], operators: Iterable[Declaration]
) -> list[sympy.Expr]:
    """Give the constraints of an invariant region, or none if no such region is found.

    The `suspects` are the compartments that may lose something while they are empty, unless a
    constraint prevents it. In the region that is found, no compartment does.
    """
    kept, rates = find_constraints(model, suspects), present_rates(model)
    for declared in operators:  # A sum of compartments has an equation only at one order.
        order = dict(zip(model.compartments, declared.orders, strict=True))
        kept = [x for x in kept if len({order[name] for name in names_in(x)}) == 1]
    # The proof for one constraint may assume the others, so dropping one repeats the test.
    while (proved := [x for x in kept if _is_preserved(x, model, rates, kept)]) != kept:
        kept = proved
    return kept if kept and not losing_when_empty(model, rates, kept) else []
