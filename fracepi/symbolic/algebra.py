"""Rational functions in factorised form, at a bounded cost.

SymPy's `factor`, `cancel` and `solve` can run for hours on an expression with twenty parameters,
and cannot be interrupted in a thread. Here every product and division is charged to a budget. The
budget counts terms rather than seconds, so a result never depends on the machine.

No greatest common divisor is computed. Instead, a factor that does not contain some variable must
divide the coefficient of every power of that variable. So it is found by trial division with the
factors of the shortest such coefficient.
"""

from __future__ import annotations

import functools
import math
import operator
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import sympy
from sympy.polys.rings import PolyElement, PolyRing

Polynomial: TypeAlias = PolyElement

BUDGET = 6_000_000  # operations on exponents: about a second
_MAX_TERMS = 600  # nobody reads a longer polynomial
_MAX_VARIABLES = 150  # every term stores an exponent for each
#: SymPy's complete factorisation is always quick within these limits.
_QUICK_VARIABLES, _QUICK_TERMS, _QUICK_DEGREE = 4, 12, 4


class BudgetExceeded(Exception):
    """The symbolic work has passed its budget."""


class RationalFunction:
    """A rational number times whole powers of polynomials, which `powers` maps to exponents."""

    def __init__(self, algebra: Algebra, number: Any, powers: Mapping[Polynomial, int]) -> None:
        self.algebra, self.number = algebra, sympy.QQ.convert(number)
        self.powers = {factor: power for factor, power in powers.items() if power and number}

    def __bool__(self) -> bool:
        return self.number != 0

    def __neg__(self) -> RationalFunction:
        return RationalFunction(self.algebra, -self.number, self.powers)

    def __add__(self, other: RationalFunction) -> RationalFunction:
        return self.algebra.sum([self, other])

    def __sub__(self, other: RationalFunction) -> RationalFunction:
        return self + -other

    def __mul__(self, other: RationalFunction) -> RationalFunction:
        self.algebra.spend(2)
        powers = Counter(self.powers)
        powers.update(other.powers)
        return RationalFunction(self.algebra, self.number * other.number, powers)

    def __pow__(self, power: int) -> RationalFunction:
        powers = {p: k * power for p, k in self.powers.items()}
        return RationalFunction(self.algebra, self.number**power, powers)

    def __truediv__(self, other: RationalFunction) -> RationalFunction:
        return self * other**-1

    def expression(self) -> sympy.Expr:
        """Give the function as SymPy, with as few minus signs in front as possible."""
        number, written = sympy.QQ.to_sympy(self.number), self.algebra.collected
        powers = Counter(self.powers).most_common()
        differences = [p for p, power in powers if power % 2 and min(p.values()) < 0]
        negated = [p for p in differences if p.coeff(1) < 0]  # 1 - p reads better than p - 1
        if number * (-1) ** len(negated) < 0:
            others = [p for p in differences if p not in negated]
            negated = [*negated, others[0]] if others else negated[:-1]
        factors = (written(-p if p in negated else p) ** power for p, power in powers)
        return sympy.Mul(number * (-1) ** len(negated), *factors)


def _leaves(nodes: Iterable[sympy.Expr]) -> set[sympy.Expr]:
    """Give the parts of which expressions are rational functions: symbols, exp(x) and so on."""
    found = set()
    for node in nodes:
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            found |= _leaves(node.args)
        elif not node.is_Rational:
            found.add(node)
    return found


def coefficients(polynomial: Polynomial, variable: int) -> dict[int, Polynomial]:
    """Give the coefficient of each power of a variable that occurs."""
    powers = dict.fromkeys(term[variable] for term in polynomial)
    return {power: polynomial.coeff_wrt(variable, power) for power in powers}


def degrees(polynomial: Polynomial) -> dict[int, int]:
    """Give the degree in each variable that the polynomial holds."""
    return {k: degree for k, degree in enumerate(polynomial.degrees()) if degree}


def _length(polynomials: Iterable[Polynomial]) -> int:
    """Count the symbols that writing some polynomials takes, with a constant as one."""
    return sum(max(1, len(term) - term.count(0)) for p in polynomials for term in p)


class Algebra:
    """The rational functions of the leaves of some expressions, with a budget for work on them.

    Attributes
    ----------
    leaves
        The symbols, and parts such as exp(x), that are treated as independent variables.
    ring
        The polynomials with whole coefficients. Its k-th generator stands for ``leaves[k]``.
    budget
        What remains. An operation that would overspend it raises `BudgetExceeded`.
    """

    def __init__(self, expressions: Iterable[sympy.Expr], budget: int = BUDGET) -> None:
        self.leaves, self.budget = sorted(_leaves(expressions), key=str), budget
        if len(self.leaves) > _MAX_VARIABLES:
            raise BudgetExceeded
        self.ring = PolyRing(f"x:{len(self.leaves) or 1}", sympy.ZZ)
        self.factor = functools.cache(self._factor)
        self.collected = functools.cache(self._collected)

    def spend(self, terms: int) -> None:
        """Charge the work on some terms to the budget."""
        self.budget -= terms * (self.ring.ngens + 10)
        if self.budget < 0:
            raise BudgetExceeded

    def number(self, value: Any) -> RationalFunction:
        """Give a whole number or a fraction as a rational function."""
        return RationalFunction(self, value, {})

    def read(self, node: sympy.Expr) -> RationalFunction:
        """Give a SymPy expression as a rational function."""
        if node.is_Rational:
            return self.number(node)
        if node.is_Add:
            return self.sum(map(self.read, node.args))
        if node.is_Mul:
            return math.prod(map(self.read, node.args), start=self.number(1))
        if node.is_Pow and node.exp.is_Integer:
            return self.read(node.base) ** int(node.exp)
        return RationalFunction(self, 1, {self.ring.gens[self.leaves.index(node)]: 1})

    def sum(self, functions: Iterable[RationalFunction]) -> RationalFunction:
        """Add functions, multiplying out only the factors that they do not have in common."""
        terms = [function for function in functions if function]
        if len(terms) < 2:
            return terms[0] if terms else self.number(0)
        common = {p: min(t.powers.get(p, 0) for t in terms) for term in terms for p in term.powers}
        scale = math.lcm(*(term.number.denominator for term in terms))
        total = self.ring.zero
        for term in terms:
            product = self.ring(int(term.number * scale))
            for factor, least in common.items():
                for _ in range(term.powers.get(factor, 0) - least):
                    self.spend(len(product) * len(factor))
                    product *= factor
            total += product
        return RationalFunction(self, sympy.QQ(1, scale), common) * self.factor(total)

    def terms_at(
        self, polynomial: Polynomial, variable: int, value: RationalFunction
    ) -> list[RationalFunction]:
        """Write a polynomial as Σ cₖ xᵏ in one variable x, and give each cₖ·valueᵏ, factorised."""
        self.spend(len(polynomial))
        parts = coefficients(polynomial, variable).items()
        return [self.factor(part) * value**power for power, part in parts]

    def substitute(
        self, variable: int, value: RationalFunction, function: RationalFunction
    ) -> RationalFunction:
        """Put a value in place of a variable. A zero denominator raises ZeroDivisionError."""
        result = self.number(function.number)
        for factor, power in function.powers.items():
            result *= self.sum(self.terms_at(factor, variable, value)) ** power
        return result

    def _factor(self, polynomial: Polynomial) -> RationalFunction:
        """Factorise a polynomial. The result is complete if each factor is linear in a variable."""
        if polynomial.is_ground:
            return self.number(polynomial.LC)
        if len(polynomial) > _MAX_TERMS:
            raise BudgetExceeded
        self.spend(3 * len(polynomial))
        number = polynomial.content() * (1 if polynomial.LC > 0 else -1)
        least = polynomial.tail_degrees()
        common = RationalFunction(self, number, dict(zip(self.ring.gens, least, strict=True)))
        return common * self._factor_primitive(polynomial.quo_term((least, number)))

    def _factor_primitive(self, polynomial: Polynomial) -> RationalFunction:
        """Factorise a polynomial whose terms have no common factor."""
        degree = degrees(polynomial)
        if not degree:
            return self.number(1)
        for variable in sorted(degree, key=degree.__getitem__):
            self.spend(len(polynomial))
            shortest = min(coefficients(polynomial, variable).values(), key=len)
            for trial in (factor for factor in self.factor(shortest).powers if len(factor) > 1):
                self.spend(len(polynomial) * (1 + len(polynomial) // (10 * len(trial))))
                quotient, remainder = polynomial.div(trial)
                if not remainder:  # SymPy leaves a stale hash on the quotient, hence the copy
                    return self.factor(trial) * self.factor(quotient.copy())
            if degree[variable] == 1:  # any factorisation has a factor without it, so there is none
                break
        else:
            is_small = len(degree) <= _QUICK_VARIABLES and len(polynomial) <= _QUICK_TERMS
            if is_small and max(degree.values()) <= _QUICK_DEGREE:
                number, parts = polynomial.factor_list()
                return RationalFunction(self, number, {p.copy(): k for p, k in parts})
        return RationalFunction(self, 1, {polynomial: 1})

    def _collected(self, polynomial: Polynomial) -> sympy.Expr:
        """Write a polynomial, collected in the variable that shortens it most, if any does."""
        best, shortest = [], _length([polynomial])
        with suppress(BudgetExceeded):  # the best form so far is still correct
            for k in degrees(polynomial) if len(polynomial) > 2 else ():
                parts = self.terms_at(polynomial, k, self.read(self.leaves[k]))
                if (length := sum(_length(part.powers) for part in parts)) < shortest:
                    best, shortest = parts, length
        if not best:
            return polynomial.as_expr(*self.leaves)
        return sympy.Add(*(part.expression() for part in best))


def factorised(expression: sympy.Expr, budget: int = BUDGET // 4) -> sympy.Expr:
    """Give the expression factorised, or unchanged if that is too much work."""
    try:
        return Algebra([expression], budget).read(expression).expression()
    except (BudgetExceeded, ZeroDivisionError):
        return expression


def quadratic_root(
    middle: RationalFunction, spread: RationalFunction, rest: RationalFunction, sign: int
) -> sympy.Expr:
    """Write middle ± √(spread² + rest), with common positive factors taken outside."""
    squares = [function.powers for function in (middle**2, spread**2, rest) if function]
    positive = (p for powers in squares for p in powers if min(p.values()) > 0)
    outside = {p: min(powers.get(p, 0) for powers in squares) // 2 for p in positive}
    number = sympy.QQ(1, math.lcm(middle.number.denominator, spread.number.denominator))
    common = RationalFunction(middle.algebra, number, outside)
    root = sympy.sqrt((spread / common).expression() ** 2 + (rest / common**2).expression())
    return common.expression() * ((middle / common).expression() + sign * root)


def characteristic_coefficients(matrix: list[list[RationalFunction]]) -> list[RationalFunction]:
    """Give the coefficients of det(λ − matrix), highest first, by Berkowitz's recurrence."""
    algebra = matrix[0][0].algebra

    def dot(left: list[RationalFunction], right: list[RationalFunction]) -> RationalFunction:
        algebra.spend(len(left))
        return algebra.sum(map(operator.mul, left, right))

    result = [algebra.number(1)]
    for k, row in enumerate(matrix):
        column, weights = [above[k] for above in matrix[:k]], [algebra.number(1), -row[k]]
        for step in range(k):
            if step:
                column = [dot(above, column) for above in matrix[:k]]
            weights.append(-dot(row, column))
        result = [dot(weights[j::-1], result) for j in range(k + 2)]
    return result
