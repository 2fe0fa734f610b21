"""Characteristic polynomials and the Routh–Hurwitz conditions.

Every root of λⁿ + a₁λⁿ⁻¹ + … + aₙ has a negative real part exactly when all the leading principal
minors of the Hurwitz matrix are positive. That matrix has the entry a₂ⱼ₋ᵢ in row i and column j,
with a₀ = 1 and with 0 for any index outside 0, …, n. Its last minor is aₙ times the one before, so
the last condition is written as aₙ > 0.

References
----------
.. [1] "Routh–Hurwitz matrix", Wikipedia, https://en.wikipedia.org/wiki/Routh–Hurwitz_matrix, which
       states the criterion in this form and credits it to A. Hurwitz (1895).
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any

import sympy
from sympy.polys.polyclasses import DMP

from ..errors import AnalysisError, InputError
from ..symbolic.algebra import Algebra, BudgetExceeded, characteristic_coefficients

_MAX_SYMBOLIC_SIZE = 12  # unexpanded symbolic determinants double in length with each row
_MAX_NUMERIC_SIZE = 30
_MAX_LENGTH = 1_500_000  # symbols and operations in all the minors; evaluating them takes seconds
_VARIABLE = sympy.Dummy("lambda")


def characteristic_polynomial(matrix: Any) -> sympy.Poly:
    """Give det(λ − matrix) as a monic `sympy.Poly`. Its variable, ``.gen``, is no model's symbol.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.characteristic_polynomial([[-1, 2], [0, -3]]).all_coeffs()
    [1, 4, 3]
    """
    try:
        matrix = sympy.Matrix([] if _contains_text(matrix) else matrix)
    except (TypeError, ValueError):
        matrix = sympy.Matrix()
    size = matrix.rows
    if not (size and matrix.is_square):
        raise InputError("A square matrix of numbers or SymPy expressions is needed.")
    if matrix.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise InputError("The matrix has an entry that is not finite.")
    _check_degree(size, matrix, "matrix")
    if not matrix.free_symbols:
        terms = matrix.charpoly().all_coeffs()
    else:
        try:
            algebra = Algebra(matrix.flat())
            rows = [list(map(algebra.read, row)) for row in matrix.tolist()]
            terms = [term.expression() for term in characteristic_coefficients(rows)]
        except (BudgetExceeded, ZeroDivisionError):  # leave them as sums of principal minors
            minor = _minors(matrix)
            terms = [
                (-1) ** k
                * sympy.Add(*(minor(s, s) for s in itertools.combinations(range(size), k)))
                for k in range(size + 1)
            ]
    if all(term.is_Number for term in terms):
        return sympy.Poly(terms, _VARIABLE)
    # Poly itself would multiply the coefficients out.
    return sympy.Poly.new(DMP(list(map(sympy.EX, terms)), sympy.EX), _VARIABLE)


def _contains_text(entries: Any) -> bool:
    """Say whether nested lists contain text, which SymPy would evaluate as Python."""
    is_nested = isinstance(entries, list | tuple)
    return isinstance(entries, str) or (is_nested and any(map(_contains_text, entries)))


def _check_degree(size: int, contents: Any, what: str) -> None:
    if size > (_MAX_SYMBOLIC_SIZE if contents.free_symbols else _MAX_NUMERIC_SIZE):
        raise AnalysisError(
            f"The {what} is too large: the limit is size {_MAX_SYMBOLIC_SIZE} with symbols and "
            f"{_MAX_NUMERIC_SIZE} with numbers. fe.stability decides larger models."
        )


def _minors(matrix: sympy.Matrix) -> Callable[..., sympy.Expr]:
    """Give a function from rows and columns to their minor, by Laplace's expansion.

    Nothing is multiplied out, and minors that would be too long to use are refused.
    """
    total_length = 0

    @functools.cache
    def length(node: sympy.Basic) -> int:
        return 1 + sum(map(length, node.args))

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> sympy.Expr:
        nonlocal total_length
        if not rows:
            return sympy.S.One
        terms = (
            (-1) ** (len(rows) - 1 + k) * entry * minor(rows[:-1], columns[:k] + columns[k + 1 :])
            for k, column in enumerate(columns)
            if (entry := matrix[rows[-1], column]) != 0
        )
        result = sympy.Add(*terms)
        total_length += 20 + length(result)  # even a short minor takes time
        if total_length > _MAX_LENGTH:
            raise AnalysisError(
                "The determinants are too long to write out. Put in numbers first, as with "
                "matrix.applyfunc(model.evaluate), or use fe.stability."
            )
        return result

    return minor


def routh_hurwitz(polynomial: Any) -> list[sympy.Expr]:
    """Give expressions that are all positive exactly when every root has a negative real part.

    For a monic polynomial of degree n, they are the first n − 1 Hurwitz determinants and the
    constant term. Any other polynomial is first divided by its leading coefficient. This is the
    test of stability at order 1 without delay. Below order 1 it is sufficient but not necessary,
    whereas `stability` is exact.

    Parameters
    ----------
    polynomial
        A `sympy.Poly` in one variable, an expression with one symbol, or the coefficients from the
        highest power down.

    Examples
    --------
    >>> import fracepi as fe, sympy
    >>> x, a, b, c = sympy.symbols("x a b c")
    >>> fe.routh_hurwitz(sympy.Poly(x**3 + a*x**2 + b*x + c, x))
    [a, a*b - c, c]
    """
    leading, *rest = _coefficients(polynomial)
    terms, degree = [sympy.S.One, *(term / leading for term in rest)], len(rest)
    _check_degree(degree, sympy.Tuple(*terms), "polynomial")
    if not degree:
        return []
    coefficient = dict(enumerate(terms))
    hurwitz = sympy.Matrix(degree, degree, lambda i, j: coefficient.get(2 * j - i + 1, 0))
    if all(term.is_Number for term in terms):  # in exact arithmetic, so that the signs are right
        exact = hurwitz.applyfunc(sympy.Rational).to_DM()
        minors = [exact.domain.to_sympy(exact[:k, :k].det()) for k in range(1, degree)]
        return [*(map(sympy.Float, minors) if hurwitz.has(sympy.Float) else minors), terms[-1]]
    minor = _minors(hurwitz)
    return [*(minor(tuple(range(k)), tuple(range(k))) for k in range(1, degree)), terms[-1]]


def _coefficients(polynomial: Any) -> list[sympy.Expr]:
    """Give the coefficients of any form of polynomial, from the highest that is not 0."""
    if isinstance(polynomial, sympy.Expr):  # before Poly lists a coefficient for every power
        for power in polynomial.atoms(sympy.Pow):
            if power.exp.is_Integer:
                _check_degree(int(power.exp), power.exp, "polynomial")
    try:
        if isinstance(polynomial, sympy.Expr):
            # The variable is the package's own if that is present, and otherwise the only symbol.
            (variable,) = polynomial.free_symbols & {_VARIABLE} or polynomial.free_symbols
            polynomial = sympy.Poly(polynomial, variable)
        given = polynomial.all_coeffs() if isinstance(polynomial, sympy.Poly) else polynomial
        terms = [sympy.sympify(term, strict=True) for term in given]
    except (TypeError, ValueError, sympy.PolynomialError):
        raise InputError(
            "Give a polynomial in one variable, as sympy.Poly(expression, variable), or a list of "
            "its coefficients."
        ) from None
    terms = list(itertools.dropwhile(lambda term: term.is_zero, terms))
    if not terms or any(term.is_number and not term.is_real for term in terms):
        raise InputError("The coefficients must be finite and real, and not all zero.")
    return terms
