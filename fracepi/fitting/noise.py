"""Noise models: the distribution of a count about the model's mean.

With the spread held fixed, −2 log L is a constant plus the sum of the squared deviance residuals

    r = sign(y − m) √(2 log p(y | y) − 2 log p(y | m)),

where p(y | m) is the probability of the count y when the mean is m. One least-squares optimiser
therefore serves every noise model. It alternates with an update of the spread.

To add a noise model, write a subclass of `Noise` and list it in `NOISE_MODELS`. Subclass
`CountNoise` instead if the data must be whole numbers. Then give it a row in the table of noise
models, in book/reference/data.md.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..kernels.arrays import Floats
from ..names import suggest
from .observations import Observed

#: This is added to the mean of a count, so that the likelihood stays finite where the model
#: predicts no cases. The solver cannot resolve a smaller mean.
SMALLEST_MEAN = 1e-9
#: Scatter below this fraction of the largest count is the solver's error, not noise in the data.
SMALLEST_SCATTER = 1e-7
#: Counts are overdispersed if their Poisson deviance is this many times its degrees of freedom,
#: and its p-value is below the second number.
OVERDISPERSION, SIGNIFICANCE = 2.0, 1e-4


class Noise:
    """A likelihood for a group of observations, with at most one parameter, called its spread.

    A subclass sets `name` and defines `log_likelihood` and `residuals`. If it has a spread, it
    also sets `spread_bounds`, and the spread is then estimated and counted in the AIC.

    Attributes
    ----------
    name, aliases
        What the user passes as ``noise=``. Case, spaces, hyphens and underscores are ignored.
    spread_bounds
        The positive range in which the spread is sought, or None if there is no spread.
    """

    name: str
    aliases: tuple[str, ...] = ()
    spread_bounds: tuple[float, float] | None = None

    def log_likelihood(self, counts: Floats, means: Floats, spread: float) -> float:
        """Give the sum of log p(count | mean) over the group, with every constant."""
        raise NotImplementedError

    def residuals(self, counts: Floats, means: Floats, spread: float) -> Floats:
        """Give the deviance residual of each count, as defined at the top of this module."""
        raise NotImplementedError

    def spread(self, counts: Floats, means: Floats) -> float:
        """Give the maximum-likelihood spread. Override this if it has a closed form."""
        from scipy.optimize import minimize_scalar

        if not self.spread_bounds:
            return math.nan
        found = minimize_scalar(
            lambda log_spread: -self.log_likelihood(counts, means, math.exp(log_spread)),
            bounds=np.log(self.spread_bounds),
            options={"xatol": 1e-4},
        )
        return math.exp(found.x)

    def check_data(self, series: Observed) -> Iterator[str]:
        """Before the fit, raise `InputError` for impossible data, and yield any warnings."""
        yield from ()

    def check_fit(self, counts: Floats, means: Floats, free_values: int) -> Iterator[str]:
        """After the fit, yield a warning if the residuals contradict this noise model."""
        yield from ()


class Gaussian(Noise):
    """Normal errors. The spread is their standard deviation."""

    name = "gaussian"
    aliases = ("normal",)
    spread_bounds = (0.0, math.inf)

    def log_likelihood(self, counts: Floats, means: Floats, spread: float) -> float:
        squares = np.sum(self.residuals(counts, means, spread) ** 2)
        return -float(squares + len(counts) * np.log(2 * np.pi * spread * spread)) / 2

    def residuals(self, counts: Floats, means: Floats, spread: float) -> Floats:
        return (counts - means) / spread

    def spread(self, counts: Floats, means: Floats) -> float:
        floor = SMALLEST_SCATTER * (float(np.abs(counts).max()) or 1.0)
        return max(math.sqrt(np.mean((counts - means) ** 2)), floor)


class CountNoise(Noise):
    """A distribution on the whole numbers 0, 1, 2, ..."""

    def check_data(self, series: Observed) -> Iterator[str]:
        counts = series.counts
        if counts.min() < 0:
            raise InputError(
                f"The data for {str(series.key)!r} hold {counts.min():g} at t = "
                f"{series.labels[counts.argmin()]:g}, but {self.name} counts cannot be negative. "
                "Make it NaN, or use noise='gaussian'."
            )
        if not np.allclose(counts, counts.round(), rtol=0, atol=1e-6):
            yield (
                f"The data for {str(series.key)!r} are not whole numbers, as {self.name} counts "
                "are. For rates or averages the intervals and AIC do not hold: fit the raw counts, "
                "or use noise='gaussian'."
            )


class Poisson(CountNoise):
    """Counts whose variance equals their mean."""

    name = "poisson"

    def log_likelihood(self, counts: Floats, means: Floats, spread: float) -> float:
        from scipy.special import gammaln

        means = _positive(means)
        return float(np.sum(counts * np.log(means) - means - gammaln(counts + 1)))

    def residuals(self, counts: Floats, means: Floats, spread: float) -> Floats:
        means = _positive(means)
        return _signed_root(counts - means, _divergence(counts, means))

    def check_fit(self, counts: Floats, means: Floats, free_values: int) -> Iterator[str]:
        from scipy.special import chdtrc

        freedom = len(counts) - free_values
        deviance = np.sum(self.residuals(counts, means, math.nan) ** 2)
        if deviance >= OVERDISPERSION * freedom > 0 and chdtrc(freedom, deviance) <= SIGNIFICANCE:
            yield (
                f"The counts vary {deviance / freedom:.3g} times as much about this model as "
                "Poisson counts would, so the intervals are too narrow. Try noise='negative "
                "binomial'."
            )


class NegativeBinomial(CountNoise):
    """Counts with variance m + m²/k about the mean m. The spread is the size k."""

    name = "negative binomial"
    aliases = ("negbin", "nbinom")
    spread_bounds = (1e-3, 1e8)  # At the upper bound it is Poisson for any real count.

    def log_likelihood(self, counts: Floats, means: Floats, spread: float) -> float:
        from scipy.special import betaln

        means = _positive(means)
        log_binomial = -betaln(spread, counts + 1) - np.log(spread + counts)
        log_odds = spread * np.log1p(means / spread) + counts * np.log1p(spread / means)
        return float(np.sum(log_binomial - log_odds))

    def residuals(self, counts: Floats, means: Floats, spread: float) -> Floats:
        means = _positive(means)
        half_deviance = _divergence(counts, means) - _divergence(counts + spread, means + spread)
        return _signed_root(counts - means, half_deviance)


#: The choices for the argument `noise` of `fit`.
NOISE_MODELS = (Gaussian, Poisson, NegativeBinomial)


class QuasiPoisson(Poisson):
    """The Poisson deviance, for data in any unit. Only the search uses it, far from the optimum.

    Least squares prefers no outbreak to one at the wrong time, and so has no gradient to follow.
    """

    def log_likelihood(self, counts: Floats, means: Floats, spread: float) -> float:
        return -float(np.sum(self.residuals(counts, means, spread) ** 2)) / 2

    def residuals(self, counts: Floats, means: Floats, spread: float) -> Floats:
        return super().residuals(np.maximum(counts, 0) / spread, means / spread, spread)

    def spread(self, counts: Floats, means: Floats) -> float:
        """Give the unit in which the average count is 10."""
        return float(np.abs(counts).mean()) / 10 or 1.0


def noise_named(name: object) -> Noise:
    """Give the noise model that the argument `noise` of `fit` names."""
    for kind in NOISE_MODELS:
        if _bare(name) in map(_bare, (kind.name, *kind.aliases)):
            return kind()
    hint = suggest(name, [kind.name for kind in NOISE_MODELS])
    raise InputError(f"Unknown noise {name!r}. {hint}")


def _bare(name: object) -> str:
    return re.sub(r"[\s_-]", "", str(name).lower())


def _positive(means: Floats) -> Floats:
    return np.maximum(means, 0) + SMALLEST_MEAN


def _divergence(counts: Floats, means: Floats) -> Floats:
    """Give y log(y/m) − (y − m), without cancellation where y is near m."""
    excess = counts - means
    return counts * np.log1p(np.maximum(excess / means, np.nextafter(-1, 0))) - excess


def _signed_root(sign: Floats, half_deviance: Floats) -> Floats:
    return np.copysign(np.sqrt(2 * np.maximum(half_deviance, 0)), sign)
