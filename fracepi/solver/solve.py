"""The one entry point: check the request, and run a method."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FracepiWarning, InputError
from ..kernels import system
from ..kernels.arrays import Floats
from ..kernels.dense import Trajectory
from ..model import Model, check_model
from ..names import finite, pair
from ..operators import Caputo, Operator
from .adaptive import MAX_ADAPTIVE_STEPS, Tolerances, solve_adaptively
from .failures import solver_error
from .fixed import Scheme
from .problem import Outcome, make_problem
from .solution import Solution, times_within

DEFAULT_RTOL, DEFAULT_ATOL = 1e-6, 1e-9
#: Rounding errors do not allow a tighter relative tolerance.
TIGHTEST_RTOL = 1e-13
#: Spans must be between these lengths, so that the shortest steps and slowest modes are floats.
SHORTEST_SPAN, LONGEST_SPAN = 1e-100, 1e100
_ORDINARY_DERIVATIVE = Caputo(1)


def solve(
    model: Model,
    t_span: Sequence[float],
    operator: Operator = _ORDINARY_DERIVATIVE,
    *,
    t_eval: ArrayLike | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike = DEFAULT_ATOL,
    method: Scheme | None = None,
    max_step: float = math.inf,
) -> Solution:
    """Solve a model under a fractional operator.

    Parameters
    ----------
    model
        The equations, values and history.
    t_span
        The start and the end. The operator's memory begins at the start.
    operator
        What stands on the left of each equation. The default is the ordinary derivative.
    t_eval
        Increasing times for `run.t` and `run.y`. They do not affect the steps.
    rtol, atol
        At any time, each compartment is within 10 × (atol + rtol × its largest value) of the true
        solution, for rtol from 1e-3 to 1e-9. rtol may be as low as 1e-13. atol is one number, or
        one for each compartment.
    method
        A fixed-step scheme from `fracepi.schemes`, which has no error control and does not use
        the tolerances or `max_step`. The default is adaptive Radau collocation.
    max_step
        The longest step, for a brief smooth event that the solver could not foresee.

    Raises
    ------
    InputError
        If an argument cannot be used.
    SolverError
        If the run cannot go on. It holds the time, the compartment and the solution so far.

    Warns
    -----
    FracepiWarning
        If a scheme's result is far from the solution. Also if, under `CaputoFabrizio` or
        `AtanganaBaleanu`, the model grows at a rate of 1/c or more where the solution may jump,
        with c the operator's weight on the present rate.

    Examples
    --------
    >>> import fracepi as fe
    >>> decay = fe.Model({"y": "-y"}, initial={"y": 1})
    >>> fe.solve(decay, (0, 1), fe.Caputo(0.7))(1).round(5)
    array([0.39961])
    """
    [(run, warning)] = solve_batch([model], t_span, operator, t_eval, rtol, atol, method, max_step)
    if warning:
        warnings.warn(warning, FracepiWarning, stacklevel=2)
    return run


def solve_quietly(model: Model, *arguments: Any, **keywords: Any) -> tuple[Solution, str]:
    """As `solve`, but give the text of its warning, which may be empty, in place of warning."""
    return solve_batch([model], *arguments, **keywords)[0]


def solve_batch(
    models: Sequence[Model],
    t_span: Sequence[float],
    operator: Operator,
    t_eval: ArrayLike | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike = DEFAULT_ATOL,
    method: Scheme | None = None,
    max_step: float = math.inf,
) -> list[tuple[Solution, str]]:
    """Solve the first of some copies of a model, and any after it that the same call can serve.

    Each solution comes with the text of its warning. Only the first copy can raise an error, and
    the list ends before any other that would.

    A batch is checked and set up once, and is solved without Python's lock. That takes 30% off the
    time of a sweep of a small model on one thread, and lets threads work side by side.
    """
    check_model(models[0])
    span = start, end = checked_span(t_span)
    times = checked_times(t_eval, span)
    n = len(models[0].compartments)
    tolerances = _checked_tolerances(rtol, atol, max_step, n, end - start)
    if not (method is None or isinstance(method, Scheme)):
        raise InputError(
            "method must be None, for the adaptive solver, or a scheme such as "
            f"fe.schemes.PredictorCorrector(0.01), not {method!r:.60}."
        )
    problem = make_problem(models[:1] if method else models, operator, *span)
    if problem.end == start:  # An order is out of range from the start.
        outcomes = [Outcome(Trajectory(np.empty((0, 3)), np.empty((0, n, 1))), start)]
    else:
        outcomes = [method._solve(problem)] if method else solve_adaptively(problem, tolerances)
    if outcomes[0].status != system.FINISHED or problem.pieces[-1].bad_order is not None:
        raise solver_error(problem, outcomes[0], times, method)
    return [
        (Solution(model, span, initial, outcome.trajectory, times), outcome.warning)
        for outcome, model, initial in zip(outcomes, models, problem.system.initial, strict=False)
        if outcome.status == system.FINISHED
    ]


def checked_span(t_span: Any) -> tuple[float, float]:
    start, end = pair(t_span, "t_span", "(start, end)")
    if end <= start:
        raise InputError(
            f"t_span ({start:g}, {end:g}) is {'empty' if end == start else 'reversed'}: the end "
            "must come after the start, since an equation with memory runs only forwards."
        )
    if not SHORTEST_SPAN <= end - start <= LONGEST_SPAN:
        raise InputError(
            f"t_span must be between {SHORTEST_SPAN:g} and {LONGEST_SPAN:g} long, not "
            f"{end - start:g}. Change the unit of time."
        )
    return start, end


def checked_times(t_eval: ArrayLike | None, span: tuple[float, float]) -> Floats | None:
    if t_eval is None:
        return None
    times = times_within(t_eval, span, "t_eval")
    if times.ndim != 1:
        raise InputError(f"t_eval must be a list of times, but it has {times.ndim} dimensions.")
    falls = times[1:] < times[:-1]
    if np.count_nonzero(falls):
        k = falls.argmax()
        raise InputError(f"t_eval must be sorted, but {times[k + 1]:g} follows {times[k]:g}.")
    return times


def _checked_tolerances(rtol: Any, atol: Any, max_step: Any, n: int, length: float) -> Tolerances:
    rtol, max_step = finite(rtol, "rtol"), finite(max_step, "max_step", or_infinite=True)
    if not TIGHTEST_RTOL <= rtol < 1:
        raise InputError(f"rtol must be at least {TIGHTEST_RTOL:g} and below 1, not {rtol:g}.")
    if not max_step * MAX_ADAPTIVE_STEPS >= length:
        raise InputError(
            f"max_step must be at least {length / MAX_ADAPTIVE_STEPS:g}, since a run is limited to "
            f"{MAX_ADAPTIVE_STEPS:,} steps, not {max_step:g}."
        )
    several = not isinstance(atol, float) and np.ndim(atol) > 0
    values = [finite(value, "atol") for value in (atol if several else [atol])]
    if several and len(values) != n:
        raise InputError(f"atol must be one number or {n}, one per compartment, not {len(values)}.")
    if min(values) < 0:
        raise InputError(f"atol must be zero or more, not {atol}.")
    return Tolerances(rtol, values, max_step)
