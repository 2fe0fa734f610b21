"""Event location: the extrema of a function of time, and the times at which it passes a level.

The function is sampled finely enough to show each of its turning points. A sign change between
two samples brackets a crossing, and a sample above both its neighbours brackets a maximum. All
brackets are then narrowed together, by sampling each of them again. A crossing is the first time at
which "the level has been passed" is true, so it too is found as a maximum. The function need not be
continuous. The same search serves a solution's dense output and the switches in a model's rates.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats

#: A bracket is divided into this many cells at a time, or into fewer where there are so many
#: brackets that they would take more than `SAMPLES_PER_ROUND`.
MOST_CELLS, FEWEST_CELLS, SAMPLES_PER_ROUND = 64, 4, 100_000
#: A bracket that has been halved this many times is as narrow as floats allow.
HALVINGS = 60
#: An extremum is taken to pass its best sample by at most this many times the larger difference
#: between that sample and a neighbour.
OVERSHOOT = 32
#: A value this near a level, relatively, is on it.
LEVEL_RTOL = 1e-12
#: An extremum this near a level touches it.
TOUCHING = 1e-13


class Crossings(NamedTuple):
    before: Floats  # The last time before each crossing.
    after: Floats  # The first time after it.
    touches: Floats  # The times of the extrema that touch the level.


class SampledCurve(NamedTuple):
    """A function of time, with its values at increasing times that resolve it."""

    function: Callable[[Floats], Floats]
    times: Floats
    values: Floats

    @np.errstate(all="ignore")
    def turning_times(self) -> Floats:
        """Give the times of the samples that are above both their neighbours, or below both."""
        rises = np.diff(self.values)
        is_clear = abs(np.diff(rises)) > LEVEL_RTOL * abs(self.values[1:-1])
        return self.times[1:-1][is_clear & (rises[1:] * rises[:-1] < 0)]

    @np.errstate(all="ignore")
    def extrema(self, level: float) -> tuple[Floats, Floats]:
        """Give the times and values of the extrema that may pass a level between two samples."""
        # An end has the same neighbour on both sides.
        padded = np.concatenate([self.values[:2][-1:], self.values, self.values[-2:][:1]])
        left, right = self.values - padded[:-2], self.values - padded[2:]
        # This is positive at a maximum, and negative at a minimum.
        height = np.where(abs(left) > abs(right), left, right)
        is_extremum = (left * right >= 0) & (abs(height) > LEVEL_RTOL * abs(self.values))
        distance = (level - self.values) / height
        places = np.flatnonzero(is_extremum & (distance >= 0) & (distance <= OVERSHOOT))
        signs = np.sign(height[places])
        low, high = self.times.take([places - 1, places + 1], mode="clip")
        _, times = self._first_maximum(lambda values: signs * values, low, high, cells_after=1)
        return times, self.function(times)

    def crossings(self, level: float) -> Crossings:
        """Find where the function passes a level, upwards or downwards."""
        turns, extremes = self.extrema(level)
        times, values = np.append(self.times, turns), np.append(self.values, extremes)
        kept = abs(values - level) > LEVEL_RTOL * abs(level)
        if not kept[0]:  # To leave the level that it starts on is not to pass it.
            kept &= times >= self.times[:2][-1]
        times, order = np.unique(times[kept], return_index=True)
        sides = np.sign(values[kept][order] - level)
        places = np.flatnonzero(np.diff(sides))

        def is_past(values: Floats) -> np.ndarray:
            return sides[places] * (values - level) <= 0

        before, after = self._first_maximum(is_past, times[places], times[places + 1])
        return Crossings(before, after, turns[abs(extremes - level) <= TOUCHING])

    @np.errstate(all="ignore")
    def _first_maximum(
        self, score: Callable[[Floats], np.ndarray], low: Floats, high: Floats, cells_after: int = 0
    ) -> tuple[Floats, Floats]:
        """Find the first time in each bracket at which a score of the function's value is largest.

        Each round samples the brackets, and gives `score` the values as sample × bracket. It keeps
        the cell before the best sample, and so many cells after it. The search ends when every
        bracket is flat or as narrow as floats allow. It gives the sample before the best, and the
        best.
        """
        if not len(low):
            return low, high
        cells = min(max(SAMPLES_PER_ROUND // len(low), FEWEST_CELLS), MOST_CELLS)
        fractions, brackets = np.arange(cells + 1) / cells, np.arange(len(low))
        for _ in range(math.ceil(HALVINGS / math.log2(cells / (1 + cells_after)))):
            times = low[:, None] + np.outer(high - low, fractions)
            times[:, -1] = high
            values = self.function(times.ravel()).reshape(times.shape)
            scores = np.fmax(score(values.T), -np.inf)  # NaN is never the largest.
            place = scores.argmax(axis=0)
            kept = np.add.outer([-1, 0, cells_after], place).clip(0, cells)
            low, best, high = times[brackets, kept]
            top = scores[place, brackets]
            is_flat = top - np.minimum(scores[0], scores[-1]) < LEVEL_RTOL * abs(top)
            if (is_flat | (np.nextafter(low, high) == high)).all():
                break
        return low, best
