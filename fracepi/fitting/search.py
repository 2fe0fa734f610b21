"""The global search: local searches from many starts, of which the best is then refined.

There are three kinds of start.

1. The model's own values, and the best points of random samples.
2. Where bounds are wide, the best power of ten for each value. A random sample would never meet a
   rate of 1e-9 between the bounds 0 and 1.
3. If the first starts ended at different optima, further random starts that fit the data a part
   at a time. The likelihood of an oscillating series has many local optima, and that of its first
   part has fewer.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError, SolverError
from ..kernels.arrays import Floats
from .likelihood import NEGLIGIBLE_GAIN, Likelihood, Optimum, moved
from .noise import QuasiPoisson
from .unknowns import LINEAR_FRACTION

#: A random start is the best of this many points, since most points give no outbreak.
SAMPLE_SIZE = 16
#: Values of −2 log L that differ by less than this are equally good.
TIE = 0.05
#: Searches that end this close in every coordinate have found the same optimum.
SAME_POINT = 0.01
#: The best power of ten is also tried at these multiples, which fill the gaps to its neighbours.
MULTIPLES = np.array([1, 0.2, 0.45, 2.2, 5])
#: A further start fits these fractions of the data in turn, and then all of them.
HORIZONS = (0.25, 0.5)
#: The optimiser stays strictly inside the bounds. Within this fraction of their width, an
#: estimate is near a bound.
NEAR_BOUND = 1e-3
#: The search resumes from its best optimum at most this many times for any one reason.
RESTARTS = 4


def global_search(
    likelihood: Likelihood, starts: int, random: np.random.Generator
) -> tuple[list[Optimum], bool]:
    """Give the local optima, best first, and whether the starts leave the best in doubt."""
    guess = likelihood.unknowns.coordinates(likelihood.unknowns.guess)
    has_guess = likelihood.objective_at(guess) < math.inf
    first = [
        likelihood.maximise(guess if has_guess and k == 0 else _random_start(likelihood, random))
        for k in likelihood.stage("searching", range(starts), "start")
    ]
    optima = _ranked([*first, *_search_magnitudes(likelihood, random)])
    if not optima:
        _explain_failure(likelihood, guess)
    if starts > 1:
        continued = _across_bounds(likelihood, optima[0])
        if continued.objective < optima[0].objective - TIE:
            optima.insert(0, continued)
    # Random starts cannot be expected to confirm a value far below its bounds.
    is_tiny = likelihood.unknowns.is_unresolved(optima[0].point).any()
    if is_tiny or starts in (1, _agreeing(first, optima[0])):
        return optima, False
    further: list[Optimum] = []
    for _ in likelihood.stage("searching further", range(starts), "start"):
        if _agreeing(further, optima[0]) < 2:
            further.append(_search_by_parts(likelihood, random))
            optima = _ranked([*optima, further[-1]])
    return optima, _agreeing(optima, optima[0]) < 2


def _random_start(likelihood: Likelihood, random: np.random.Generator) -> Floats:
    return min(likelihood.unknowns.sample(SAMPLE_SIZE, random), key=likelihood.objective_at)


def _ranked(optima: list[Optimum]) -> list[Optimum]:
    solved = (optimum for optimum in optima if math.isfinite(optimum.objective))
    return sorted(solved, key=lambda optimum: optimum.objective)


def _agreeing(optima: list[Optimum], best: Optimum) -> int:
    """Count the searches that ended as well as the best, or at the same point."""
    return sum(
        objective < best.objective + TIE or np.abs(point - best.point).max() < SAME_POINT
        for objective, point, _ in optima
    )


def _explain_failure(likelihood: Likelihood, guess: Floats) -> NoReturn:
    """Raise the error that the model gives at its own values."""
    message = "The model failed at every value tried within the bounds."
    try:
        likelihood.expected(likelihood.run(guess))
    except (SolverError, InputError) as error:
        error.args = (f"{message} The first time: {error}",)
        raise
    raise InputError(message)


def _search_by_parts(likelihood: Likelihood, random: np.random.Generator) -> Optimum:
    """Fit ever more of the data from a random start, each time from the last result."""
    parts = [likelihood.first(horizon) for horizon in HORIZONS]
    point = _random_start(parts[0], random)
    for part in parts:
        point = part.maximise(point).point
    return _across_bounds(likelihood, likelihood.maximise(point))


def _across_bounds(likelihood: Likelihood, optimum: Optimum) -> Optimum:
    """Continue from the opposite bound, since a value that stops on one may be periodic."""
    continued = [
        likelihood.maximise(moved(optimum.point, k, opposite))
        for k, _, opposite in _bounds_reached(likelihood, optimum)
    ]
    return min([optimum, *continued], key=lambda one: one.objective)


def _bounds_reached(likelihood: Likelihood, optimum: Optimum) -> list[tuple[int, float, float]]:
    """Give each coordinate that is near a bound, with that bound and the opposite one."""
    ends = np.array([likelihood.unknowns.low, likelihood.unknowns.high])
    near = np.abs(optimum.point - ends) < NEAR_BOUND * (ends[1] - ends[0])
    return [(k, ends[side, k], ends[1 - side, k]) for k, side in np.argwhere(near.T)]


def _search_magnitudes(likelihood: Likelihood, random: np.random.Generator) -> Iterator[Optimum]:
    """Yield the optima that are reached from values far smaller than their bounds."""
    unknowns, guide, tried = likelihood.unknowns, copy.copy(likelihood), set()
    if likelihood.counts.max() > -likelihood.counts.min():
        guide.noise = QuasiPoisson()
    grids = {k: grid for k in range(len(unknowns.names)) if len(grid := unknowns.magnitudes(k))}

    def objective(values: Floats) -> float:
        return guide.objective_at(unknowns.coordinates(values))

    def best(trials: Any) -> Floats:
        """Give the best values. On a plateau these are the largest, which have a gradient."""
        objectives = np.array(list(map(objective, trials)))
        plateau = np.array(trials)[objectives <= objectives.min() + TIE]
        return max(plateau, key=lambda values: tuple(abs(values)))

    samples = _magnitude_samples(unknowns.guess, grids, random)
    for sample in likelihood.stage("trying small values", samples, "start"):
        values = best(sample)
        for k, grid in grids.items():
            values = min(values, best([moved(values, k, x) for x in grid]), key=objective)
            between = np.clip(values[k] * MULTIPLES, *unknowns.bounds[k])
            values = min((moved(values, k, x) for x in between), key=objective)
        is_small = np.abs(values) < LINEAR_FRACTION * np.abs(unknowns.bounds).max(axis=1)
        if is_small.any() and tuple(values) not in tried:
            tried.add(tuple(values))
            guided = guide.maximise_rescaled(unknowns.coordinates(values))
            yield likelihood.maximise_rescaled(guided.point)


def _magnitude_samples(
    guess: Floats, grids: dict[int, Floats], random: np.random.Generator
) -> list[Any]:
    """Give samples of values. The best in each is then improved along one grid after another.

    The first sample is just the model's own values. But one rate of infection may have no effect
    until another is small too. So the values fall together in the second, and the third is random.
    """
    if len(grids) < 2:
        return [[guess]] if grids else []
    together = np.tile(guess, (SAMPLE_SIZE, 1))
    scattered = np.tile(together, (len(grids), 1))
    for k, grid in grids.items():
        together[:, k] = np.quantile(grid, np.linspace(0, 1, SAMPLE_SIZE), method="nearest")
        scattered[:, k] = random.choice(grid, len(scattered))
    return [[guess], together, scattered]


def refine(likelihood: Likelihood, optima: list[Optimum]) -> list[Optimum]:
    """Improve the best optimum where it is near a bound, or too small for its coordinates.

    In the second case the likelihood and all the optima are given finer coordinates.
    """
    for _ in range(RESTARTS):
        best = optima[0] = _onto_bounds(likelihood, optima[0])
        coarse = likelihood.unknowns
        unresolved = coarse.is_unresolved(best.point)
        if not unresolved.any():
            break
        fine = likelihood.unknowns = coarse.refined(best.point, unresolved * LINEAR_FRACTION)
        optima = [one._replace(point=fine.converted(one.point, coarse)) for one in optima]
        optima[0] = likelihood.maximise(optima[0].point)
    return optima


def _onto_bounds(likelihood: Likelihood, best: Optimum) -> Optimum:
    """Put an estimate exactly on its bound if that fits as well, so that an order can be 1."""
    fixed: list[int] = []
    reached = _bounds_reached(likelihood, best)
    for k, bound, _ in likelihood.stage("trying bounds", reached, "value"):
        trial = likelihood.maximise(moved(best.point, k, bound), [*fixed, k])
        if trial.objective <= best.objective + NEGLIGIBLE_GAIN:
            best = trial
            fixed.append(k)
    return best
