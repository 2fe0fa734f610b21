"""Equilibria by Newton's method from many starting points.

The unknowns are the logarithms u = log x of the compartments that are not empty, and the residual
of each equation is

    r(u) = log(inflow / outflow).

This residual does not depend on units, and far from a root it is nearly linear in u. So Newton's
method converges from starting points that are wrong by many orders of magnitude. A logarithm cannot
reach an empty compartment, so the search is repeated for each *support*, which is the set of
compartments that are not empty. Continuation uses the same residual and the same iteration.
`equilibria_index` tests whether the search has missed a root.

References
----------
.. [1] M. T. Heath, "Scientific Computing: An Introductory Survey", 2nd edition, McGraw-Hill, 2002,
       section 6.6.1, on the Gauss–Newton method. As cited in J. Naisbitt and M. Heath,
       "Gauss-Newton Method", http://heath.cs.illinois.edu/iem/optimization/GaussNewton/
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .equilibria_equations import FlowBalance

_DIFFERENCE_STEP = 1e-5  # central differences are then accurate to about 1e-10
_STEEP = 4  # a mass-action rate has a lower degree than this in any one compartment
_TINY = 1e-300  # gives the residual 0 to an equation with neither inflow nor outflow
_MAX_NEWTON_STEP = 4.0  # of Newton's method, in a logarithm
_MAX_LOG = 100  # an iterate beyond this is diverging
_SINGULAR = 1e-8  # a Jacobian of r with a smaller singular value cannot be told from a singular one

_SEARCH_ITERATIONS = 40
_SEARCH_TOLERANCE = 1e-13  # on the residual: a few hundred rounding errors
_STARTS = 48  # for each support of a small model
_STARTS_TIMES_SIZE = 500  # a larger model has fewer starts, since each costs far more
_LOG_RANGE = -9, 19  # starting points range from small fractions to national populations
#: Distances from a known root at which the search starts again. A large model uses only the first.
_RESTARTS = np.outer([0.5, 2, 0.1, 8, 0.01], [1, -1]).ravel()
_MAX_SUPPORTS = 64  # enough for six independent strains or areas, each present or absent
_FLOW_PROBES = 16  # states at which the signs of the flows are sampled
_LOST_IN_ROUNDING = 1e-10  # a summand this much smaller than its equation's flows has no effect
_SAME_SINGULAR = 0.01  # roots with a singular Jacobian are the same if they agree to this
#: Roots whose logarithms differ by less than this are the same. Near a threshold, Newton's method
#: is no more accurate than that.
SAME_STATE = 1e-4
#: The search of one support stops at this many roots. A periodic rate can have infinitely many.
MAX_ROOTS = 64

#: A function from points, one in each row, to inflows and outflows as in `FlowBalance.flows`.
Flows = Callable[[np.ndarray], np.ndarray]


@np.errstate(all="ignore")
def linearise(flows: Flows, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the residuals at each point, and their Jacobians by central differences.

    A rate such as x·log(K/x) passes through zero by itself, so that log(inflow / outflow) is not
    finite near its root. Such an equation shows itself by having flow on one side only, or flows
    that are small beside their derivative. The size of that derivative is then added to both sides
    and held fixed, which makes the step nearly that of Newton's method on inflow − outflow.
    """
    steps = _DIFFERENCE_STEP * np.eye(points.shape[1])[:, None]
    stencil = np.vstack([[points], points + steps, points - steps])

    def differences(values: np.ndarray) -> np.ndarray:
        forward, backward = np.split(values[1:], 2)
        return (forward - backward) / (2 * _DIFFERENCE_STEP)

    # These are indexed by the place in the stencil, the point and the equation.
    inflow, outflow = flows(np.concatenate(stencil)).reshape(2, *stencil.shape[:2], -1)
    derivative = np.fmax.reduce(abs(differences(inflow - outflow)), initial=0)
    gain, loss = inflow[0], outflow[0]
    crosses_zero = (np.minimum(gain, loss) == 0) | (derivative > _STEEP * (gain + loss))
    shift = np.where(crosses_zero, derivative, 0) + _TINY
    residuals = np.log((inflow + shift) / (outflow + shift))
    return residuals[0], differences(residuals).transpose(1, 2, 0)


def newton(
    flows: Flows, points: np.ndarray, iterations: int, tolerance: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Iterate from all the points at once, and give each root that is reached with its Jacobian.

    The step is the Gauss–Newton step J⁺r, since conserved totals make the equations outnumber the
    unknowns. An iterate at which a rate is undefined moves halfway back to the last good iterate.
    """
    roots: list[tuple[np.ndarray, np.ndarray]] = []
    previous = points.copy()
    for _ in range(iterations):
        residuals, jacobians = linearise(flows, points)
        defined = np.isfinite(jacobians).all(axis=(1, 2))
        jacobians[~defined] = 0
        steps = np.vecdot(np.linalg.pinv(jacobians, _SINGULAR / 1000), residuals[:, None])
        steps[~defined] = (points - previous)[~defined] / 2
        previous[defined] = points[defined]
        lengths = abs(steps).max(axis=1)
        points = points - steps / np.maximum(1, lengths / _MAX_NEWTON_STEP)[:, None]

        converged = defined & (abs(residuals).max(axis=1) < tolerance)
        roots += zip(points[converged], jacobians[converged], strict=True)
        active = ~converged & (lengths > tolerance / 100) & (abs(points).max(axis=1) < _MAX_LOG)
        if not active.any():
            break
        points, previous = points[active], previous[active]
    return roots


@np.errstate(all="ignore")
def search_equilibria(balance: FlowBalance, effort: int = 1) -> tuple[list[np.ndarray], bool]:
    """Give the isolated non-negative equilibria, and whether a continuous family was found too.

    If the equations have infected compartments, only states with infection are sought. `effort`
    multiplies the number of starting points.
    """
    random = np.random.default_rng(0)

    def random_logs(count: int, size: int) -> np.ndarray:
        """Give `count` points over the whole range, and as many near the initial values' scale."""
        scale = np.log(balance.initial.max() or 1) - 2
        centres = np.r_[np.linspace(*_LOG_RANGE, count), np.full(count, scale)]
        return centres[:, None] + random.uniform(-3, 3, (2 * count, size))

    probes = np.exp(random_logs(_FLOW_PROBES // 2, len(balance.initial)))
    found: list[np.ndarray] = []
    has_family = False
    for support in _supports(balance, probes):
        if balance.lacks_infection(support) or not _may_balance(balance.flows(probes * support)):
            continue
        size = support.sum()
        if size == 0:  # the state in which every compartment is empty
            found.append(np.zeros(len(support)))
            continue
        count = np.clip(_STARTS_TIMES_SIZE // size, 4, _STARTS) * effort
        regular, singular = _roots(balance, support, random_logs(count // 2, size))
        found += regular
        # Different starting points lead to different members of a family. So the singular roots
        # are isolated if each was reached twice, as at a triple root or in a very stiff model.
        if all(count_close(state, singular, _SAME_SINGULAR) > 1 for state in singular):
            for state in singular:
                if not count_close(state, found, _SAME_SINGULAR):
                    found.append(state)
        elif np.ptp(singular, axis=0).max() > _SAME_SINGULAR * singular[0].max():
            has_family = True
    return found, has_family


def _may_balance(flows: Any) -> bool:
    """Say whether a support is worth searching, given the flows at some random states on it.

    It is not if some equation is undefined at all those states, or has only inflow at all of them,
    or only outflow.
    """
    has_inflow, has_outflow = (flows > 0).any(axis=1)
    least_flow = np.fmin.reduce(flows.sum(axis=0))
    return not (np.isnan(least_flow).any() or least_flow[has_inflow != has_outflow].any())


def count_close(state: Any, others: Iterable[Any], tolerance: float) -> int:
    """Count the states that agree with this one, to a relative tolerance in each compartment."""
    return sum((abs(state - other) <= tolerance * state).all() for other in others)


def _supports(balance: FlowBalance, probes: np.ndarray) -> np.ndarray:
    """Give the supports that an equilibrium could have, as rows of booleans.

    A set of compartments is a possible support if it does not force any other compartment to fill.
    In an SIR model {S} is one, but {S, I} is not, since recovery fills R.

    If there are too many, the smallest are given, with that of the initial values and the full set.
    """
    size = len(balance.initial)

    def closure(support: np.ndarray) -> list[bool]:
        """Add the compartments whose net inflow is positive at every probe."""
        inflow, outflow = balance.flows(probes * support)[..., :size]
        wider = support | (np.fmin.reduce(inflow - outflow * (1 + _SEARCH_TOLERANCE)) > 0)
        return closure(wider) if (wider > support).any() else wider.tolist()

    found = [closure(np.zeros(size, bool))]
    for support in found:
        for compartment in np.eye(size, dtype=bool)[np.invert(support)]:
            if len(found) < _MAX_SUPPORTS and (new := closure(compartment | support)) not in found:
                found.append(new)
    return np.unique([*found, closure(balance.initial > 0), [True] * size], axis=0)


def _roots(
    balance: FlowBalance, support: np.ndarray, starts: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Give the states found on one support: those with a regular Jacobian, and the others.

    Near a fold two roots lie close together, and most starting points may lead to the same one.
    The other lies along the direction in which the Jacobian is nearest to singular. So the search
    starts again on both sides of each new root, in that direction.
    """
    embedding = np.eye(len(support))[support]

    def flows(logs: np.ndarray) -> np.ndarray:
        return balance.flows(np.exp(logs) @ embedding)

    regular: list[np.ndarray] = []
    singular: list[np.ndarray] = []
    distances = _RESTARTS[: len(starts)]
    while len(starts) and len(regular) < MAX_ROOTS:
        restarts: list[np.ndarray] = []
        for root, jacobian in newton(flows, starts, _SEARCH_ITERATIONS, _SEARCH_TOLERANCE):
            state = np.exp(root) @ embedding
            if not count_close(state, regular, SAME_STATE):
                _, singular_values, directions = np.linalg.svd(jacobian)
                if singular_values[-1] > _SINGULAR:
                    regular.append(state)
                    direction = directions[-1] / abs(directions[-1]).max()
                    restarts.extend(root + np.outer(distances, direction))
                elif not _loses_a_summand(balance, state):
                    singular.append(state)
        starts = np.array(restarts)
    return regular, singular


def _loses_a_summand(balance: FlowBalance, state: np.ndarray) -> bool:
    """Say whether some summand is negligible beside the others of its equation.

    Rounding makes false roots with a singular Jacobian wherever two large summands cancel and hide
    the rest, as in (1 − x)·exp(y) − x for large y.
    """
    summands = abs(balance.summands(state[None]))
    gross = (balance.equations.incidence @ summands)[balance.equations.rows]
    return ((summands > 0) & (summands < _LOST_IN_ROUNDING * gross)).any()
