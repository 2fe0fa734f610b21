"""The entry point: check the request, search for the best optimum, and report any doubts."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import FracepiWarning, InputError
from ..model import Model, check_model
from ..operators import Operator
from .likelihood import Likelihood
from .noise import noise_named
from .observations import observe
from .result import Fit
from .search import RESTARTS, global_search, refine
from .unknowns import Unknowns

#: A limit far above real use.
MAX_STARTS = 10_000


def fit(
    model: Model,
    operator: Operator,
    data: Mapping[Any, Any],
    free: Mapping[Any, tuple[float, float]],
    noise: str = "gaussian",
    *,
    start: Any = None,
    starts: int = 8,
    seed: int | None = 0,
    progress: bool | None = None,
) -> Fit:
    """Fit parameters and initial values to counts, by maximum likelihood.

    Parameters
    ----------
    model, operator
        As for `solve`. To fit an order, a delay or a crossover time, make it a parameter.
    data
        For each expression, such as ``"I + H"`` or ``fe.Increase("C")``, a pandas Series indexed
        by date or day number. Times may be uneven and differ between series. NaN is skipped.
    free
        Finite bounds ``(low, high)`` for each parameter to fit, or for a compartment's initial
        value. An order's bounds are cut to [0.01, 1].
    noise
        The name of a noise model, such as "gaussian" (least squares), "poisson" or "negative
        binomial". If it has a spread, one is estimated for each series. The reference page on
        fitting describes each noise model.
    start
        The date or day number at which t = 0. The default is the first date, or day 0.
    starts, seed
        The number of local searches, and the seed for their random starting points. The first
        begins at the model's own values. If they end at different optima, up to as many follow.
    progress
        Whether to show a progress bar for each stage of the work. By default one appears after two
        seconds, in a terminal or a notebook.

    Returns
    -------
    Fit

    Warns
    -----
    FracepiWarning
        If the data do not identify a free value, do not suit the noise model, or look cumulative
        where new cases are expected. If only one search reached the best optimum. If the model
        predicts a negative count, or almost none where some were counted. If the fitted initial
        values do not add up to the population.

    Examples
    --------
    >>> import fracepi as fe, pandas as pd
    >>> decay = fe.Model({"I": "-gamma*I"}, {"gamma": 1}, {"I": 100})
    >>> ill = pd.Series([62, 36, 23, 13, 8], index=[1, 2, 3, 4, 5])
    >>> result = fe.fit(decay, fe.Caputo(1), {"I": ill}, {"gamma": (0.01, 5)}, progress=False)
    >>> round(result.values["gamma"], 2)
    0.5
    """
    check_model(model)
    if not isinstance(starts, int | np.integer) or not 1 <= starts <= MAX_STARTS:
        raise InputError(f"starts must be a whole number from 1 to {MAX_STARTS}, not {starts!r}.")
    if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
        raise InputError(f"seed must be a whole number, zero or more, not {seed!r:.60}.")
    series, origin, messages = observe(data, model, start)
    likelihood = Likelihood(Unknowns(model, operator, free), operator, series, noise_named(noise))
    for one in series:
        messages += likelihood.noise.check_data(one)
    if likelihood.end <= 0:
        raise InputError("Every observation is at the start, t = 0. Add later ones, or set start=.")
    if len(likelihood.counts) < likelihood.estimated:
        raise InputError(
            f"There are too few observations: {len(likelihood.counts)}, for {likelihood.estimated} "
            "unknowns, counting any spread of the noise. Add data, or free fewer values."
        )

    likelihood.progress = progress
    optima, is_doubtful = global_search(likelihood, starts, np.random.default_rng(seed))
    if is_doubtful:
        messages.append(
            "The searches ended at different optima, and only one reached the best of them, so a "
            "better optimum may exist. Raise starts=, or narrow the bounds."
        )
    # The intervals that a Fit computes for its warnings may come upon a better point.
    for _ in range(RESTARTS):
        optima = refine(likelihood, optima)
        result = Fit(likelihood, optima, origin)
        if not result._estimate.is_beaten:
            break
        optima = [likelihood.maximise(result._estimate.highest.point), *optima]

    result.warnings = (*messages, *result.warnings)
    for message in result.warnings:
        warnings.warn(message, FracepiWarning, stacklevel=2)
    return result
