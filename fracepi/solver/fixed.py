"""How a fixed-step scheme is run, and how its result is checked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..errors import InputError
from ..kernels import system
from ..kernels.arrays import STAGES, Floats
from ..kernels.dense import OFFSET, Trajectory
from ..kernels.grid import GRID_SPACING, EvenGrid, GridCompartment
from ..kernels.linear import new_real_system
from ..kernels.memory import mode_responses, slowest_mode
from ..kernels.radau import RADAU_POINTS
from ..kernels.stepping import take_fixed_steps
from ..names import finite
from ..operators import Form
from .adaptive import Tolerances, solve_adaptively
from .problem import Outcome, Problem, SpanPiece

#: A run may take this many steps, and this many steps × compartments (about 700 MB of output).
MAX_FIXED_STEPS, MAX_FIXED_VALUES = 10_000_000, 30_000_000
#: A kernel returns to Python after this many steps × compartments, which take a few milliseconds.
VALUES_PER_CALL = 50_000
#: A mode with λh above this has died away within one step.
FASTEST_DECAY = 40.0
#: A result that is off by this fraction of a compartment's largest value draws a warning.
LARGE_ERROR = 0.5
#: The check looks at this many of the first nodes, and at about as many over the whole run.
CHECKED_NODES = 500
#: The adaptive run that checks a scheme may take as many steps as the scheme, or this many.
CHECKING_STEPS = 20_000
_SHORTEN = "Shorten the step, or leave out `method`."
_SCHEME_FOR = {
    Form.VARYING_INTEGRAL: "Take a constant order, or PredictorCorrector. ",
    Form.VARYING_DERIVATIVE: "Take a constant order, or Theta. The equation that "
    "PredictorCorrector solves at a varying order is another, fe.Volterra. ",
    Form.HYBRID: "Theta is the scheme for it. ",
}


@dataclass(frozen=True)
class Scheme:
    """A fixed-step scheme, for the `method` argument of `solve`."""

    step: float
    #: Its code in `kernels.grid`.
    _kind: ClassVar[int]
    #: The degree of the polynomials that join the nodes.
    _degree: ClassVar[int] = 1
    #: The forms of equation that it solves.
    _forms: ClassVar[frozenset[Form]] = frozenset({Form.CLASSICAL, Form.INTEGRAL})

    def __post_init__(self) -> None:
        step = finite(self.step, "The step")
        if step <= 0:
            raise InputError(f"The step must be positive, not {step:g}.")
        object.__setattr__(self, "step", step)

    def _known_warning(self, problem: Problem) -> str:
        """Give a reason, known without solving, not to trust the result."""
        switches = problem.switch_times[1:-1]
        brief = np.diff(switches) < self.step * (1 - 1e-9)
        if not brief.any():
            return ""
        return (
            f"A rate switches twice within one step near t = {switches[brief.argmax()]:g}, and "
            f"{self} sees it only at its nodes. {_SHORTEN}"
        )

    def _solve(self, problem: Problem) -> Outcome:
        pieces = [piece for piece in problem.pieces if piece.end > piece.start]
        for piece in pieces:
            if other := [form for form in piece.declared.forms if form not in self._forms]:
                raise InputError(
                    f"{type(self).__name__} does not solve {piece.operator}, which has "
                    f"{other[0].value}. {_SCHEME_FOR.get(other[0], '')}"
                    "The default solver, with no `method`, solves every operator."
                )
        state, warning = problem.system.initial[0], self._known_warning(problem)
        limit = min(MAX_FIXED_STEPS, MAX_FIXED_VALUES // len(state))
        if (problem.end - problem.start) / self.step > limit * (1 + 1e-9):
            raise InputError(
                f"A step of {self.step:g} is too short for this span: the limit for this model is "
                f"{limit:,} steps. Lengthen the step, or leave out `method`."
            )
        # Each piece takes the fewest equal steps that are no longer than `step`.
        counts = [math.ceil((one.end - one.start) / self.step * (1 - 1e-10)) for one in pieces]
        total, done, block = sum(counts), 0, VALUES_PER_CALL // len(state)
        path = Trajectory(np.empty((total, 3)), np.zeros((total, len(state), self._degree + 1)))
        for piece, count in zip(pieces, counts, strict=True):
            grid = _new_grid(self, problem, piece, path, done, count, state)
            for first in range(0, count, block):
                node, faulty = take_fixed_steps(grid, first, min(first + block, count))
                if faulty >= 0:
                    time, status = piece.start + node * grid.step, _grid_status(grid, faulty)
                    return Outcome(path.part(0, done + node), time, warning, status, faulty)
            done, state = done + count, grid.compartments["new"]
        return Outcome(path, problem.end, warning or self._check(problem, path))

    def _check(self, problem: Problem, path: Trajectory) -> str:
        """Give a warning if a quick adaptive run finds a result far off, as a scheme cannot."""
        count, initial = len(path.steps), problem.system.initial[0]
        tolerances = Tolerances(1e-4, [1e-9], math.inf)
        [check] = solve_adaptively(problem, tolerances, max(count, CHECKING_STEPS))
        stride = count // CHECKED_NODES | 1  # An odd one sees both sides of an oscillation.
        steps = np.concatenate([path.steps[:CHECKED_NODES], path.steps[::-stride]])
        times = np.minimum(steps.sum(axis=1), check.time)
        errors = np.abs(path.at(initial, times) - check.trajectory.at(initial, times))
        sizes = np.abs(check.trajectory.coefficients).sum(axis=2).max(axis=0, initial=0.0)
        relative = errors / (sizes + 1e-9 * sizes.max() + 1e-100)[:, None]
        worst, node = np.unravel_index(relative.argmax(), relative.shape)
        if relative[worst, node] > LARGE_ERROR:
            return (
                f"{self} is unstable or too coarse here: at t = {times[node]:.6g}, "
                f"{problem.model.compartments[worst]} is off by {errors[worst, node]:.3g}, and its "
                f"true size is at most about {sizes[worst]:.3g}. {_SHORTEN}"
            )
        if check.status != system.FINISHED:
            return (
                f"{self} cannot be checked past t = {check.time:.6g}, where the solution may not "
                f"go on. {_SHORTEN}"
            )
        return ""


def _new_grid(
    scheme: Scheme,
    problem: Problem,
    piece: SpanPiece,
    path: Trajectory,
    first: int,
    count: int,
    state: Floats,
) -> EvenGrid:
    """Lay out a piece's steps from index `first` of the path, and give its grid."""
    n, length, declared = len(state), piece.end - piece.start, piece.declared
    step, steps = length / count, path.steps[first : first + count]
    steps[:] = piece.start, 0.0, step  # The anchor, the offset and the size.
    steps[:, OFFSET] = np.arange(count) * step
    compartments = np.zeros(n, GridCompartment.dtype)
    compartments["index"] = range(n)
    compartments["leader"] = list(map(declared.orders.index, declared.orders))
    compartments["origin"] = compartments["new"] = compartments["old"] = state
    slowest = slowest_mode(GRID_SPACING, length)
    fastest = math.log(FASTEST_DECAY / step) / GRID_SPACING
    modes = STAGES * math.ceil((fastest - slowest) / STAGES)
    products = step * np.exp((slowest + np.arange(modes)) * GRID_SPACING)  # λh
    products[0] = 0.0
    gains = np.vander(RADAU_POINTS, 3, increasing=True).T @ mode_responses(products)["gain"].T
    return EvenGrid(
        problem.system,
        scheme._kind,
        getattr(scheme, "theta", 0.0),
        piece.start,
        step,
        declared.time_scale,
        declared.q if Form.HYBRID in declared.forms else 0.0,
        np.array(piece.constant_orders),
        piece.order_address,
        first,
        *path,
        compartments,
        slowest,
        -np.expm1(-products),
        step * gains,
        -products - np.log(gains[0]),  # A constant's gain is (1 − exp(−λh))/(λh).
        np.zeros((n, 2, modes)),
        np.empty((n, modes)),
        np.empty(len(problem.system.input_delay)),
        np.zeros(n),
        np.zeros(n),
        np.empty(path.coefficients.shape[2]),
        new_real_system(n),
    )


def _grid_status(grid: EvenGrid, compartment: int) -> int:
    """Tell why a scheme failed in a compartment."""
    if not abs(grid.compartments[compartment]["new"]) < system.HUGE:
        return system.OVERFLOW
    return system.NO_ROOT if math.isfinite(grid.rates[compartment]) else system.NOT_FINITE
