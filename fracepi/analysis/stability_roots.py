"""Counting the characteristic roots in the right half-plane.

The operator's Laplace symbol is s^p / (c s^p + w) in each compartment, where c is 0 for Caputo's
derivative. Write σ(s) for w times that symbol, and J(s) = Σ Jₖ exp(−s τₖ). The characteristic roots
are the zeros of

    Δ(s) = det(diag σ(s) − wJ(s)).

Where I − cJ(s) is regular, they are also the zeros of

    det(diag(s^p) − G(s)),    G(s) = wJ(s) (I − cJ(s))⁻¹.

With one order and no delay, G is constant and each of its eigenvalues λ gives s^p = λ. That root
is unstable if |arg λ| < pπ/2, which is Matignon's condition [1]_.

Unequal orders [2]_ and delays need the argument principle [3]_. It gives the number of zeros inside
a contour as the change of arg Δ round it, divided by 2π. The contour is the boundary of a
half-annulus in the right half-plane. Its inner radius leaves out only the roots at 0. Beyond its
outer radius, diag(s^p) dominates G(s), so there are no roots.

References
----------
.. [1] D. Matignon, "Stability results for fractional differential equations with applications to
       control processing", Computational Engineering in Systems Applications 2, 963–968, 1996. As
       cited in F. Zhang, C. Li and Y. Chen, "Asymptotical stability of nonlinear fractional
       differential system with Caputo derivative", International Journal of Differential
       Equations, 635165, 2011.
.. [2] O. Brandibur and E. Kaslik, "Exact stability and instability regions for two-dimensional
       linear autonomous multi-order systems of fractional-order differential equations",
       Fractional Calculus and Applied Analysis 24, 225–253, 2021.
.. [3] "The Argument Principle in Complex Analysis", Wolfram Demonstrations Project,
       https://demonstrations.wolfram.com/TheArgumentPrincipleInComplexAnalysis/
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Mapping

import numpy as np

from ..errors import AnalysisError
from ..operators import Integral

_ZERO_SINGULAR_VALUE = 1e-12  # a singular value this small, beside the largest entry, is 0
_INSIDE = 1e-12  # the contour lies this angle inside the half-plane, to pass roots on the axis
_ANGLE = math.pi / 2 - _INSIDE
_ON_AXIS = 1e-11  # a root within about this angle of the imaginary axis is taken to be on it
_MAX_WORK = 20_000_000  # matrix entries on one contour: some seconds
_MAX_LOG_RADIUS = 600  # floating point ends near exp(709)
_RADII_PER_UNIT = 8  # candidates for the outer radius, in each unit of its logarithm
_DOMINANCE = 0.95  # a spectral radius below 1 rules out a root; the rest is a margin for rounding
_MIN_LOG_POWER = -300  # a smaller s^p is raised to this, so that dividing by it cannot overflow
_NEAR_ROOTS = 100  # the roots with |s| τ below this are quick to count
_SUBDIVISIONS = 6  # of a step along the contour in which arg Δ changes quickly
_PHASES = 4096  # combinations of the delays' phases, over which a bound is sought
_SHRINK = 1 - 1e-9  # multiplies c where I − cJ is exactly singular

#: The number of unstable roots, which may be infinite; the number of roots at 0; and whether any
#: other root lies on the imaginary axis.
RootCount = tuple[float, int, bool]


def count_roots(
    symbol: Integral, jacobians: Mapping[float, np.ndarray], count_all: bool = True
) -> RootCount:
    """Count the roots, given an operator's symbol and the Jacobian for each delay, 0 first.

    Without `count_all`, distant roots are left out if nearer ones already show instability.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    # Δ is a product over the strongly connected components of the Jacobian's graph.
    delays, matrices = np.array(list(jacobians)), np.array(list(jacobians.values()))
    components, labels = connected_components(csr_array(matrices.any(axis=0)), connection="strong")
    counts = []
    for component in range(components):
        inside = labels == component
        blocks = matrices[:, inside][:, :, inside]
        part = _CharacteristicMatrix(np.array(symbol)[:, inside], delays, blocks)
        counts.append(part.count_roots(count_all))
    unstable, zero, on_axis = map(sum, zip(*counts, strict=True))
    return unstable, zero, bool(on_axis)


class _CharacteristicMatrix:
    """The matrix diag σ(s) − wJ(s) of one strongly connected component.

    Attributes
    ----------
    orders, ratios
        The orders p, and the ratios c/w as a column.
    present, delayed, delays
        The matrix wJ₀, the other matrices wJₖ that are not zero, and their delays. The matrices are
        balanced, which removes the compartments' units and leaves Δ as it is.
    row_sizes, scale
        The size of the largest entry in each row, as a column, and in the whole matrix.
    """

    def __init__(self, symbol: np.ndarray, delays: np.ndarray, jacobians: np.ndarray) -> None:
        from scipy.linalg import matrix_balance

        instants, weights, self.orders = symbol
        weighted = weights[:, None] * jacobians
        sizes, (units, _) = matrix_balance(abs(weighted).sum(axis=0), permute=False, separate=True)
        balanced = weighted * units / units[:, None]
        acts = (delays > 0) & balanced.any(axis=(1, 2))
        self.present, self.delayed, self.delays = balanced[0], balanced[acts], delays[acts]
        self.row_sizes, self.scale = sizes.max(axis=1, keepdims=True), sizes.max()
        self.identity = np.eye(len(weights))
        self.ratios = (instants / weights)[:, None]
        if not np.linalg.det(self.identity - self.ratios * self.present):
            self.ratios *= _SHRINK

    def count_roots(self, count_all: bool) -> RootCount:
        """Count this component's roots, by Matignon's condition where it applies."""
        at_zero = self.present + self.delayed.sum(axis=0)
        eigenvalues = _nonzero_eigenvalues(at_zero, self.scale)
        zero = len(at_zero) - len(eigenvalues)
        longest = self.delays.max(initial=0)
        if not (longest or np.ptp(self.orders) or np.ptp(self.ratios)):
            angles = np.angle(eigenvalues * np.conj(1 - _SHRINK * self.ratios[0] * eigenvalues))
            margins = abs(angles) - self.orders[0] * math.pi / 2
            return int(sum(margins < -_INSIDE)), zero, any(abs(margins) <= _INSIDE)
        # The equation is of neutral type if the term cf contains a delay.
        is_neutral = (self.ratios * self.delayed).any()
        if is_neutral and self._jumps_grow():
            return math.inf, zero, False
        if zero:  # the contour must stay where rounding does not hide the term s^p
            inner = math.log(1e-10 * self.scale) / self.orders.max()
        else:  # so near 0 that neither s^p nor a delay can make the matrix singular
            margin = np.linalg.norm(at_zero, -2) / 8
            gain = 1 + self.ratios.max() * len(at_zero) * self.scale
            rates = len(self.delays) * self.delays * np.linalg.norm(self.delayed, axis=(1, 2))
            inner = min([*math.log(margin / gain) / self.orders, *np.log(margin / rates)])
        outer = self._outer_log_radius(inner, is_neutral)
        if not count_all and longest and inner < (near := math.log(_NEAR_ROOTS / longest)) < outer:
            unstable, on_axis = self._argument_principle(inner, near)
            if unstable:
                return unstable, zero, on_axis
        unstable, on_axis = self._argument_principle(inner, outer)
        return unstable, zero, on_axis

    def _resolvent(self, matrices: np.ndarray) -> np.ndarray:
        """Give (I − cJ)⁻¹ for each matrix wJ."""
        return np.linalg.inv(self.identity - self.ratios * matrices)

    def _delayed_on_circle(self) -> np.ndarray:
        """Give Σ wJₖ ζₖ for factors ζₖ all round the unit circle. The first has every ζₖ = 1."""
        delays = len(self.delays)
        count = min(256, 2 * round(_PHASES ** (1 / delays) / 2))
        self._check_work(count**delays)
        circle = np.exp(2j * math.pi * np.arange(count) / count)
        return np.tensordot(list(itertools.product(circle, repeat=delays)), self.delayed, 1)

    def _jumps_grow(self) -> bool:
        """Say whether a jump returns larger after each delay, which gives infinitely many roots."""
        propagators = self._resolvent(self.present) @ (self.ratios * self._delayed_on_circle())
        gains = np.linalg.eigvals(propagators)
        if abs(gains).max() < 1:
            return False
        if len(self.delays) == 1 or (gains[0].real[abs(gains[0].imag) < _INSIDE] > 1).any():
            return True
        raise AnalysisError(
            "Under this operator the delays propagate each jump so strongly that the least change "
            "in their ratio makes the equilibrium unstable. Raise the order, or solve the model."
        )

    def _outer_log_radius(self, inner: float, is_neutral: bool) -> float:
        """Give a value of log |s| beyond which the right half-plane has no root.

        The decay rates d are taken from the diagonal of G. There is no root where diag(s^p + d)
        dominates a bound on the entries of G(s) + diag(d).
        """
        resolvent = self._resolvent(self.present)
        constant = self.present @ resolvent
        decay = np.maximum(-constant.diagonal(), 0)
        if is_neutral:  # an entry is largest on the unit circle; 1.5 allows for the sampling
            values = self.present + self._delayed_on_circle()
            bound = 1.5 * abs(values @ self._resolvent(values) + np.diag(decay)).max(axis=0)
        else:
            delayed = (self.identity + constant * self.ratios.T) @ self.delayed @ resolvent
            bound = abs(constant + np.diag(decay)) + abs(delayed).sum(axis=0)

        def diagonal_dominates(index: int) -> bool:
            powers = np.exp(np.maximum(self.orders * index / _RADII_PER_UNIT, _MIN_LOG_POWER))
            least = np.hypot(powers, decay)  # a lower bound on |s^p + d|
            return abs(np.linalg.eigvals(bound / least)).max() < _DOMINANCE

        indices = range(int(_RADII_PER_UNIT * (inner + 1)), _RADII_PER_UNIT * _MAX_LOG_RADIUS)
        first = bisect.bisect(indices, False, key=diagonal_dominates)
        return (indices.start + first) / _RADII_PER_UNIT

    def _evaluate(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give arg Δ and |d log Δ / d log s| at each value of log s.

        Each row is divided by σ(s) plus its size. That adds no root or pole inside the contour, and
        it keeps Δ from turning far from the origin, where the steps can then be long.
        """
        exponents = -np.outer(np.exp(logs), self.delays)
        jacobian = self.present + np.tensordot(np.exp(exponents), self.delayed, 1)
        jacobian_derivative = np.tensordot(exponents * np.exp(exponents), self.delayed, 1)
        powers = np.exp(np.outer(logs, self.orders))[:, :, None]
        symbol = powers / (1 + self.ratios * powers)
        symbol_derivative = self.orders[:, None] * symbol * (1 - self.ratios * symbol)
        divisor = symbol + self.row_sizes
        matrix = (symbol * self.identity - jacobian) / divisor
        derivative = (symbol_derivative * (self.identity - matrix) - jacobian_derivative) / divisor
        rate = np.linalg.trace(np.linalg.solve(matrix, derivative))
        return np.angle(np.linalg.slogdet(matrix).sign), abs(rate)

    def _argument_principle(self, inner: float, outer: float) -> tuple[int, bool]:
        """Count the roots with `inner` < log |s| < `outer`, and say whether any is on the axis.

        Only the upper half of the contour is followed, since the lower half is its mirror image.
        The path runs round the inner arc, up the imaginary axis, and back round the outer arc. It
        is measured by arc length in log s, and equals log |s| on the axis. Steps are subdivided
        until arg Δ changes by less than a radian in each.
        """
        if outer >= _MAX_LOG_RADIUS:
            raise AnalysisError("At so low an order, the roots are too large to count.")

        def sample(path: np.ndarray) -> np.ndarray:
            """Give three rows: the path, arg Δ, and |d log Δ / d log s|."""
            log_radius = np.clip(path, inner, outer)
            angle = _ANGLE - abs(path - log_radius)
            return np.array([path, *self._evaluate(log_radius + 1j * angle)])

        # The first grid has three points per unit of its length, and two per radian of exp(−sτ).
        points = 3 * (outer - inner + math.pi)
        for_delay = 2 * self.delays.max(initial=0) * math.exp(outer)
        self._check_work(points + for_delay)
        even = np.linspace(inner - _ANGLE, outer + _ANGLE, int(points))
        fine = outer + np.log(np.arange(1, for_delay) / for_delay)
        samples = sample(np.union1d(even, fine[fine > inner]))
        while True:
            path, argument, rate = samples
            steps, changes = np.diff(path), np.diff(np.unwrap(argument))
            is_fast = (steps * np.maximum(rate[:-1], rate[1:]) > 1) | (abs(changes) > 1)
            coarse = np.flatnonzero(is_fast & (steps > _INSIDE / 10))
            if not coarse.size:
                break
            self._check_work(len(path) + _SUBDIVISIONS * len(coarse))
            added = np.linspace(path[coarse], path[coarse + 1], _SUBDIVISIONS + 1)[1:-1]
            samples = np.hstack([samples, sample(added.ravel())])
            samples = samples[:, np.argsort(samples[0])]
        count = round(-changes.sum() / math.pi)
        if count < 0:
            raise AnalysisError("Rounding errors prevent counting the characteristic roots.")
        return count, rate.max() > 1 / _ON_AXIS

    def _check_work(self, points: float) -> None:
        """Refuse to evaluate the matrix at too many points."""
        if points * (self.identity.size + 10) > _MAX_WORK:
            raise AnalysisError(
                "The characteristic roots are too many to count: the delay is very long beside the "
                "fastest time scale, which a low order shortens further. Under CaputoFabrizio and "
                "AtanganaBaleanu, a delay that propagates each jump at nearly its full size has "
                "the same effect."
            )


def _nonzero_eigenvalues(matrix: np.ndarray, scale: float) -> np.ndarray:
    """Give the eigenvalues that are not 0.

    Rounding scatters a defective zero eigenvalue widely. So null spaces are removed first, one
    after another, by the singular value decomposition.
    """
    while len(matrix):
        _, singular, right = np.linalg.svd(matrix)
        kept = right[singular > _ZERO_SINGULAR_VALUE * scale]
        if len(kept) == len(matrix):
            break
        matrix = kept @ matrix @ kept.T
    return np.linalg.eigvals(matrix)
