"""The default method: builds the collocation kernel's workspace, and calls it until it is done."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels import system
from ..kernels import workspace as ws
from ..kernels.arrays import STAGES, Floats, aligned_zeros
from ..kernels.collocation import LARGE_MODEL, integrate
from ..kernels.dense import ANCHOR, OFFSET, Trajectory
from ..kernels.jumps import find_jump
from ..kernels.linear import Band, new_real_system
from ..kernels.memory import new_memory
from ..operators import Form
from .breakpoints import all_breakpoints, delayed_breakpoints, switch_times
from .problem import Outcome, Problem, SpanPiece

#: A run may take this many steps, and this many steps × compartments (about 700 MB of output).
MAX_ADAPTIVE_STEPS, MAX_STEP_VALUES = 1_000_000, 10_000_000
#: The trajectory starts with space for so many steps for each run of a batch, up to a limit, and
#: doubles when it is full. Each doubling takes Python's lock, which holds up a sweep's threads.
FIRST_CAPACITY, LARGEST_FIRST_CAPACITY = 64, 2048
#: The latest so many steps are used to predict whether a long run would pass the limit.
RECENT_STEPS = 8000
#: A run's length is put down to its breakpoints if it takes fewer steps than this for each.
STEPS_PER_BREAKPOINT = 100
#: Looser tolerances than this save no time, and let the iteration find false solutions.
LOOSEST_RTOL = 1e-4
#: The shortest step, as a fraction of the span. t^0.1 is within 1e-15 of its start by then.
SHORTEST_STEP = 1e-150
#: Where one function takes both the time and the state, only the run can tell when it acts. With
#: this many even steps, no two stages are a thousandth of the span apart.
FEWEST_STEPS = 256
#: The relative accuracy of eigenvalues of a Jacobian that comes from finite differences.
EIGENVALUE_RTOL = 1e-6
#: For an operator that declares no `integral`: whether each form is solved in the kernel's
#: integral form, or else in its derivative form.
_IS_INTEGRAL = {
    Form.CLASSICAL: True,
    Form.INTEGRAL: True,
    Form.VARYING_INTEGRAL: True,
    Form.VARYING_DERIVATIVE: False,
    Form.HYBRID: False,
}
#: The working space of the last run of a small model, under the arguments of `_new_working_space`.
#: The next run takes it out, so no two runs can share it. A solve of five compartments takes 74 µs
#: with it, and 91 µs without.
_spare_space: dict[tuple[Any, ...], tuple[Any, ...]] = {}


class Tolerances(NamedTuple):
    rtol: float
    atol: list[float]  # One, or one for each compartment.
    max_step: float


def solve_adaptively(
    problem: Problem, tolerances: Tolerances, max_steps: float = math.inf
) -> list[Outcome]:
    """Solve the first run of a batch, and as many more as can be solved in a moment.

    The list ends at the first run that fails.
    """
    run, space = _new_workspace(problem, tolerances)
    step, n = run.step, len(run.compartments)
    status = system.RUNNING
    warnings: dict[int, str] = {}
    while status >= system.RUNNING:
        status = integrate(run)
        if status == system.NEEDS_JUMP:
            weighted_jacobian = np.zeros((n, n))
            status = find_jump(run, weighted_jacobian)
            # A fractal factor makes c infinite at first, so there c J says nothing.
            row = int(step["row"])
            if step["piece"]["dimension"] == 1 and not warnings.get(row):
                warnings[row] = _jump_warning(step, weighted_jacobian)
        elif status == system.NEEDS_MATRIX and len(run.decoupled):
            run = run._replace(coupled=new_real_system(n * STAGES))
        elif status == system.NEEDS_MATRIX:
            run = run._replace(decoupled=aligned_zeros((n, n, STAGES)))
        elif status == system.NEEDS_STORAGE:
            limit = min(max_steps, MAX_ADAPTIVE_STEPS, MAX_STEP_VALUES // n)
            status = _predict_status(problem, run, limit)
            capacity = min(2 * len(run.steps), step["first"] + limit)
            steps, coefficients = (
                np.resize(array, (capacity, *array.shape[1:]))
                for array in (run.steps, run.coefficients)
            )
            run = run._replace(steps=steps, coefficients=coefficients)

    if n < LARGE_MODEL:
        _spare_space.clear()
        _spare_space.update(space)

    path, first, outcomes = Trajectory(run.steps, run.coefficients), 0, []
    for row, stop in enumerate(run.ends.tolist()):
        if stop:
            outcomes.append(Outcome(path.part(first, stop), problem.end, warnings.get(row, "")))
            first = stop
    if status != system.FINISHED:
        time = float(run.breakpoints[step["segment"]] + step["offset"])
        outcomes.append(Outcome(path.part(first, step["index"]), time, "", status, step["worst"]))
    return outcomes


def _new_workspace(problem: Problem, tolerances: Tolerances) -> tuple[ws.Workspace, dict]:
    """Give a run's workspace, and its working space as an entry for `_spare_space`."""
    model, pieces, span = problem.system, problem.pieces, problem.end - problem.start
    (runs, n), rtol = model.initial.shape, min(tolerances.rtol, LOOSEST_RTOL)
    min_step = max(SHORTEST_STEP * span, 1e-290)
    max_step = span / FEWEST_STEPS if problem.rate_switches.mixes_time_and_state else math.inf
    breakpoints = breakpoints_of(problem)
    records, signals, jumps = [], n, False
    for piece in pieces:
        declared = piece.declared
        time_scale = 1.0 if declared.integral else declared.time_scale  # An integral's w holds it.
        q = 0.0
        if Form.HYBRID in declared.forms:
            q, signals = declared.q, 2 * n
        constants = time_scale, q, declared.dimension, declared.jumps, piece.instant
        records.append((piece.end, *constants, piece.order_address))
        jumps |= piece.instant > 0
    sizes = rtol, span, min_step, n, len(model.input_delay), len(model.delays), signals, jumps
    space = _spare_space.pop(sizes, None) or _new_working_space(*sizes)
    capacity = min(FIRST_CAPACITY * runs, LARGEST_FIRST_CAPACITY)
    run = ws.Workspace(
        model,
        breakpoints,
        delayed_breakpoints(breakpoints, model.delays),
        np.array(records, ws.OperatorPiece.dtype),
        np.array([_terms(piece) for piece in pieces], float),
        rtol,
        np.array(tolerances.atol),
        min(tolerances.max_step, max_step),
        min_step,
        span,
        ws.TrialStep.zero(),
        np.empty((capacity, 3)),
        np.empty((capacity, n, STAGES + 1)),
        np.zeros(runs, np.int64),
        *space,
    )
    return run, {sizes: space}


def _new_working_space(
    rtol: float,
    span: float,
    min_step: float,
    n: int,
    inputs: int,
    delays: int,
    signals: int,
    jumps: bool,
) -> tuple[Any, ...]:
    """Allocate the last fields of a `Workspace`. No result refers to them."""
    # The sum of exponentials is made ten times as accurate as the tolerance.
    kernel_error = 10.0 ** (math.floor(math.log10(rtol) + 1e-9) - 1)
    matrix_size = n if n < LARGE_MODEL or jumps else 0
    return (
        aligned_zeros((n,), ws.Compartment.dtype),
        new_memory(kernel_error, signals, span, min_step / 2),
        np.empty(delays, ws.DelayedStages.dtype),
        np.empty(STAGES + 1),
        np.empty((STAGES, inputs)),
        np.empty((STAGES, n)),
        np.empty(n),
        np.empty(n),
        aligned_zeros((n, STAGES)),
        aligned_zeros((matrix_size, matrix_size, STAGES)),
        np.empty(n, Band.dtype),
        new_real_system(n * STAGES if n < LARGE_MODEL else 0),
    )


def breakpoints_of(problem: Problem) -> Floats:
    """Give the start, the end, and every time between them on which a step must end."""
    model, start, delays = problem.model, problem.start, problem.system.delays
    own = set(problem.switch_times)
    for piece in problem.pieces:
        own.update(piece.switch_times)
    if len(own) == 2 and not len(delays):
        return np.array(problem.switch_times)
    earlier = []
    if delays.any():
        history_times, _ = switch_times(
            model, problem.history_switches, start - delays.max(), start
        )
        earlier = history_times[1:-1]
    # A term c f passes a jump on through a delay without smoothing it.
    smoothing = min(0.0 if one.instant else one.lowest_order for one in problem.pieces)
    return all_breakpoints(sorted(own), earlier, delays, smoothing)


def _terms(piece: SpanPiece) -> tuple[Sequence[float], ...]:
    """Give each compartment's form, c, w, α and leader, as `kernels.workspace` defines them."""
    declared, n = piece.declared, len(piece.declared.orders)
    terms: tuple[Sequence[float], ...]
    equations: list[tuple[Any, ...]]
    if declared.integral:
        terms = [True] * n, *declared.integral
        equations = list(zip(*declared.integral, strict=True))
    elif _IS_INTEGRAL.keys() >= set(declared.forms):
        terms = [_IS_INTEGRAL[f] for f in declared.forms], [0] * n, [1] * n, piece.constant_orders
        equations = list(zip(declared.forms, declared.orders, strict=True))
    else:
        raise InputError(f"The solver has no method for {piece.operator}.")
    return *terms, list(map(equations.index, equations))


def _predict_status(problem: Problem, run: ws.Workspace, limit: float) -> int:
    """Stop a run that has reached the limit on steps, or that would at its recent pace.

    The pace is trusted only where its cause will last: if a rate switches with the state, or if
    the steps are kept short by breakpoints that have been counted.
    """
    steps = run.steps[run.step["first"] :]
    if len(steps) >= limit:
        return system.TOO_MANY_STEPS
    if len(steps) > RECENT_STEPS:
        then, now = (step[ANCHOR] + step[OFFSET] for step in steps[[-RECENT_STEPS, -1]])
        passed, ahead = np.diff(np.searchsorted(run.breakpoints, [then, now, problem.end]))
        if passed * STEPS_PER_BREAKPOINT > RECENT_STEPS:
            if len(steps) + ahead * RECENT_STEPS / passed > limit:
                return system.TOO_MANY_STEPS
        elif run.system.switches_with_state and (
            0 < (now - then) * limit < (problem.end - now) * RECENT_STEPS
        ):
            return system.CHATTERING
    return system.RUNNING


def _jump_warning(step: ws.TrialStep, weighted_jacobian: Floats) -> str:
    """Warn if c J has a real eigenvalue of 1 or more, so that I − θ c J is singular for a θ ≤ 1.

    The Frobenius norm and Gershgorin's discs usually rule that out, without the eigenvalues.
    """
    if np.vdot(weighted_jacobian, weighted_jacobian) < 1 - EIGENVALUE_RTOL:
        return ""
    diagonal = weighted_jacobian.diagonal()
    gershgorin_bound = (np.abs(weighted_jacobian).sum(axis=0) + diagonal - np.abs(diagonal)).max()
    if not 1 - EIGENVALUE_RTOL < gershgorin_bound < math.inf:
        return ""
    values = np.linalg.eigvals(weighted_jacobian)
    largest = values.real[np.abs(values.imag) <= EIGENVALUE_RTOL * np.abs(values)].max(initial=0.0)
    if largest < 1 - EIGENVALUE_RTOL:
        return ""
    return (
        f"At t = {step['anchor']:.6g} the Jacobian has a real eigenvalue that is {largest:.4g} "
        "times 1/c, where c = (1 − α)/M is the operator's weight on the present rate. The equation "
        "cannot follow growth that fast: the solution jumps to a large outbreak from however few "
        "cases, or with jump=False it decays where the model grows. Raise the order, write the "
        "rates in a shorter unit of time, or use fe.Caputo."
    )
