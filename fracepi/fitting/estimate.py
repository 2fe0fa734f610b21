"""The maximum-likelihood estimate, its standard errors, and the likelihood-ratio test about it."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..kernels.arrays import Floats
from .likelihood import Likelihood, Optimum, finite_differences
from .search import TIE

#: Central differences with these two steps differ by about the numerical error of a derivative.
CENTRAL_STEPS = (1e-4, 3e-4)
#: A value has no effect of its own if that effect is within this many numerical errors of 0, and
#: is smaller than that of changing the whole curve by this fraction.
NUMERICAL_ERRORS, SMALL_EFFECT = 5, 1e-3


class Estimate:
    """The best optimum of a likelihood, and what is known about the likelihood around it.

    Attributes
    ----------
    optima, best
        The local optima that the search found, and the best of them.
    errors
        The standard error of each coordinate, from the curvature, and at most the bounds' width.
    flat
        Whether each value has no effect on the data, or only one that other values can undo.
    highest
        The most likely point met so far. The search for an interval may improve on `best`.
    end_points
        The points at the ends of the intervals found so far, by the arguments that found them.
    unconverged
        The keys of `end_points` whose search stopped short of an end.
    """

    unconverged: frozenset[tuple[int, float, bool]] = frozenset()

    def __init__(self, likelihood: Likelihood, optima: list[Optimum], means: Floats) -> None:
        self.likelihood, self.unknowns = likelihood, likelihood.unknowns
        self.optima = optima
        self.best = self.highest = optima[0]
        self.errors, self.flat = _standard_errors(likelihood, self.best.point, means)
        self.end_points: dict[tuple[int, float, bool], Floats] = {}

    def threshold(self, level: float, distance: float = math.inf) -> float:
        """Give the rise in −2 log L at which a likelihood-ratio test rejects a point.

        For an order, `distance` is how many standard errors the tested value lies below 1.
        """
        from scipy.special import ndtr, stdtrit

        critical = critical_root(level, distance)
        if not self.likelihood.noise.spread_bounds:
            return critical**2
        # An estimated spread calls for Student's t. This is exact for a linear Gaussian model.
        count = len(self.likelihood.counts)
        freedom = max(count - len(self.errors), 1)
        return count * math.log1p(stdtrit(freedom, ndtr(critical)) ** 2 / freedom)

    def suspects(self) -> list[int]:
        """Give the free values whose intervals may be very long, or reach a bound of the search."""
        reach, bounds = 3 * self.errors, self.unknowns.coordinates(self.unknowns.imposed_bounds)
        near_lower, near_upper = np.abs(bounds - self.best.point) < reach
        return np.flatnonzero(near_lower | near_upper | (reach > 1) | self.flat).tolist()

    @property
    def is_beaten(self) -> bool:
        """Whether a point has been met that is clearly more likely than the estimate."""
        return self.highest.objective < self.best.objective - TIE


@functools.lru_cache
def critical_root(level: float, distance: float) -> float:
    """Give the square root of the critical value of the likelihood ratio, near a bound.

    The tested value lies `distance` standard errors from the bound. An estimate that would lie z
    standard errors from the truth gives the ratio z², or z² − (z − distance)² if the bound stops
    it. So at the level 0.95 the root is 1.96 far from the bound, and 1.64 on it.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    def excess_rejections(root: float) -> float:
        towards_bound = root + max(root - distance, 0) ** 2 / (2 * max(distance, 1e-300))
        return ndtr(-root) + ndtr(-towards_bound) - (1 - level)

    return brentq(excess_rejections, 0, 10)


def _standard_errors(
    likelihood: Likelihood, point: Floats, means: Floats
) -> tuple[Floats, list[bool]]:
    """Give each coordinate's standard error, and whether it has no effect of its own.

    A coordinate's own effect is the part of its column of the Jacobian of the residuals that no
    combination of the other columns reproduces. The standard error is the reciprocal of its norm.
    """
    low, high = likelihood.unknowns.low, likelihood.unknowns.high
    spreads, widths = likelihood.spreads(means), high - low
    # Move no farther from the estimate than the steps need, with a little to spare for rounding.
    margin = np.minimum(1.001 * max(CENTRAL_STEPS), widths / 2)
    centre = np.clip(point, low + margin, high - margin)

    def residuals(at: Floats) -> Floats:
        return likelihood.residuals(likelihood.means(at), spreads)

    def central_differences(step: float) -> Floats:
        ahead, behind = (finite_differences(residuals, centre, low, high, h) for h in (step, -step))
        return (ahead + behind) / 2

    fine, coarse = map(central_differences, CENTRAL_STEPS)
    numerical_errors = np.linalg.norm(fine - coarse, axis=0)
    changed = likelihood.residuals(means * (1 + SMALL_EFFECT), spreads)
    small_effect = np.linalg.norm(changed - residuals(point))
    errors, flat = widths, []
    for k, column in enumerate(fine.T):
        others = np.delete(fine, k, axis=1)
        weights = np.linalg.lstsq(others, column)[0]
        effect = np.linalg.norm(column - others @ weights)
        error = np.abs(np.insert(weights, k, 1)) @ numerical_errors
        flat.append(effect <= min(NUMERICAL_ERRORS * error, small_effect))
        if not flat[k]:
            errors[k] = min(errors[k], 1 / effect)
    return errors, flat
