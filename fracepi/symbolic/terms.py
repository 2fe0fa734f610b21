"""An expression as a sum of terms, in a form that does not depend on how it was arranged.

A term is a number times a product of factors, each with an integer power. A factor is a symbol, a
function call or a denominator. Brackets are multiplied out and fractions are divided through, so
(βSI − γIN)/N has the same terms as βSI/N − γI. Terms are plain dictionaries, because SymPy takes
seconds to build the products of a large model.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import permutations, product, starmap
from typing import Any, TypeAlias

import sympy

from .algebra import factorised

Factors: TypeAlias = frozenset[tuple[sympy.Expr, int]]  # a product: each factor with its power
Terms: TypeAlias = dict[Factors, Any]  # each product's coefficient: exact, unless it was a float

ONE: Factors = frozenset()
_FLOAT_CANCELLATION = 1e-14  # floats whose sum is this much smaller than they are have cancelled
_MAX_PRODUCTS = 20_000  # a bracket that would give more terms is kept whole
_MAX_POWER = 4  # of a bracket that is multiplied out
_MAX_DIVIDED = 200  # terms over one denominator

_factored = functools.lru_cache(maxsize=1024)(factorised)
_text = functools.lru_cache(maxsize=1024)(str)  # Printing is 90% of a co-infection model's time.


@functools.lru_cache(maxsize=2**15)
def symbol_names(factor: sympy.Expr) -> frozenset[str]:
    """Give the names in a factor."""
    return frozenset(symbol.name for symbol in factor.free_symbols)


def single_factor(name: str) -> Factors:
    """Give the product that consists of one symbol."""
    return frozenset({(sympy.Symbol(name), 1)})


def factor_names(factors: Iterable[tuple[sympy.Expr, int]]) -> set[str]:
    """Give the names in a product."""
    return {name for factor, _ in factors for name in symbol_names(factor)}


def numerator_names(factors: Factors) -> set[str]:
    """Give the names in a product's numerator."""
    return factor_names(item for item in factors if item[1] > 0)


def split_factors(factors: Factors, state: Collection[str]) -> tuple[Factors, Factors]:
    """Split a product into its rate, which is free of the names in `state`, and its monomial."""
    part = frozenset(x for x in factors if any(name in state for name in symbol_names(x[0])))
    return factors - part, part


def multiply_factors(left: Factors, right: Factors, power: int = 1) -> Factors:
    """Give left × right^power."""
    powers = dict(left)
    for factor, count in right:
        powers[factor] = powers.get(factor, 0) + power * count
    return frozenset(item for item in powers.items() if item[1])


def add_terms(items: Iterable[tuple[Factors, Any]]) -> Terms:
    """Add up terms, and drop those that cancel."""
    found: Terms = {}
    for factors, number in items:
        added = found.pop(factors, 0) + number
        if abs(added) > _FLOAT_CANCELLATION * abs(number) if isinstance(added, float) else added:
            found[factors] = added
    return found


def multiply_terms(left: Terms, right: Terms) -> Terms:
    """Multiply two sums, and expand the product."""
    return add_terms(
        (multiply_factors(f, g), a * b) for f, a in left.items() for g, b in right.items()
    )


def _python_number(number: sympy.Expr) -> Any:
    if number.is_Rational:
        return number.p if number.q == 1 else Fraction(number.p, number.q)
    return float(number)


def expand_terms(node: sympy.Expr) -> Terms:
    """Give an expression's terms, with each denominator factorised."""
    if node.is_Number and node.is_finite:
        return add_terms([(ONE, _python_number(node))])
    if node.is_Add:
        return add_terms(item for part in node.args for item in expand_terms(part).items())
    base, power = (node.base, int(node.exp)) if node.is_Pow and node.exp.is_Integer else (node, 1)
    if base.is_Add and power < 0:
        base = _factored(base)
        if not base.is_Add:
            return expand_terms(base**power)
        content, base = base.primitive()  # SymPy multiplies 2 (S + I) out
        return {frozenset({(base, power)}): _python_number(content**power)}
    if not node.is_Mul and not (base.is_Add and 0 < power <= _MAX_POWER):
        return {frozenset({(base, power)}): 1}
    for outer, bracket in permutations(node.args, 2):
        # SymPy cancels exp(−x) exp(x) only when the two meet in one product.
        if outer.func is sympy.exp and bracket.is_Add and bracket.has(1 / outer):
            inside = sympy.Add(*(outer * term for term in bracket.args))
            return expand_terms(sympy.Mul(node, 1 / outer, 1 / bracket, inside))
    found: Terms = {ONE: 1}
    for factor in sorted(node.args, key=lambda x: x.is_Add) if node.is_Mul else [base] * power:
        parts = expand_terms(factor)
        whole = len(found) * len(parts) > _MAX_PRODUCTS
        found = multiply_terms(found, {frozenset({(factor, 1)}): 1} if whole else parts)
    return found


def to_expression(terms: Terms, power: Callable[[sympy.Expr, int], sympy.Expr] = pow) -> sympy.Expr:
    """Give terms as SymPy, with `power` to write each factor."""
    products = []
    for factors, number in terms.items():
        parts = list(starmap(power, factors))
        # Terms that vanish are left out before their number is converted: multiplying floats by
        # zero in SymPy would take a fifth of the time for R0 of 256 compartments.
        if sympy.S.Zero not in parts or sympy.Mul(*parts) != 0:
            products.append(sympy.Mul(number, *parts))
    return sympy.Add(*products)


def _denominators(factors: Factors) -> list[sympy.Expr]:
    return [x for x, power in factors if power < 0 and x.is_Add]


def _sum_length(terms: Iterable[Factors]) -> int:
    """Measure a sum's length. A square counts for more than two factors."""
    return sum(2 + sum(power**2 for _, power in factors) for factors in terms)


def simplify_terms(terms: Terms) -> Terms:
    """Divide the fractions through, by steps of long division, while that shortens the sum.

    A step must combine two terms or more. So the Hill function I²/(1 + I²) stays one flow, although
    1 − 1/(1 + I²) is shorter.
    """

    def saving(step: Terms) -> int:
        before = [(factors, terms[factors]) for factors in step if factors in terms]
        if len(before) < 2:
            return 0
        return _sum_length(dict(before)) - _sum_length(add_terms([*before, *step.items()]))

    while steps := [step for step in _division_steps(terms) if saving(step) > 0]:
        # The text breaks ties, so that the order in which the terms came plays no part.
        best = max(steps, key=lambda x: (saving(x), sorted(sorted(map(_text, f)) for f in x)))
        terms = add_terms([*terms.items(), *best.items()])
    return terms


def _division_steps(terms: Terms) -> Iterator[Terms]:
    """Give each sum that equals zero, and that cancels a term if it is added.

    Such a sum is a multiple of D − D, where D is one of the term's denominators. The first D is
    expanded, and the second is kept whole. For the term I/(1 + I), the sum is
    1 − 1/(1 + I) − I/(1 + I).
    """
    over = defaultdict(list)
    for factors in terms:
        for denominator in _denominators(factors):
            over[denominator].append(factors)
    for denominator, fractions in over.items():
        if len(fractions) <= _MAX_DIVIDED:
            divisor = expand_terms(denominator)
            zero = divisor | {frozenset({(denominator, 1)}): -1}
            for factors, leading in product(fractions, divisor):
                if not leading or divides(leading, factors):
                    number = -terms[factors] / Fraction(divisor[leading])
                    yield multiply_terms({multiply_factors(factors, leading, -1): number}, zero)


def equation_terms(rates: Mapping[str, sympy.Expr]) -> dict[str, Terms]:
    """Give the terms of each compartment's rate, simplified unless that would hide a flow.

    For example, μS + SB/(1 + B) could be rewritten with the fraction S/(1 + B). It is left as it
    is if another equation holds SB/(1 + B).
    """

    def fractions(terms: Iterable[Factors]) -> set[Factors]:
        return {split_factors(factors, rates)[1] for factors in terms if _denominators(factors)}

    expanded = {name: expand_terms(rate) for name, rate in rates.items()}
    simple = {name: simplify_terms(terms) for name, terms in expanded.items()}
    found = dict(simple)
    for name, terms in expanded.items():
        if simple[name] != terms:
            before, after = fractions(terms), fractions(simple[name])
            others = fractions(x for other in rates if other != name for x in simple[other])
            if (before - after) & others and after - before - others:
                found[name] = terms
    return found


def divides(rate: Factors, other: Factors) -> bool:
    """Say whether the other rate is this one times further factors, such as p or exp(−μτ).

    The empty product, which is the rate of a plain number, divides only itself.
    """
    if not rate:
        return not other
    return all(dict(other).get(x, 0) / power >= 1 for x, power in rate - other)
