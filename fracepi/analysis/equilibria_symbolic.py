"""Closed forms for the non-negative solutions of rational equations, by elimination.

The equations of a compartment model are nearly triangular, so three steps usually solve them.

1. Where an equation factorises, treat the vanishing of each factor as a separate case.
2. Solve an equation that is linear in some unknown, and substitute the result in the others.
3. If one quadratic equation in one unknown remains, apply the quadratic formula.

The parameters are taken to be positive and otherwise generic. Each assumption that an expression in
them is not 0 is recorded, so that it can be checked at the model's values.
"""

from __future__ import annotations

import functools
import itertools
from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import sympy
from sympy.utilities.iterables import connected_components

from ..model.expressions import value_of
from ..symbolic.algebra import (
    BUDGET,
    Algebra,
    BudgetExceeded,
    Polynomial,
    RationalFunction,
    degrees,
    quadratic_root,
)

_MAX_UNKNOWNS = 40  # in one subsystem; more would exhaust the budget
_MAX_SOLUTIONS = 256
_NEARLY_CANCELLED = 1e-9  # a sum this much smaller than its terms may be 0

#: The value of each unknown that has been eliminated, by its index among the algebra's variables.
_Solved = dict[int, RationalFunction]


class ClosedForms:
    """The solutions of some equations, apart from those in which all of `infected` are 0.

    Groups of unknowns that share no equation are solved separately, and their solutions combined.

    Attributes
    ----------
    solutions
        Each maps every unknown to a formula, which may be negative or complex at given values.
    """

    def __init__(
        self,
        equations: Sequence[sympy.Expr],
        unknowns: Sequence[sympy.Symbol],
        infected: Collection[sympy.Symbol],
    ) -> None:
        used = {equation: equation.free_symbols.intersection(unknowns) for equation in equations}
        links = [pair for group in (*used.values(), infected) for pair in itertools.pairwise(group)]
        self._subsystems = [
            _Elimination([x for x in used if used[x] <= group], group, group.intersection(infected))
            for group in map(set, connected_components((unknowns, links)))
        ]
        combinations = itertools.product(*(part.solutions for part in self._subsystems))
        self.solutions = [ChainMap(*x) for x in itertools.islice(combinations, _MAX_SOLUTIONS + 1)]

    def is_complete(self, values: Mapping[str, float]) -> bool:
        """Say whether `solutions` is certain to contain every solution at these values."""
        are_few = len(self.solutions) <= _MAX_SOLUTIONS
        return are_few and all(part.is_complete(values) for part in self._subsystems)


class _Elimination:
    """Solves one subsystem. An unknown is identified by its index among the algebra's variables."""

    def __init__(
        self,
        equations: Sequence[sympy.Expr],
        unknowns: set[sympy.Symbol],
        infected: Collection[sympy.Symbol],
    ) -> None:
        self.solutions: list[dict[sympy.Symbol, sympy.Expr]] = []
        self._every_case_solved = True
        self._assumed_positive: set[sympy.Expr] = set()
        self._assumed_nonzero: set[sympy.Expr] = set()
        try:
            self._algebra = algebra = Algebra([*equations, *unknowns])
            self._unknowns = set(map(algebra.leaves.index, unknowns))
            self._infected = set(map(algebra.leaves.index, infected))
            self._assumed_positive = set(algebra.leaves) - unknowns
            is_rational = not any(leaf.has(*unknowns) for leaf in self._assumed_positive)
            if len(unknowns) > _MAX_UNKNOWNS or not is_rational:
                raise BudgetExceeded
            self._solve(list(map(algebra.read, equations)), {}, [])
        except (BudgetExceeded, ZeroDivisionError):
            self._every_case_solved = False

    def is_complete(self, values: Mapping[str, float]) -> bool:
        """Say whether every case was solved, and every assumption holds at these values."""
        for assumption in self._assumed_nonzero:
            terms = [value_of(term, values) for term in sympy.Add.make_args(assumption)]
            if not abs(sum(terms)) > _NEARLY_CANCELLED * max(map(abs, terms)):
                return False
        are_positive = all(value_of(leaf, values) > 0 for leaf in self._assumed_positive)
        return self._every_case_solved and are_positive

    def _degrees(self, polynomial: Polynomial) -> dict[int, int]:
        """Give a polynomial's degree in each unknown that it contains."""
        return {k: degree for k, degree in degrees(polynomial).items() if k in self._unknowns}

    def _vanishing_factors(
        self, function: RationalFunction, nonzero: list[RationalFunction]
    ) -> list[Polynomial]:
        """Give the factors that can be 0 at non-negative values of the unknowns, shortest first."""
        known = {factor for other in nonzero for factor in other.powers}
        may_be_zero = [k for k in self._unknowns if self._algebra.ring.gens[k] not in known]
        found = []
        for factor, power in function.powers.items():
            self._algebra.spend(len(factor))
            has_positive_term = any(not any(term[k] for k in may_be_zero) for term in factor)
            if power < 0 or factor in known or (min(factor.values()) > 0 and has_positive_term):
                continue
            if self._degrees(factor):
                found.append(factor)
            else:
                self._assumed_nonzero.add(factor.as_expr(*self._algebra.leaves))
        return sorted(found, key=len)

    def _solve(
        self, equations: list[RationalFunction], solved: _Solved, nonzero: list[RationalFunction]
    ) -> None:
        """Find the solutions of one case, in which the functions `nonzero` are not 0.

        This takes step 1 or step 2 of the method once, and calls itself on the equations that are
        left. `solved` holds the unknowns that have been eliminated so far.
        """
        algebra = self._algebra
        if self._infected and all(k in solved and not solved[k] for k in self._infected):
            return  # every infected compartment is 0
        factors = sorted((self._vanishing_factors(x, nonzero) for x in equations if x), key=len)
        equations = [RationalFunction(algebra, 1, dict.fromkeys(x, 1)) for x in factors]
        for index, cases in enumerate(factors):
            if len(cases) != 1:  # with no case at all, the equation cannot hold
                for factor in map(algebra.factor, cases):
                    equations[index] = factor
                    self._solve(equations, solved, nonzero)
                    nonzero = [*nonzero, factor]
                return

        polynomials = [polynomial for (polynomial,) in factors]
        pivots = [
            (self._pivot_cost(polynomial, k, solved), index, k)
            for index, polynomial in enumerate(polynomials)
            for k, degree in self._degrees(polynomial).items()
            if degree == 1
        ]
        if not pivots:
            return self._finish(set(polynomials), solved)
        _, index, k = min(pivots)
        constant, pivot = self._coefficients(polynomials[index], k)
        if self._vanishing_factors(pivot, nonzero):
            self._every_case_solved = False  # a zero pivot is left to the numerical search
        value = -constant / pivot
        substitute = functools.partial(algebra.substitute, k, value)
        del equations[index]
        with suppress(ZeroDivisionError):  # a denominator vanishes, so this is no solution
            nonzero = list(map(substitute, nonzero))
            if all(nonzero):
                solved = {j: substitute(x) for j, x in solved.items()}
                self._solve(list(map(substitute, equations)), solved | {k: value}, nonzero)

    def _coefficients(self, polynomial: Polynomial, k: int) -> list[RationalFunction]:
        """Give the coefficients of the powers of one unknown, lowest first."""
        powers = range(polynomial.degree(k) + 1)
        return [self._algebra.factor(polynomial.coeff_wrt(k, power)) for power in powers]

    def _pivot_cost(self, polynomial: Polynomial, k: int, solved: _Solved) -> tuple[int, ...]:
        """Rank the choice of solving this equation for unknown k. The least is the best.

        The worst pivot is one that may be 0. The last infected compartment is kept to the end,
        since a quadratic is simplest in it. After that, short equations and pivots come first.
        """
        pivot = polynomial.coeff_wrt(k, 1)
        in_pivot, in_equation = len(self._degrees(pivot)), len(self._degrees(polynomial))
        may_be_zero = in_pivot > 0 and min(pivot.values()) < 0 < max(pivot.values())
        is_last_infected = self._infected - solved.keys() == {k} and in_equation > 1
        return may_be_zero, is_last_infected, in_pivot, in_equation, len(polynomial), len(pivot)

    def _finish(self, polynomials: set[Polynomial], solved: _Solved) -> None:
        """Add the solutions of a case in which nothing remains, or just one quadratic equation."""
        algebra, remaining = self._algebra, self._unknowns - solved.keys()
        roots: list[dict[sympy.Symbol, sympy.Expr]] = [{}]
        if len(remaining) == 1 and [x.degree(*remaining) for x in polynomials] == [2]:
            (k,) = remaining
            c, b, a = self._coefficients(polynomials.pop(), k)
            self._vanishing_factors(a, [])  # records the assumption that a is not 0
            vertex = b / (algebra.number(-2) * a)
            x = algebra.leaves[k]
            roots = [{x: quadratic_root(vertex, vertex, -c / a, sign)} for sign in (1, -1)]
        elif remaining:  # a harder equation, or a continuous family
            self._every_case_solved = False
            return
        # Writing has a budget of its own, and only a quarter of its cost is charged to the solving.
        left, algebra.budget = algebra.budget, BUDGET // 2
        formulas = {algebra.leaves[k]: x.expression() for k, x in solved.items()}
        algebra.budget = left - (BUDGET // 2 - algebra.budget) // 4
        for root in roots:
            self.solutions.append(
                {x: formula.xreplace(root) for x, formula in formulas.items()} | root
            )
