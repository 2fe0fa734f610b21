"""The warnings about a finished fit."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np
import sympy

from ..errors import InputError
from ..model import Model, undelayed
from ..model.expressions import TIME
from ..model.population_size import broken_total
from ..solver.solution import Solution
from .estimate import Estimate
from .intervals import value_interval
from .noise import SMALLEST_MEAN, CountNoise, Noise
from .observations import Observed
from .unknowns import Unknowns

#: A fitted value is negative only beyond this fraction of the largest, which the solver's error
#: does not reach.
NEGLIGIBLE_FRACTION = 1e-4
#: Below this mean, adding `SMALLEST_MEAN` changes the probability of a case by more than 0.1%.
UNRESOLVED_MEAN = 1000 * SMALLEST_MEAN


def fit_warnings(estimate: Estimate, run: Solution, level: float) -> Iterator[str]:
    """Yield every reason to distrust a fit, whose solution is `run`."""
    likelihood, unknowns = estimate.likelihood, estimate.unknowns
    messages: list[str] = []
    for index in likelihood.stage("checking intervals", estimate.suspects(), "value"):
        messages += value_interval(estimate, index, level, thorough=False)[1]
    if total := broken_total(unknowns.model, unknowns.names, _extreme_models(run.model, unknowns)):
        # This may be why a value is not identified, so it continues the last such message.
        messages[-1:] = [" ".join([*messages[-1:], f"At some values within the bounds, {total}"])]
    yield from messages
    yield from search_warnings(estimate)
    yield from likelihood.noise.check_fit(
        likelihood.counts, likelihood.expected(run), len(unknowns.names)
    )
    for one in likelihood.series:
        yield from varying_factor(one, run.model) or _implausible_means(one, run, likelihood.noise)


def search_warnings(estimate: Estimate) -> Iterator[str]:
    """Yield a warning if the estimate is known not to be the maximum of the likelihood."""
    if estimate.is_beaten:
        values = estimate.unknowns.named_values(estimate.highest.point).items()
        yield (
            f"A profile found a better fit, at {', '.join(f'{n} = {v:.6g}' for n, v in values)}. "
            "Put these values in the model and fit again, or raise starts=."
        )
    elif not estimate.best.converged:
        yield (
            "The search ran out of steps while the fit was still improving. Fit again from the "
            "result's .model, or free fewer values."
        )


def _extreme_models(model: Model, unknowns: Unknowns) -> Iterator[Model]:
    """Yield the fitted model, and then copies of it with one free parameter on a bound."""
    yield model
    for name, bounds in zip(unknowns.names, unknowns.bounds.tolist(), strict=True):
        for bound in bounds if name in model.parameters else ():
            with contextlib.suppress(InputError):
                yield model.replace({name: bound})


def varying_factor(series: Observed, model: Model) -> list[str]:
    """Give a warning if an `Increase` multiplies a compartment by a function of time."""
    expression = undelayed(series.expression, model)
    if series.since is None or not expression.has(TIME):
        return []
    return [
        f"In the {series.key}, the factor on {name} changes with time. It multiplies everything "
        f"that {name} has gained since t = 0, not only the new cases. Put the factor in {name}'s "
        f"rate, and use fe.Increase({name!r})."
        for name in model.compartments
        if expression.diff(sympy.Symbol(name)).has(TIME)
    ]


def _implausible_means(series: Observed, run: Solution, noise: Noise) -> Iterator[str]:
    """Yield a warning if a fitted value is negative, or far too small for its count."""
    means, counts = series.expected(run), series.counts
    negative = means < -NEGLIGIBLE_FRACTION * np.abs(means).max()
    unexplained = (means < UNRESOLVED_MEAN) & (counts > 0)
    if negative.any() and counts.min() >= 0:
        hint = (
            " Check that nothing leaves the compartment. At an order below 1 it can fall even so. "
            "To prevent that, give it order 1, by naming only the other compartments in the "
            "operator."
        )
        yield (
            f"The fitted {series.key} is negative at t = {series.labels[negative][0]:g}, though no "
            f"count is.{'' if series.since is None else hint}"
        )
    elif isinstance(noise, CountNoise) and unexplained.any():
        yield (
            f"The model predicts almost nothing for the count of {counts[unexplained][0]:g} in "
            f"{str(series.key)!r} at t = {series.labels[unexplained][0]:g}. No mean is taken to be "
            f"below {SMALLEST_MEAN:g}, so the estimates and the log-likelihood depend on that "
            "floor. Add a background rate to the expression, or make the count NaN."
        )
