"""The confidence region, and the least and greatest values that a quantity takes in it.

The confidence region holds the points θ that a likelihood-ratio test accepts:

    −2 log L(θ) + 2 log L(θ̂) ≤ threshold.

The extremes of a quantity g(θ) over this region are the ends of its profile-likelihood interval.
The quantity may be a free value, an expression, or the fitted curve at one time.

A search moves from one point of the region to another by damped Gauss–Newton steps. Let r be the
residuals at a point, J their Jacobian, and s the amount by which −2 log L may still rise. The step
d maximises ∇g·d within the bounds, subject to

    |r + J d|² + λ² |d/σ|² ≤ |r|² + s,

where σ holds the standard errors and λ is the damping. The constraint is an ellipsoid, so the step
has a closed form. If the region bends, the step may end outside it or gain nothing. It is then
corrected, with the same J and the residuals found there. As in the Levenberg–Marquardt method, the
damping falls after a step that gains about as much as predicted, and otherwise rises.

This finds a local extreme, and a curved region may have one in each of its arms. The search is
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
from .likelihood import COORDINATE_STEP, Optimum, finite_differences
from .unknowns import RESOLUTION

#: A point may pass the threshold by this much. That moves an end by 0.03% of its distance from the
#: estimate.
ACCURACY = 2e-3
#: A search takes at most ROUNDS steps, and tries each one at most this many times.
ROUNDS, CORRECTIONS = 200, 4
#: A step holds or frees a coordinate at most this many times for each free value.
PIVOTS = 10
#: The first damping shortens a step by about 0.5%.
FIRST_DAMPING = 0.1
#: The damping halves if a step achieves this fraction of its predicted gain, and else triples.
GOOD_GAIN = 0.25
#: A search has converged when its next step would gain less than this fraction of the value, and
#: of its distance from the estimate.
TOLERANCE = 1e-4
#: A repeated search must be predicted to pass an end by this fraction of that distance.
SLIGHT_GAIN = 0.01
#: The predicted gain is multiplied by this, because the region is curved.
SAFETY_FACTOR = 2
#: Starts count as one if they share a cell of a grid with this spacing, in standard errors.
SAME_START = 0.5
#: An end that may be infinite is taken to be so if it is this many times farther from 0 than the
#: estimate or its standard error.
UNBOUNDED = 1e6
#: A point is well inside the region if −2 log L may still rise by this much.
WELL_INSIDE = 0.02
#: An end within this many standard errors of a bound is on it.
ON_BOUND = 1e-4

#: A function of a solution and its point.
Quantities = Callable[[Solution, Floats], Any]
#: One end of an interval: the side, which is 0 for the lower end, and the number of the quantity.
End = tuple[Any, int]
#: The lower end of a quantity is the upper end of its negative. These are the signs of the sides.
SIGNS = np.array([-1.0, 1.0])


@dataclass(eq=False)
class Trial:
    """A point at which the model has been solved. If it failed there, the arrays hold NaN."""

    point: Floats
    means: Floats
    values: Floats  # for each `End`, the quantity times the sign of the side
    slack: float  # the amount by which −2 log L may still rise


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
    may_be_infinite
        Whether a quantity may have no limit in the region, as a quotient may.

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
        may_be_infinite: bool = False,
    ) -> None:
        self.estimate, self.likelihood = estimate, estimate.likelihood
        self.level, self.quantities, self.until, self.order = level, quantities, until, order
        self.bounds = low, high = estimate.unknowns.low, estimate.unknowns.high
        # Where the data say nothing, this curvature lets an axis span a fair part of the bounds.
        self.least_curvature = 1 / np.minimum(high - low, 2)
        self.may_be_infinite, self.converged = may_be_infinite, True
        self._linearised = functools.cache(self._linearise)
        point = estimate.best.point
        self.centre = Trial(point, *self._solve(point), estimate.threshold(level))
        self.accepted = [self.centre]
        *_, gradients, self.axes = self._linearised(self.centre)
        self.directions = gradients @ self.axes
        self.errors = np.linalg.norm(self.directions, axis=1)
        for start in [*(optimum.point for optimum in estimate.optima[1:]), *starts]:
            self.try_point(start)
        # One start is kept for each cell of the grid, except the first, which holds the estimate.
        cells = {
            tuple(np.round((trial.point - point) / estimate.errors / SAME_START)): trial
            for trial in self.accepted
        }
        _, *self.starts = cells.values()

    def _solve(self, point: Floats) -> tuple[Floats, Floats]:
        """Give the `means` and `values` of a trial. Only at the estimate is a failure an error."""
        try:
            run = self.likelihood.run(point, self.until)
            return self.likelihood.expected(run), np.outer(SIGNS, self.quantities(run, point))
        except (SolverError, InputError):
            if point is self.estimate.best.point:
                raise
            return self.centre.means * np.nan, self.centre.values * np.nan

    def try_point(self, point: Floats) -> Trial:
        """Solve the model at a point, and remember the point if it is in the region."""
        estimate, (means, values) = self.estimate, self._solve(point)
        objective = self.likelihood.objective(means)
        if objective < estimate.highest.objective:
            estimate.highest = Optimum(objective, point)
        distances = (self.bounds[1] - point) / estimate.errors
        distance = math.inf if self.order is None else distances[self.order]
        limit = estimate.best.objective + estimate.threshold(self.level, distance)
        trial = Trial(point, means, values, limit - objective)
        if trial.slack >= -ACCURACY:
            self.accepted.append(trial)
        return trial

    def _linearise(self, trial: Trial) -> tuple[list[float], Floats, Floats, Floats]:
        """Give the spreads, J, the quantities' gradients, and axes one standard error long."""
        spreads = self.likelihood.spreads(trial.means)

        def outputs(point: Floats) -> Floats:
            is_known = point is trial.point
            means, values = (trial.means, trial.values) if is_known else self._solve(point)
            return np.append(self.likelihood.residuals(means, spreads), values[1])

        # A value that has become tiny, such as a seed, needs a step that is smaller still.
        steps = [min(COORDINATE_STEP, RESOLUTION * abs(x) or math.inf) for x in trial.point]
        differences = finite_differences(outputs, trial.point, *self.bounds, np.array(steps))
        jacobian, gradients = np.split(differences, [len(trial.means)])
        triangle = np.linalg.qr(np.vstack([jacobian, np.diag(self.least_curvature)]), mode="r")
        return spreads, jacobian, gradients, np.linalg.inv(triangle)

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
        return math.inf if self.may_be_infinite and value > UNBOUNDED * scale else value

    def extreme(self, end: End) -> float:
        """Find the greatest value in the region of a quantity times its sign."""
        converged = self._search(self.farthest(end), end, -math.inf)
        for start in self.starts:
            value = self._greatest(end)
            target = value + SLIGHT_GAIN * (value - self.centre.values[end])
            has_converged = self._search(start, end, target)
            if self._greatest(end) > target:
                converged = has_converged
        self.converged &= converged
        return self._greatest(end)

    def _search(self, start: Trial, end: End, target: float) -> bool:
        """Move from a point to a local maximum of a value, and say whether the search converged.

        The search is given up when the value is not predicted to pass the `target`. That halves the
        time of a band, if the data leave some value poorly determined.
        """
        damping = FIRST_DAMPING
        for _ in range(ROUNDS):
            value = start.values[end]
            point, gain = self._step(start, start, end, damping)
            scale = min(abs(value), abs(value - self.centre.values[end]))
            if self._greatest(end) == math.inf:
                return True
            if gain <= TOLERANCE * scale:
                return start.slack < WELL_INSIDE or not self._is_blocked(start, end)
            if value + SAFETY_FACTOR * (1 + damping**2) * gain <= target:
                break
            for _ in range(CORRECTIONS):
                trial = self.try_point(point)
                if trial.slack == -math.inf:
                    break
                if trial in self.accepted and trial.values[end] > value:
                    start = trial
                    break
                point, _ = self._step(start, trial, end, damping)
            damping *= 0.5 if start.values[end] - value > GOOD_GAIN * gain else 3
        return False

    def _is_blocked(self, start: Trial, end: End) -> bool:
        """Say whether the model fails at a full step. The steps then shrink short of the end."""
        point, _ = self._step(start, start, end, FIRST_DAMPING)
        return self.try_point(point).slack == -math.inf

    def _step(self, start: Trial, trial: Trial, end: End, damping: float) -> tuple[Floats, float]:
        """Give the point that a step from `start` reaches, and its predicted gain over `trial`.

        The residuals are those of `trial`, which is `start` or an earlier attempt at this step.
        """
        spreads, jacobian, gradients, axes = self._linearised(start)
        gradient = SIGNS[end[0]] * gradients[end[1]]
        weights = damping / np.linalg.norm(axes, axis=1)
        residuals = self.likelihood.residuals(trial.means, spreads)
        matrix = np.vstack([jacobian, np.diag(weights)])
        aim = matrix @ trial.point - np.append(residuals, weights * (trial.point - start.point))
        limit = float(residuals @ residuals) + trial.slack
        point = farthest_in_ellipsoid(gradient, matrix, aim, limit, *self.bounds)
        return point, gradient @ (point - trial.point)


def farthest_in_ellipsoid(
    gradient: Floats, matrix: Floats, aim: Floats, limit: float, low: Floats, high: Floats
) -> Floats:
    """Maximise gradient·x within the bounds, subject to |matrix x − aim|² ≤ limit.

    With some coordinates held on their bounds, the maximum has a closed form. Let M be the columns
    of the others, c the least-squares solution, and ρ² what is left of the limit there. Then

        x = c + ρ M⁺ u/|u|,    where u = gradient M⁺ and M⁺ is the pseudoinverse.

    One coordinate at a time is held, if it leaves the bounds, or set free, if its Lagrange
    multiplier has the wrong sign. If no point meets the limit, the nearest to doing so is given.
    """
    point, free = low, np.ones(len(low), bool)
    norms = np.linalg.norm(matrix, axis=0)
    for _ in range(PIVOTS * len(low)):
        # The columns are scaled, because that of a tiny seed can hide all the others in rounding.
        scales = free / norms
        inverse = np.linalg.pinv(matrix * scales) * scales[:, None]
        held = point * ~free
        centre = held + inverse @ (aim - matrix @ held)
        direction = gradient @ inverse
        radius = math.sqrt(max(limit - np.sum((matrix @ centre - aim) ** 2), 0))
        weight = radius / (np.linalg.norm(direction) + 1e-100)
        farthest = centre + weight * inverse @ direction
        multipliers = weight * gradient - (matrix @ farthest - aim) @ matrix
        point = np.clip(farthest, low, high)
        is_wrong = np.where(free, point != farthest, (multipliers > 0) == (point == low))
        if not is_wrong.any():
            break
        free[is_wrong.argmax()] ^= True
    return point
