"""The Radau collocation points of one step, and exact fractional integrals of polynomials on them.

A step is scaled to [0, 1], where P_k is the Legendre polynomial of degree k. The points are the
zeros of P_8 − P_7. At order 1, collocation there is the Radau IIA method.

References
----------
E. Hairer and G. Wanner, "Stiff differential equations solved by Radau methods", J. Comput. Appl.
Math., 1999.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import legendre

from .arrays import STAGES, Floats
from .compiling import kernel

#: The zeros of P_8 − P_7 in (−1, 1). Its last zero is exactly 1.
_INNER_ROOTS = legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real[:-1]
RADAU_POINTS = np.append((_INNER_ROOTS + 1) / 2, 1.0)
_VANDERMONDE = legendre.legvander(2 * RADAU_POINTS - 1, STAGES - 1)
_DENSE_VANDERMONDE = legendre.legvander(2 * np.append(0.0, RADAU_POINTS) - 1, STAGES)
#: Row k gives Legendre coefficient k of the polynomial of degree 7 with given values at the points.
TO_LEGENDRE = np.linalg.inv(_VANDERMONDE).copy()
#: Gives that polynomial's value at 0.
TO_START = (-1.0) ** np.arange(STAGES) @ TO_LEGENDRE
#: Row k gives Legendre coefficient k of the polynomial of degree 8 that is also 0 at 0.
TO_DENSE = np.linalg.inv(_DENSE_VANDERMONDE)[:, 1:].copy()
#: Gives that polynomial's derivative at the points. It is stored by columns.
TO_DERIVATIVE = (_VANDERMONDE @ legendre.legder(TO_DENSE, scl=2)).T.copy()
#: `EIGENBASES` serves the orders that are multiples of 1 over this.
BASES = 32


@kernel
def integrate_legendre(point: float, order: float, integrals: Floats) -> None:
    """Fill in the integrals of an order b in [0, 1] of the Legendre polynomials, at a point x.

    I^b P_k (x) = x^b k!/Γ(k + b + 1) J_k(2x − 1), where J_k is the Jacobi polynomial with
    parameters (−b, b).
    """
    x, factor = 2 * point - 1, point**order / math.gamma(1 + order)
    jacobi, after = 1.0, x - order
    for k in range(1, STAGES + 1):
        integrals[k - 1] = factor * jacobi
        factor *= k / (k + order)
        following = ((2 * k + 1) * x * after - (k * k - order * order) / k * jacobi) / (k + 1)
        jacobi, after = after, following


def _eigenbasis(order: float) -> tuple[Floats, Floats]:
    """Give the eigenvectors T of the matrix that integrates values at the points, and T⁻¹.

    The eigenvectors come in four complex pairs. T is real, and is stored by columns: it takes four
    complex numbers w to the sum of Re(w × eigenvector).
    """
    integrals = np.empty((STAGES, STAGES))
    for point, row in zip(RADAU_POINTS, integrals, strict=True):
        integrate_legendre(point, order, row)
    values, vectors = np.linalg.eig(integrals @ TO_LEGENDRE)
    # One eigenvector v of each pair gives two real columns, Re v and −Im v.
    columns = np.conj(vectors[:, values.imag > 0], order="C").view(float).T
    return columns, np.linalg.inv(columns)


EIGENBASES = np.array([_eigenbasis(k / BASES) for k in range(1, BASES + 1)])
