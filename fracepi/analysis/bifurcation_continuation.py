"""Pseudo-arclength continuation of a curve of equilibria in one parameter.

A point z of the curve holds the logarithms of the compartments that are not empty, and then the
logit log((p − low) / (high − p)) of the parameter p. From a point with unit tangent v, the
predictor steps to z + hv. The corrector then solves

    r(z') = 0,    v · (z' − z − hv) = 0

by Newton's method, where r is the residual of `equilibria_numeric`. Since the parameter is one of
the unknowns, the method passes round folds.

In these coordinates a step does not depend on units, and cannot leave the parameter's range or
reach a curve on which other compartments are empty. Where the curve meets such a curve, a logarithm
tends to minus infinity while the parameter tends to a limit.

References
----------
.. [1] BifurcationKit.jl, "Predictors - Correctors",
       https://docs.sciml.ai/BifurcationKit/stable/Predictors
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import Model
from .equilibria_equations import FlowBalance, equilibrium_equations
from .equilibria_numeric import SAME_STATE, newton

_MAX_ADVANCE = 0.009  # of the parameter in one step, as a fraction of its range
_MAX_POINTS = 1500  # in one direction
_FIRST_ARC, _MAX_ARC, _MIN_ARC = 0.05, 2.0, 1e-7  # lengths of a step
_MIN_COSINE = 0.97  # between successive tangents; a sharper turn may be a jump to another curve
_MAX_CORRECTION = 0.1  # as a fraction of the step, for the same reason
_CORRECTOR_ITERATIONS, _CORRECTOR_TOLERANCE = 8, 1e-10
_BISECTIONS = 32  # these locate a change to about the corrector's tolerance
# A compartment has vanished, or is unbounded, once its logarithm has changed by this much.
_LOG_LIMIT = 21.0
_STATIONARY = 1e-7  # the parameter's component of the unit tangent is rounding error below this


class CurveEnd(enum.Enum):
    """Why continuation stopped."""

    RANGE = "the parameter reached an end of its range"
    LIMIT = "a compartment vanished or became unbounded"
    LOOP = "the curve returned to its start"
    FAILURE = "the corrector failed, even for the shortest step"


@dataclass(eq=False)
class CurvePoint:
    """A point of a curve.

    Attributes
    ----------
    position, tangent
        The point z and the unit tangent v, in the coordinates given at the top of this module.
    value, state
        The parameter's value there, and each compartment's.
    """

    position: np.ndarray
    tangent: np.ndarray
    value: float
    state: dict[str, float]


@dataclass(eq=False)
class EquilibriumCurve:
    """The equilibria at which only the compartments in `support` are not empty, over a range."""

    model: Model
    name: str
    low: float
    high: float
    support: tuple[str, ...]
    disease_free: bool

    @property
    def stationary(self) -> float:
        """The size below which the parameter's component of the unit tangent counts as 0.

        The logit magnifies the rounding errors of the parameter, the more so in a narrow range.
        """
        magnification = max(abs(self.low), abs(self.high)) / (self.high - self.low)
        return _STATIONARY * max(1, magnification / 10)

    def value(self, logit: float) -> float:
        """Give the parameter's value. Measuring from the nearer end keeps its digits."""
        distance = (self.high - self.low) / (1 + math.exp(abs(logit)))
        return self.low + distance if logit < 0 else self.high - distance

    def nearer_end(self, point: CurvePoint) -> float:
        """Give the end of the parameter's range that is nearer to a point."""
        return self.low if point.position[-1] < 0 else self.high

    def position(self, value: float, state: Mapping[str, float]) -> np.ndarray:
        """Give the point z for this value of the parameter and this state."""
        odds = (value - self.low) / (self.high - value)
        return np.log([*(state[name] for name in self.support), odds])

    def point(self, position: np.ndarray, tangent: np.ndarray) -> CurvePoint:
        """Give the point at this position."""
        state = dict.fromkeys(self.model.compartments, 0.0)
        state.update(zip(self.support, map(math.exp, position), strict=False))
        return CurvePoint(position, tangent, self.value(position[-1]), state)

    def correct(self, guess: np.ndarray, normal: np.ndarray) -> CurvePoint | None:
        """Give the curve's point in the hyperplane through `guess`, or None if none is found.

        The tangent there points to the same side of the hyperplane as `normal`.
        """
        names = equilibrium_equations(self.model, self.disease_free).names
        embedding = np.eye(len(names))[[name in self.support for name in names]]

        def flows(points: np.ndarray) -> np.ndarray:
            """Give the flows on a difference stencil, which has three values of the parameter."""
            states = np.exp(points[:, :-1]) @ embedding
            sides: Any = 0
            for logit in set(points[:, -1]):
                model = self.model.replace({self.name: self.value(logit)})
                at_logit = FlowBalance(model, self.disease_free).flows(states)
                sides = np.where(points[:, -1:] == logit, at_logit, sides)
            # The hyperplane's equation is offset = 0. An inflow of exp(offset) and an outflow of 1
            # give it that residual.
            offsets = (points - guess) @ normal
            return np.dstack([sides, [np.exp(offsets), np.ones_like(offsets)]])

        with suppress(InputError, ValueError):  # the model or its totals are undefined there
            roots = newton(flows, guess[None], _CORRECTOR_ITERATIONS, _CORRECTOR_TOLERANCE)
            for position, jacobian in roots:
                tangent = np.linalg.pinv(jacobian, _CORRECTOR_TOLERANCE / 10)[:, -1]
                return self.point(position, tangent / np.linalg.norm(tangent))
        return None

    def passes_through(self, first: CurvePoint, second: CurvePoint, target: np.ndarray) -> bool:
        """Say whether the curve contains `target` between two neighbouring points."""
        chord, offset = second.position - first.position, target - first.position
        if offset @ (offset - chord) > 0:  # it is outside the sphere whose diameter is the chord
            return False
        fraction = offset @ chord / (chord @ chord)
        nearest = self.correct(first.position + fraction * chord, chord)
        return nearest is not None and abs(nearest.position - target).max() < SAME_STATE

    def bisect(
        self, first: CurvePoint, second: CurvePoint, classify: Callable[[CurvePoint], Any]
    ) -> tuple[CurvePoint, CurvePoint]:
        """Give a point on each side of a change in `classify` between two neighbouring points."""
        for _ in range(_BISECTIONS):
            guess = (first.position + second.position) / 2
            middle = self.correct(guess, first.tangent) or self.point(guess, first.tangent)
            if classify(middle) == classify(first):
                first = middle
            else:
                second = middle
        return first, second

    def follow(self, start: np.ndarray, sign: int) -> tuple[list[CurvePoint], CurveEnd]:
        """Give the points from `start`, with the parameter rising or falling at first."""
        direction = sign * np.eye(len(start))[-1]
        points = [self.correct(start, direction) or self.point(start, direction)]
        step, width = _FIRST_ARC, self.high - self.low
        while len(points) < _MAX_POINTS and step > _MIN_ARC:
            last = points[-1]
            end = self.nearer_end(last)
            # The second term is for an end at 0. In a narrow range, the width sets the scale.
            if abs(last.value - end) <= 1e-8 * min(abs(end), width) + 1e-13 * width:
                return points, CurveEnd.RANGE
            is_far = abs(last.position - start).max() > _LOG_LIMIT
            if is_far and abs(last.tangent[-1]) < self.stationary:
                return points, CurveEnd.LIMIT

            guess = last.position + step * last.tangent
            if abs(self.value(guess[-1]) - last.value) > _MAX_ADVANCE * width:
                step *= 0.9
                continue
            new = self.correct(guess, last.tangent)
            if (
                new is None
                or math.dist(new.position, guess) > _MAX_CORRECTION * step
                or last.tangent @ new.tangent < _MIN_COSINE
            ):
                step /= 2
            elif len(points) > 3 and self.passes_through(last, new, start):
                return [*points, points[0]], CurveEnd.LOOP
            else:
                points.append(new)
                step = min(1.5 * step, _MAX_ARC)
        return points, CurveEnd.FAILURE
