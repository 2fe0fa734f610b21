"""Why a run stopped, in words."""

from __future__ import annotations

import numpy as np

from ..errors import OrderError, SolverError
from ..kernels import system
from ..kernels.arrays import Floats
from .adaptive import STEPS_PER_BREAKPOINT, breakpoints_of
from .fixed import Scheme
from .problem import Outcome, Problem
from .solution import Solution

#: A compartment this many times larger than any at the start is said to have blown up.
BLOW_UP_RATIO = 1e3
#: What each status means, unless the run so far shows a more particular cause.
_CAUSES = {
    system.NOT_FINITE: (
        "the rate of {name} is not a finite number, with {name} = {value:.6g}. Look for 0/0, as in "
        "an empty population, or the root or logarithm of a negative value"
    ),
    system.STEP_TOO_SMALL: (
        "{name} = {value:.6g} changes too abruptly for any step. It may be about to blow up, or "
        "its rate may switch back and forth"
    ),
    system.TOO_MANY_STEPS: (
        "it has taken the limit of {steps:,} steps, most recently for the sake of {name}. Shorten "
        "the span or loosen the tolerance"
    ),
    system.OVERFLOW: (
        "{name} blows up under {method}, and has reached {value:.3g}. The scheme may be unstable: "
        "shorten the step, or leave out `method`"
    ),
    system.NO_ROOT: "{method} finds no next value of {name}. Shorten the step",
    system.CHATTERING: (
        "the rate of {name} switches back and forth with the state, so fast that the run would "
        "pass the limit on steps. Smooth the switch, as in (1 + tanh((I - c)/w))/2"
    ),
    system.SINGULAR_JUMP: (
        "{name} = {value:.6g} has no next value. Under this operator y = u + c f(y), with "
        "c = (1 − α)/M. Its root is lost where I − cJ turns singular, which is where a rate of "
        "growth reaches 1/c, or where a rate jumps with the state. Take an order nearer 1, a "
        "shorter time_scale, or Caputo"
    ),
}


def solver_error(
    problem: Problem, outcome: Outcome, times: Floats | None, method: Scheme | None
) -> SolverError:
    """Explain why a run stopped."""
    trajectory, time, warning, status, index = outcome
    if status == system.FINISHED:  # The span was cut short.
        status, index = system.BAD_ORDER, problem.pieces[-1].bad_order or 0
    name, initial = problem.model.compartments[index], problem.system.initial[0]
    reached = None if times is None else times[times <= time]
    run = Solution(problem.model, (problem.start, time), initial, trajectory, reached)
    if status == system.BAD_ORDER:
        message = f"The order of {name} leaves (0, 1] at t = {time:.6g}. Change it, or stop sooner."
        return OrderError(message, time, name, run)

    earlier, value = run([time - (time - problem.start) / 10, time])[index]
    is_large = abs(value) > BLOW_UP_RATIO * abs(initial).max(initial=1.0)
    jumps = any(piece.instant for piece in problem.pieces if piece.start <= time <= piece.end)
    if jumps and status == system.STEP_TOO_SMALL:
        status = system.SINGULAR_JUMP
    elif method and is_large and status == system.NOT_FINITE:
        status = system.OVERFLOW
    steps, breakpoints = len(trajectory.steps), breakpoints_of(problem)
    cause = _CAUSES[status].format(name=name, value=value, method=method, steps=steps)

    has_doubled = abs(value) > 2 * abs(earlier)  # In the last tenth of the run.
    steps_for_breakpoints = STEPS_PER_BREAKPOINT * np.searchsorted(breakpoints, time)
    if status in (system.NOT_FINITE, system.STEP_TOO_SMALL) and is_large and has_doubled:
        cause = f"{name} blows up, and has reached {value:.3g}"
        if jumps:
            cause += ". It does so where I − cJ turns singular, with c = (1 − α)/M"
    elif status == system.TOO_MANY_STEPS and steps < steps_for_breakpoints:
        count = len(breakpoints) - 2
        from_rates = 10 * len(problem.switch_times) > count  # A delay or two may repeat each.
        source = problem.busiest_switch if from_rates else "the operator or the delays"
        cause = (
            f"the solution has {count:,} jumps or kinks in the span, most of them from {source}, "
            "so the run would pass the limit on steps. Shorten the span, or replace what switches "
            "so often by its mean"
        )
    message = f"The run stops at t = {time:.6g}: {cause}. {warning}"
    return SolverError(message.strip(), time, name, run)
