"""The free values, their bounds, and the coordinates in which they are sought."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from .. import operators
from ..errors import InputError
from ..kernels.arrays import Floats
from ..model import Model, with_values
from ..names import lookup, pair

#: A limit far above real use.
MAX_FREE = 100
#: An order must be above 0. No search goes below this.
LOWEST_ORDER = 0.01
#: Where the bounds include 0, coordinates turn from logarithmic to linear at this fraction of them.
LINEAR_FRACTION = 0.01
#: A value below this fraction of its scale, such as a tiny seed, is lost in a finite difference.
RESOLUTION = 0.01
#: Bounds that differ by this factor, or include 0, leave the order of magnitude of a value unknown.
WIDE_BOUNDS = 1e3
#: Such a value is tried at each power of ten down to this fraction of its bound, and down to this
#: magnitude, but at no more than this many magnitudes.
LEAST_FRACTION, LEAST_MAGNITUDE, MAX_MAGNITUDES = 1e-15, 1e-12, 30


class Unknowns:
    """The free values of a fit.

    A value x has the coordinate asinh(x / scale). A step in the coordinate is therefore a relative
    change in a value above its scale, and an absolute change in a value near 0.

    Attributes
    ----------
    names, bounds
        The free values, and a row (lower, upper) for each.
    orders
        The parameters that the operator uses as orders.
    low, high
        The coordinates of the bounds.
    guess
        The model's own values, moved within the bounds.
    """

    def __init__(self, model: Model, operator: operators.Operator, free: Any) -> None:
        if not hasattr(free, "items") or not len(free):
            raise InputError("free must map each name to its bounds, as in {'beta': (0.1, 5)}.")
        if len(free) > MAX_FREE:
            raise InputError(f"A fit has at most {MAX_FREE} free values, not {len(free)}.")
        own = {**model.parameters, **model.initial}
        self.model = model
        self.names = [lookup(name, own, "parameter or compartment") for name in free]
        if len(set(self.names)) < len(self.names):
            raise InputError(f"free names {max(self.names, key=self.names.count)!r} twice.")
        self.orders = operators.order_parameters(operator, model)
        self.bounds = np.array(list(map(self._checked_bounds, self.names, free.values())))
        guess, (low, high) = np.array([own[name] for name in self.names]), self.bounds.T
        linear = LINEAR_FRACTION * np.abs(self.bounds).max(axis=1)
        # A bound such as 1e-12 stands for 0, near which a relative change has no effect.
        self._rescale(np.maximum(low, _limited(linear, guess)))
        self.guess = np.clip(guess, low, high)

    def _checked_bounds(self, name: str, given: Any) -> tuple[float, float]:
        low, high = pair(given, f"The bounds of {name!r}")
        if low >= high:
            raise InputError(
                f"The bounds of {name!r} are {given}, but the low one must come first and be "
                "smaller. To hold a value fixed, leave it out of free."
            )
        if name not in self.orders:
            return low, high
        if low >= 1 or high <= LOWEST_ORDER:
            raise InputError(
                f"{name!r} is an order, so its bounds must overlap ({LOWEST_ORDER}, 1]."
            )
        return max(low, LOWEST_ORDER), min(high, 1.0)

    def _rescale(self, scale: Floats) -> None:
        self._scale = scale
        self.low, self.high = self.coordinates(self.bounds.T)

    def coordinates(self, values: Floats) -> Floats:
        return np.arcsinh(values / self._scale)

    def values(self, point: Floats) -> Floats:
        """Give the values at a point. A point on a bound gives that bound exactly."""
        low, high = self.bounds.T
        inside = np.clip(self._scale * np.sinh(point), low, high)
        return np.where(point <= self.low, low, np.where(point >= self.high, high, inside))

    def named_values(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def model_at(self, point: Floats) -> Model:
        return with_values(self.model, self.named_values(point))

    def is_unresolved(self, point: Floats) -> Any:
        """Say for each value whether it is too small for these coordinates to resolve."""
        size = np.abs(self.values(point))
        inside = (self.low < point) & (point < self.high)
        return inside & (size > 0) & (size < RESOLUTION * self._scale)

    def refined(self, point: Floats, fractions: Any) -> Unknowns:
        """Give a copy whose scales are at most these fractions of the values at a point.

        A fraction or a value of 0 leaves its scale as it is.
        """
        finer = copy.copy(self)
        finer._rescale(_limited(self._scale, fractions * self.values(point)))
        return finer

    def converted(self, point: Floats, other: Unknowns) -> Floats:
        """Give a point of the other coordinates in these."""
        return self.coordinates(other.values(point))

    def magnitudes(self, index: int) -> Floats:
        """Give ascending values of every magnitude within wide bounds, or none for narrow ones."""
        low, high = self.bounds[index]
        nearest, top = max(low, -high), max(-low, high)  # `nearest` is negative if 0 is inside.
        if top < WIDE_BOUNDS * nearest:
            return np.empty(0)
        least = max(min(LEAST_FRACTION * top, LEAST_MAGNITUDE), nearest, 1e-300)
        count = round(np.log10(top) - np.log10(least)) + 1
        sizes = np.geomspace(least, top, min(count, MAX_MAGNITUDES))
        values = np.concatenate([-sizes[::-1], sizes])
        return values[(low <= values) & (values <= high)]

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Give a Latin hypercube, half uniform in the values and half in their logarithms."""
        strata = np.array([random.permutation(count) for _ in self.names]).T
        uniform = (strata + random.random(strata.shape)) / count
        points, (low, high) = self.low + uniform * (self.high - self.low), self.bounds.T
        positive = low > 0
        geometric = low[positive] * (high[positive] / low[positive]) ** uniform[:, positive]
        points[:, positive] = np.arcsinh(geometric / self._scale[positive])
        points[::2] = self.coordinates(low + uniform[::2] * (high - low))
        return points

    @property
    def may_be_order_one(self) -> Any:
        """Whether each value is an order whose upper bound is 1."""
        return np.isin(self.names, list(self.orders)) & (self.bounds[:, 1] == 1)

    @property
    def imposed_bounds(self) -> Floats:
        """A row of lower bounds and one of upper, with NaN for the model's own: 0 and order 1."""
        return np.where([self.bounds[:, 0] == 0, self.may_be_order_one], np.nan, self.bounds.T)


def _limited(scales: Floats, values: Floats) -> Floats:
    """Reduce each scale to the magnitude of its value, unless that value is 0."""
    return np.where(values != 0, np.minimum(scales, np.abs(values)), scales)
