"""The confidence region, and the least and greatest values that a quantity takes in it.

The confidence region holds the points θ that a likelihood-ratio test accepts:

    −2 log L(θ) + 2 log L(θ̂) ≤ threshold.

The extremes of a quantity g(θ) over this region are the ends of its profile-likelihood interval.
They are found by maximising ±g under that constraint, with SciPy's SLSQP. The quantity may be a
free value, an expression, or the fitted curve at one time.

SLSQP finds a local extreme, and a curved region may have one in each of its arms. The search is
therefore repeated from other points, which the caller chooses far apart in the region.

References
----------
Raue et al. (2009), Bioinformatics 25, 1923–1929, define profile-likelihood intervals for the
parameters of differential equations, and use them to detect those that are not identified.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, SolverError
from ..kernels.arrays import Floats
from ..solver.solution import Solution
from .estimate import Estimate
from .likelihood import Optimum, finite_differences

#: A search meets the constraint to this accuracy in −2 log L. That moves an end by 0.03% of its
#: distance from the estimate.
ACCURACY = 2e-3
#: A search has at most ROUNDS rounds. Each measures the curvature anew, and takes this many steps.
ROUNDS, STEPS_PER_ROUND = 40, 10
#: A round moves along any axis by at most this multiple of the region's radius.
TRUST_RADIUS = 1.5
#: A gain is slight if it is below this fraction of an end's distance from the estimate.
SLIGHT_GAIN = 0.01
#: The gain that a linear model predicts is multiplied by this, because the region is curved.
SAFETY_FACTOR = 2
#: Starts count as one if they share a cell of a grid with this spacing, in standard errors.
SAME_START = 0.5
#: An end this many times farther from 0 than the estimate or its standard error is infinite.
UNBOUNDED = 1e6
#: An end within this many standard errors of a bound is on it.
ON_BOUND = 1e-4
#: A standard error below this fraction of its estimate is too small to matter.
NOISELESS = 1e-5
#: What a point at which the model fails counts for, in −2 log L and in standard errors.
FAILURE_PENALTY = 1e4

#: A function of a solution and its point.
Quantities = Callable[[Solution, Floats], Any]
#: One end of an interval: the side, which is 0 for the lower end, and the number of the quantity.
End = tuple[int, int]
#: The lower end of a quantity is the upper end of its negative. These are the signs of the sides.
SIGNS = (-1, 1)


@dataclass(eq=False)
class Trial:
    """A point at which the model has been solved. If it failed there, the arrays hold NaN."""

    point: Floats
    means: Floats
    values: Floats  # for each `End`, the quantity times the sign of the side
    rise: float = 0.0  # in −2 log L from the estimate, plus `Region._correction`


class Region:
    """The points of the confidence region that have been found so far.

    Parameters
    ----------
    estimate, level
        The fit, and the confidence level.
    quantities, until
        A function that gives the quantities, and the time that a solution must reach for it.
    starts
        Points from which each search is repeated, besides the local optima.
    order
        The index of an order that may be 1, if its own interval is sought. The threshold then
        falls as that order nears 1.

    Attributes
    ----------
    centre, accepted
        The trial at the estimate, and all those in the region.
    directions, errors
        The gradient of each quantity on `axes` that are one standard error long, and its norm.
    converged
        Whether every search has converged.
    """

    def __init__(
        self,
        estimate: Estimate,
        level: float,
        quantities: Quantities,
        starts: Iterable[Floats],
        until: float = 0.0,
        order: int | None = None,
    ) -> None:
        self.estimate, self.likelihood = estimate, estimate.likelihood
        self.level, self.quantities, self.until, self.order = level, quantities, until, order
        self.threshold = estimate.threshold(level)
        self.bounds = low, high = estimate.unknowns.low, estimate.unknowns.high
        # Where the data say nothing, this curvature lets an axis span a fair part of the bounds.
        self.least_curvature = 1 / np.minimum(high - low, 2)
        self.converged = True
        self._linearised = functools.cache(self._linearise)
        self.centre = self._solve(estimate.best.point)
        self.accepted = [self.centre]
        _, gradients, self.axes = self._linearised(self.centre)
        self.directions = gradients[1] @ self.axes
        self.errors = np.linalg.norm(self.directions, axis=1)
        for point in [*(optimum.point for optimum in estimate.optima[1:]), *starts]:
            self.try_point(point)
        cells = {
            tuple(np.round((trial.point - self.centre.point) / estimate.errors / SAME_START)): trial
            for trial in self.accepted
        }
        _, *self.starts = cells.values()

    def _correction(self, point: Floats) -> float:
        """Give the amount by which the threshold is lower at this point, near order 1."""
        if self.order is None:
            return 0.0
        distance = ((self.bounds[1] - point) / self.estimate.errors)[self.order]
        return self.threshold - self.estimate.threshold(self.level, distance)

    def _solve(self, point: Floats) -> Trial:
        try:
            run = self.likelihood.run(point, self.until)
            values = np.outer(SIGNS, self.quantities(run, point))
            return Trial(point, self.likelihood.expected(run), values)
        except (SolverError, InputError):
            if point is self.estimate.best.point:
                raise
            return Trial(point, self.centre.means * np.nan, self.centre.values * np.nan)

    def try_point(self, point: Floats) -> Trial:
        """Solve the model at a point, and remember the point if it is in the region."""
        estimate, trial = self.estimate, self._solve(np.clip(point, *self.bounds))
        objective = self.likelihood.objective(trial.means)
        if objective < estimate.highest.objective:
            estimate.highest = Optimum(objective, trial.point)
        trial.rise = objective - estimate.best.objective + self._correction(trial.point)
        if trial.rise <= self.threshold + 2 * ACCURACY:
            self.accepted.append(trial)
        return trial

    def _linearise(self, trial: Trial) -> tuple[Floats, Floats, Floats]:
        """Give the gradients of the rise and of the values, and axes one standard error long."""
        spreads = self.likelihood.spreads(trial.means)
        residuals = self.likelihood.residuals(trial.means, spreads)

        def outputs(point: Floats) -> Floats:
            near = trial if point is trial.point else self._solve(point)
            moved = self.likelihood.residuals(near.means, spreads)
            return np.hstack([self._correction(point), moved, near.values[1]])

        differences = finite_differences(outputs, trial.point, *self.bounds)
        (correction,), jacobian, gradients = np.split(differences, [1, 1 + len(residuals)])
        regularised = np.vstack([jacobian, np.diag(self.least_curvature)])
        _, singular_values, rotation = np.linalg.svd(regularised, full_matrices=False)
        rise_gradient = 2 * np.nan_to_num(residuals) @ jacobian + correction
        return rise_gradient, np.multiply.outer(SIGNS, gradients), rotation.T / singular_values

    def farthest(self, end: End) -> Trial:
        """Give the accepted point that is farthest towards an end so far."""
        return max(self.accepted, key=lambda trial: trial.values[end])

    def end_point(self, end: End) -> Floats:
        """Give the farthest point, with any coordinate that all but reaches a bound put on it."""
        point = self.farthest(end).point
        for bound in self.bounds:
            point = np.where(np.abs(point - bound) < ON_BOUND * self.estimate.errors, bound, point)
        return point

    def _greatest(self, end: End) -> float:
        """Give the value at the farthest point, or infinity if it seems to have no limit."""
        value = float(self.farthest(end).values[end])
        scale = max(abs(self.centre.values[end]), self.errors[end[1]])
        return math.inf if value > UNBOUNDED * scale else value

    def extreme(self, end: End) -> float:
        """Find the greatest value in the region of a quantity times its sign."""
        central = self.centre.values[end]
        converged = self.search_from(self.farthest(end), end)
        for start in self.starts:
            target = self._greatest(end) + SLIGHT_GAIN * (self._greatest(end) - central)
            has_converged = self.search_from(start, end, target)
            if self._greatest(end) > target:
                converged = has_converged
        # Counts without noise leave a region too small for the solver to explore.
        self.converged &= converged or self.errors[end[1]] < NOISELESS * abs(central)
        return self._greatest(end)

    def _predicted_extreme(self, start: Trial, end: End) -> float:
        """Estimate, generously, the greatest value that a search from a point can reach.

        Near that point the value is taken to be linear, and the region to be a ball.
        """
        rise_gradient, gradients, axes = self._linearised(start)
        centre, direction = -rise_gradient @ axes / 2, gradients[end] @ axes
        radius = math.sqrt(max(self.threshold - start.rise + centre @ centre, 0))
        gain = direction @ centre + radius * np.linalg.norm(direction)
        return start.values[end] + SAFETY_FACTOR * gain

    def search_from(self, start: Trial, end: End, target: float = -math.inf) -> bool:
        """Move from a point to a local maximum of a value, and say whether the search converged.

        The search is given up when the value is not predicted to pass the `target`.
        """
        reach = longest_reach = TRUST_RADIUS * math.sqrt(self.threshold)
        for _ in range(ROUNDS):
            if reach < ACCURACY or self._predicted_extreme(start, end) <= target:
                break
            before, known = start.values[end], len(self.accepted)
            succeeded = self._advance(start, end, reach)
            start = max([start, *self.accepted[known:]], key=lambda trial: trial.values[end])
            value = start.values[end]
            # An end is believed when a fresh round from it gains next to nothing.
            distance = abs(value - self.centre.values[end])
            slight = SLIGHT_GAIN * min(distance, abs(value)) + 1e-4 * distance
            if self._greatest(end) == math.inf or (succeeded and value - before <= slight):
                return True
            reach = min(2 * reach, longest_reach) if succeeded else 0.4 * reach
        return False

    def _advance(self, start: Trial, end: End, reach: float) -> bool:
        """Take one round of SLSQP from a point, and say whether it converged.

        The variable y is the step from that point, on axes that make the region nearly a ball.
        """
        from scipy.optimize import LinearConstraint, minimize

        _, gradients, axes = self._linearised(start)
        direction, radius = gradients[end] @ axes, math.sqrt(self.threshold)
        error = np.linalg.norm(direction)
        if not error:
            return True

        @functools.cache
        def at(*y: float) -> Trial:
            return self.try_point(start.point + axes @ y) if any(y) else start

        def loss(y: Floats) -> float:
            gain = weight * (np.arcsinh(at(*y).values[end] / scale) - np.arcsinh(value / scale))
            return np.fmin(-gain, FAILURE_PENALTY)

        def loss_gradient(y: Floats) -> Floats:
            stretch = math.hypot(scale, np.nan_to_num(at(*y).values[end]))
            return -weight / stretch * self._linearised(at(*y))[1][end] @ axes

        # The first guess is the edge of the ball, or a nearer point if the region bends away.
        to_edge = radius - np.sqrt(np.clip(start.rise, 0, self.threshold))
        guess = direction / error * min(to_edge, reach)
        for _ in range(20):
            guess = np.linalg.solve(axes, at(*guess).point - start.point)
            if at(*guess).rise <= 2 * self.threshold:
                break
            guess /= 2
        # Far from 0 the value counts by its logarithm, so that a long tail is no harder to follow.
        value = start.values[end]
        scale = np.fmax(abs(value), abs(at(*guess).values[end])) or error
        weight = radius * math.hypot(scale, value) / min(error, scale)
        in_region = {
            "type": "ineq",
            "fun": lambda y: self.threshold - min(at(*y).rise, FAILURE_PENALTY),
            "jac": lambda y: -self._linearised(at(*y))[0] @ axes,
        }
        found = minimize(
            loss,
            guess,
            jac=loss_gradient,
            method="SLSQP",
            bounds=[(-reach, reach)] * len(axes),
            constraints=[in_region, LinearConstraint(axes, *(self.bounds - start.point))],
            options={"maxiter": STEPS_PER_ROUND, "ftol": ACCURACY / 10},
        )
        # At an extreme, the error of the gradients can keep SLSQP stepping without any gain.
        return found.success or (found.nit == STEPS_PER_ROUND and abs(found.fun) < ACCURACY)
