"""The spectral radius of F V⁻¹, in closed form where there is one and otherwise unevaluated.

The non-zero eigenvalues of F V⁻¹ are those of its rows and columns for the compartments in which
infections begin. That smaller matrix is the next-generation matrix of Diekmann et al., and it has
one or two rows in most models.

References
----------
O. Diekmann, J. A. P. Heesterbeek and M. G. Roberts, "The construction of next-generation matrices
for compartmental epidemic models", Journal of the Royal Society Interface 7, 873–885 (2010).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy
from sympy.utilities.iterables import strongly_connected_components

from ..model.expressions import is_short
from ..symbolic.algebra import Algebra, BudgetExceeded, characteristic_coefficients, quadratic_root

_DISTINCT = 1e-3  # rounding moves a repeated eigenvalue by less than this fraction of the largest
_MAX_LINES = 100  # the length of the longest formula that is given unsimplified
_MAX_UNSIMPLIFIED = 40  # infected compartments; with more, even that formula takes too long


def eigenvalue_moduli(F: np.ndarray, V: np.ndarray) -> np.ndarray:
    """Give the moduli of the eigenvalues of F V⁻¹, smallest first."""
    return np.sort(abs(np.linalg.eigvals(np.linalg.solve(V, F))))


def _as_matrices(entries: Sequence[Any]) -> np.ndarray:
    return np.array(entries, float).reshape(2, math.isqrt(len(entries) // 2), -1)


class SpectralRadius(sympy.Function):
    """ρ(F V⁻¹) where it has no closed form. The arguments are the entries of F, then of V."""

    @staticmethod
    def _imp_(*entries: Any) -> float:
        return float(eigenvalue_moduli(*_as_matrices(entries))[-1])

    @staticmethod
    def partials(*entries: float) -> list[float]:
        """Give the derivative by each entry.

        It is dρ = u (dF − ρ dV) v / (u V v), where u and v are the null vectors of F − ρV.
        """
        F, V = _as_matrices(entries)
        radius = eigenvalue_moduli(F, V)[-1]
        left, _, right = np.linalg.svd(F - radius * V)
        u, v = left[:, -1], right[-1]
        by_new = np.outer(u, v) / (u @ V @ v)
        return np.ravel([by_new, -radius * by_new]).tolist()

    @classmethod
    def eval(cls, *entries: sympy.Expr) -> sympy.Expr | None:
        if all(entry.is_number for entry in entries):
            return sympy.Float(cls._imp_(*entries))
        return None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return r"\rho\left(F V^{-1}\right)" + (f"^{{{exp}}}" if exp else "")

    def _sympystr(self, printer: Any) -> str:
        return "SpectralRadius(F/V)"


def spectral_radius(matrices: np.ndarray, numbers: np.ndarray) -> sympy.Expr:
    """Give the largest radius among the groups that infect one another, such as strains.

    `matrices` stacks F and V, with SymPy entries. `numbers` holds the same at the model's values.
    """
    edges = np.argwhere(matrices.astype(bool).any(axis=0)).tolist()
    radii = set()
    for group in map(sorted, strongly_connected_components((range(len(numbers[0])), edges))):
        block = np.ix_([0, 1], group, group)
        F, V = matrices[block]
        if any(F.flat):
            radii.add(_group_radius(F, V, eigenvalue_moduli(*numbers[block])))
    return sympy.Max(*(radii or [0]), evaluate=False)


def _group_radius(F: np.ndarray, V: np.ndarray, moduli: np.ndarray) -> sympy.Expr:
    """Give the radius for one group, in the simplest form that the budget allows.

    If its eigenvalues have more than two distinct `moduli`, there is no closed form to seek.
    """
    if sum(np.diff(moduli, prepend=0) > _DISTINCT * moduli[-1]) <= 2:
        for method in _closed_form, _unsimplified_form:
            with suppress(BudgetExceeded, ZeroDivisionError):
                return method(F, V)
    return SpectralRadius(*F.flat, *V.flat)


def _next_generation_matrix(
    F: np.ndarray, V: np.ndarray, convert: Callable[[Any], Any]
) -> list[list[Any]]:
    """Give F V⁻¹ for the compartments in which infections begin, in the arithmetic of `convert`.

    Gaussian elimination of V from [[V, 1], [F, 0]] leaves −F V⁻¹ in the corner. V is an M-matrix,
    so no pivot is zero.
    """
    has_infections = list(map(any, F))
    identity = np.eye(len(V), dtype=int)[:, has_infections]
    bordered = np.block([[V, identity], [F[has_infections], 0 * identity[has_infections]]])
    rows = [[convert(sympy.S(x)) for x in row] for row in bordered]
    for k in reversed(range(len(V))):
        pivot_row = rows.pop(k)
        pivot = pivot_row.pop(k)
        for row in rows:
            if multiplier := -row.pop(k) / pivot:
                row[:] = [x + multiplier * y for x, y in zip(row, pivot_row, strict=True)]
                if not all(is_short(x, _MAX_LINES) for x in row if isinstance(x, sympy.Expr)):
                    raise BudgetExceeded
    return [[-x for x in row] for row in rows]


def _unsimplified_form(F: np.ndarray, V: np.ndarray) -> sympy.Expr:
    """Give the radius with nothing multiplied out, if infections begin in one or two places."""
    if sum(map(any, F)) > 2 or len(F) > _MAX_UNSIMPLIFIED:
        raise BudgetExceeded
    matrix = _next_generation_matrix(F, V, sympy.S)
    if len(matrix) == 1:
        return matrix[0][0]
    (a, b), (c, d) = matrix
    return (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2


def _closed_form(F: np.ndarray, V: np.ndarray) -> sympy.Expr:
    """Solve the characteristic equation, if it is linear or quadratic in some power of λ."""
    algebra = Algebra({*F.flat, *V.flat})
    matrix = _next_generation_matrix(F, V, algebra.read)
    if len(matrix) == 2 and matrix[0][0] and matrix[1][1]:
        (a, b), (c, d) = matrix
        if a * d - b * c:
            half = algebra.number(sympy.S.Half)
            middle, spread = (a + d) * half, (a - d) * half
            if not spread and not b - c:  # two groups that are alike
                return (a + b).expression()
            return quadratic_root(middle, spread, b * c, 1)
    terms = {k: -term for k, term in enumerate(characteristic_coefficients(matrix)) if k and term}
    if not terms:
        return sympy.S.Zero
    period = math.gcd(*terms)
    if max(terms) > 2 * period:
        raise BudgetExceeded
    power = terms[period].expression()
    if len(terms) == 2:
        power = (power + sympy.sqrt(power**2 + 4 * terms[2 * period].expression())) / 2
    return power ** sympy.Rational(1, period)
