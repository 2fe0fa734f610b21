"""Dense output: the solution as a Legendre series on each step, for the user and for the delays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .compiling import entry, kernel

# The columns of `Trajectory.steps`.
ANCHOR, OFFSET, SIZE = 0, 1, 2


class Trajectory(NamedTuple):
    """Step k starts at anchor + offset. `coefficients[k, i]` is compartment i's Legendre series.

    The anchor is the breakpoint before the step. Steps just after one are far shorter than the
    spacing of floats there, so the two parts are never added.
    """

    steps: Floats
    coefficients: Floats

    def at(self, initial: Floats, times: Floats) -> Floats:
        """Give the solution as compartment × time. Up to the first step it is `initial`."""
        values = np.empty((len(initial), len(times)))
        interpolate(*self, initial, times, np.empty(self.coefficients.shape[2]), values)
        return values

    def part(self, first: int, stop: int) -> Trajectory:
        return Trajectory(self.steps[first:stop], self.coefficients[first:stop])


@kernel
def locate_step(steps: Floats, base: float, shift: float, slack: float, basis: Floats) -> int:
    """Give the step that holds the time base + shift, and fill in the Legendre polynomials there.

    A time on the boundary of two steps belongs to the earlier, as does one that passes a
    breakpoint after `base` by no more than `slack`. Before the first step the index is −1.
    """
    low, high = -1, len(steps)
    while high - low > 1:
        middle = (low + high) // 2
        ahead = base - steps[middle, ANCHOR]
        if ahead + shift > max(steps[middle, OFFSET], slack if ahead < 0 else 0.0):
            low = middle
        else:
            high = middle
    if low >= 0:
        within = (base - steps[low, ANCHOR]) + shift - steps[low, OFFSET]
        x, before, current = 2 * min(within / steps[low, SIZE], 1.0) - 1, 0.0, 1.0
        for k in range(len(basis)):
            basis[k] = current
            before, current = current, ((2 * k + 1) * x * current - k * before) * (1 / (k + 1))
    return low


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@entry()
def interpolate(
    steps: Floats, coefficients: Floats, initial: Floats, times: Floats, basis: Floats, out: Floats
) -> None:
    for j in range(len(times)):
        step = locate_step(steps, times[j], 0.0, 0.0, basis)
        for i in range(len(initial)):
            out[i, j] = initial[i] if step < 0 else dot(basis, coefficients[step, i])
