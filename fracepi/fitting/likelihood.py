"""The likelihood of the data as a function of the free values, and its local maximisation.

The objective that is minimised is −2 log L, with each spread at its maximum-likelihood value.
`Likelihood.maximise` alternates between two steps. It minimises the squared deviance residuals
with the spreads held fixed, by SciPy's trust-region least squares. It then updates the spreads.
"""

from __future__ import annotations

import copy
import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, SolverError
from ..kernels.arrays import Floats
from ..operators import Operator
from ..progress import progress_bar
from ..solver.solution import Solution
from ..solver.solve import solve_quietly
from .noise import Noise
from .observations import Observed
from .unknowns import Unknowns

#: The solver's error is not smooth in the parameters. A finite difference keeps about four digits
#: of a derivative when that error is near RTOL / 10, and loses no more than that to curvature.
RTOL, ATOL, COORDINATE_STEP = 1e-8, 1e-10, 1e-5
#: A gain in −2 log L below this changes no estimate by a hundredth of its standard error.
NEGLIGIBLE_GAIN = 1e-4
#: The most steps that the optimiser takes between updates of the spreads, and in a whole search.
STEPS_PER_UPDATE, MAX_SEARCH_STEPS = 60, 400
#: A prediction beyond this has blown up, and its square would overflow.
LARGEST_MEAN = 1e100


class Optimum(NamedTuple):
    """The end of a local search."""

    objective: float  # −2 log L, which is infinite where the model cannot be solved
    point: Floats  # in the coordinates of `Unknowns`
    converged: bool = True


class Likelihood:
    """A model, its data and a noise model. A point gives the coordinates of the free values.

    Attributes
    ----------
    counts
        The observations of all series, one series after another.
    groups
        The slices of `counts` that have one spread each.
    estimated
        The number of free values and spreads.
    warning
        What `solve` would have warned of in the latest run, or "".
    progress, tick
        The argument of `fit`, and a function that refreshes the current progress bar.
    """

    progress: bool | None = False
    tick: Callable[[], object] | None = None

    def __init__(
        self, unknowns: Unknowns, operator: Operator, series: list[Observed], noise: Noise
    ) -> None:
        self.unknowns, self.operator, self.series, self.noise = unknowns, operator, series, noise
        self.counts = np.concatenate([one.counts for one in series])
        self.end = max(float(one.times[-1]) for one in series)
        sizes = [len(one.counts) for one in series]
        # A series short enough to be fitted exactly would get no spread and infinite weight.
        if min(sizes) <= len(unknowns.names):
            sizes = [sum(sizes)]
        self.groups = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sizes]))]
        self.estimated = len(unknowns.names) + (len(self.groups) if noise.spread_bounds else 0)

    def first(self, fraction: float) -> Likelihood:
        """Give the likelihood of the earliest counts, which are this fraction of each series."""
        series = [one.part(slice(math.ceil(fraction * len(one.counts)))) for one in self.series]
        return Likelihood(self.unknowns, self.operator, series, self.noise)

    def stage(self, name: str, items: Collection[Any], unit: str) -> Iterator[Any]:
        """Yield the items of one stage of the fit, under a progress bar of its own."""
        with progress_bar(bool(items) and self.progress, len(items), f"fit: {name}", unit) as bar:
            self.tick = functools.partial(bar.update, 0)
            for item in items:
                yield item
                bar.update()
        self.tick = None

    def run(self, point: Floats, end: float = 0.0) -> Solution:
        """Solve the model over the span of the data, or up to `end` if that is later."""
        if self.tick:
            self.tick()
        model = self.unknowns.model_at(point)
        span = 0.0, max(end, self.end)
        run, self.warning = solve_quietly(model, span, self.operator, rtol=RTOL, atol=ATOL)
        return run

    def expected(self, run: Solution) -> Floats:
        """Give a solution's value for every observation."""
        return np.concatenate([one.expected(run, LARGEST_MEAN) for one in self.series])

    def means(self, point: Floats) -> Floats:
        """Give the model's value for every observation, or NaN for all if it cannot be solved."""
        try:
            return self.expected(self.run(point))
        except (SolverError, InputError):
            return self.counts * np.nan  # The optimiser then tries a shorter step.

    def spreads(self, means: Floats) -> list[float]:
        return [self.noise.spread(self.counts[group], means[group]) for group in self.groups]

    def objective(self, means: Floats) -> float:
        """Give −2 log L, which is infinite where the model cannot be solved."""
        if np.isnan(means[0]):
            return math.inf
        return -2 * sum(self._by_group(self.noise.log_likelihood, means, self.spreads(means)))

    def objective_at(self, point: Floats) -> float:
        return self.objective(self.means(point))

    def residuals(self, means: Floats, spreads: list[float]) -> Floats:
        return np.concatenate(self._by_group(self.noise.residuals, means, spreads))

    def _by_group(self, function: Callable, means: Floats, spreads: list[float]) -> list[Any]:
        pairs = zip(self.groups, spreads, strict=True)
        return [function(self.counts[group], means[group], spread) for group, spread in pairs]

    def maximise(self, start: Floats, fixed: Collection[int] = ()) -> Optimum:
        """Find a local maximum from `start`, without changing the coordinates in `fixed`."""
        moving = [k for k in range(len(start)) if k not in fixed]
        point = np.clip(start, self.unknowns.low, self.unknowns.high)
        best, steps = Optimum(self.objective_at(point), point), 0
        while moving and best.objective < math.inf:
            if steps >= MAX_SEARCH_STEPS:
                return best._replace(converged=False)
            point, taken = self._least_squares(best.point, moving)
            steps += taken
            objective = self.objective_at(point)
            gain = best.objective - objective
            if gain > 0:
                best = Optimum(objective, point)
            if gain < NEGLIGIBLE_GAIN:
                break
        return best

    def maximise_rescaled(self, start: Floats) -> Optimum:
        """Do as `maximise` does, in coordinates that resolve the tiniest value at `start`."""
        finer = copy.copy(self)
        finer.unknowns = self.unknowns.refined(start, 1)
        optimum = finer.maximise(finer.unknowns.converted(start, self.unknowns))
        return optimum._replace(point=self.unknowns.converted(optimum.point, finer.unknowns))

    def _least_squares(self, start: Floats, moving: list[int]) -> tuple[Floats, int]:
        """Give the best point for the spreads at `start`, and the number of steps taken to it."""
        from scipy.optimize import least_squares

        low, high = self.unknowns.low[moving], self.unknowns.high[moving]

        @functools.lru_cache(1)  # The Jacobian is asked for where the residuals just were.
        def means_at(*part: float) -> Floats:
            return self.means(moved(start, moving, part))

        def residuals(part: Floats) -> Floats:
            return self.residuals(means_at(*part), spreads)

        # The optimiser starts strictly inside the bounds, where the model may fail.
        margin = 1e-8 * (high - low)
        inside = np.clip(start[moving], low + margin, high - margin)
        if np.isnan(means := means_at(*inside)).any():
            return start, 1
        spreads = self.spreads(means)
        with np.errstate(all="ignore"):
            found = least_squares(
                residuals,
                inside,
                lambda part: finite_differences(residuals, part, low, high),
                (low, high),
                xtol=1e-9,
                max_nfev=STEPS_PER_UPDATE,
            )
        return moved(start, moving, found.x), found.nfev


def finite_differences(
    function: Callable[[Floats], Floats],
    at: Floats,
    low: Floats,
    high: Floats,
    step: Any = COORDINATE_STEP,
) -> Floats:
    """Give the Jacobian of a function by one-sided differences.

    A step that leaves the bounds, or at which the function is not finite, is taken the other way.
    If that fails too, the column is zero.
    """
    value = function(at)
    jacobian = np.zeros((len(value), len(at)))
    for k, size in enumerate(step * np.minimum(1, (high - low) / abs(2 * step))):
        for change in size, -size:
            if low[k] <= at[k] + change <= high[k]:
                difference = function(moved(at, k, at[k] + change)) - value
                if np.isfinite(difference).all():
                    jacobian[:, k] = difference / change
                    break
    return jacobian


def moved(point: Floats, index: Any, coordinate: Any) -> Floats:
    """Give a copy of a point, with a new coordinate at an index or at each of a list of them."""
    point = point.copy()
    point[index] = coordinate
    return point
