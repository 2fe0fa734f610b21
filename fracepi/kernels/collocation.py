"""The default solver's loop: adaptive Radau collocation from breakpoint to breakpoint.

Each pass of `integrate` tries one step. It selects a size, assembles the step's equations
(`equations`), solves them (`newton`), estimates the error (`control`), and accepts or rejects it.
The operator's memory is a sum of exponentials (`memory`).

References
----------
E. Hairer and G. Wanner, "Stiff differential equations solved by Radau methods", J. Comput. Appl.
Math., 1999.
N. Guglielmi and E. Hairer, "A fast and memoryless numerical method for solving fractional
differential equations", 2025.
"""

from __future__ import annotations

import math

from .arrays import STAGES
from .compiling import by_address, entry, kernel
from .control import (
    MAX_FUTILE_RETRIES,
    estimate_error,
    next_size,
    reject_step,
    set_tolerances,
)
from .equations import assemble_equations, begin_piece, factor_at_jump, remember_step, set_orders
from .memory import OFF_GRID
from .newton import (
    CONVERGED,
    COUPLED,
    DECOUPLED,
    DIVERGED,
    FIXED_POINT,
    GRACE_ITERATIONS,
    UNDEFINED,
    solve_collocation_system,
)
from .radau import RADAU_POINTS
from .stages import place_stages
from .system import (
    BAD_ORDER,
    EPSILON,
    FINISHED,
    NEEDS_JUMP,
    NEEDS_MATRIX,
    NEEDS_STORAGE,
    NOT_FINITE,
    RUNNING,
    STEP_TOO_SMALL,
)
from .vectors import lane_max, load, store
from .workspace import Workspace

#: The first step is tried at this fraction of the span.
FIRST_STEP = 1e-3
#: A compartment that starts at zero has no relative error, so it needs some absolute tolerance.
SMALLEST_ATOL = 1e-25
#: The iteration's error does not cancel as collocation's does, so it gets this fraction of the
#: tolerance.
ITERATION_TOLERANCE = 1e-3
#: Fixed-point iteration is tried first when its rate of convergence is predicted to be below this.
FIXED_POINT_RATE = 0.3
#: The estimate of stiffness fades by this factor at each Newton step, so that it is checked again.
STIFFNESS_FADING = 0.9
#: A step by Newton's method costs as much as one by fixed-point iteration for each this many
#: compartments.
COMPARTMENTS_PER_COST = 12
#: From this many compartments on, the coupled iteration is tried only after `LAST_RESORT` failures.
LARGE_MODEL, LAST_RESORT = 25, 3
#: Below this order even the shortest step may miss the tolerance just after a breakpoint.
ABRUPT_ORDER = 0.2
#: Where a rate jumps with the state, the shortest steps are accepted if they move no compartment
#: by more than this fraction of its peak, and if no more than `MAX_FORCED_STEPS` come in a row.
SMALL_CHANGE, MAX_FORCED_STEPS = 0.01, 500
#: `integrate` returns after about this many operations, which take some 20 ms.
OPERATIONS_PER_CALL = 50_000_000
#: No further run of a batch is begun after this many steps × compartments, which take as long.
BATCH_VALUES = 20_000


@entry("the solver")
def integrate(workspace: Workspace) -> int:
    """Take steps, for one run of the batch after another, and give the reason for returning."""
    run = by_address(workspace)
    step, n = run.step, len(run.compartments)
    for _ in range(1 + OPERATIONS_PER_CALL // (10_000 + 3000 * n + 30 * n * n)):
        if not step.pieces_begun:
            begin_run(run)
        if step.index == len(run.steps):
            return NEEDS_STORAGE
        step.anchor, end = run.breakpoints[step.segment], run.breakpoints[step.segment + 1]
        step.segment_length, step.side = end - step.anchor, (step.anchor + end) / 2
        while step.side > step.piece.end:
            begin_piece(run)
            if step.layer:
                step.proposed_size = min(step.proposed_size, FIRST_STEP * step.layer)

        select_step_size(run)
        set_tolerances(run)
        if step.piece.instant and step.offset == 0 and step.jump_factor < factor_at_jump(step):
            return NEEDS_JUMP
        place_stages(run, step.size)
        if not set_orders(run):
            if step.is_shortest:
                return BAD_ORDER
            step.proposed_size = step.size / 4
            continue
        assemble_equations(run)

        # The iterations are tried in turn, from the cheapest that may converge.
        outcome, radius = DIVERGED, step_radius(run, step.size)
        may_be_stiff = step.stiffness * radius > FIXED_POINT_RATE
        if not may_be_stiff:
            outcome, rate = iterate(run, FIXED_POINT)
            step.stiffness = min(rate, 1e3) / radius
            if outcome != CONVERGED and n >= COMPARTMENTS_PER_COST and not step.is_shortest:
                continue  # The size is selected again, for the stiffness that was just measured.
        if outcome != CONVERGED:
            if not len(run.decoupled):
                return NEEDS_MATRIX
            outcome, rate = iterate(run, DECOUPLED)
        may_couple = n < LARGE_MODEL or step.failures >= LAST_RESORT or step.is_shortest
        if outcome != CONVERGED and may_couple:
            if not len(run.coupled.pivots):
                return NEEDS_MATRIX
            outcome, rate = iterate(run, COUPLED)
        if may_be_stiff:
            step.stiffness *= STIFFNESS_FADING

        # A step across a jump in the rates may have no solution, however short it is.
        may_straddle = step.is_shortest and run.system.switches_with_state
        step.straddles_jump = outcome == DIVERGED and may_straddle
        if outcome != CONVERGED and not step.straddles_jump:
            if step.is_shortest:
                return NOT_FINITE if outcome == UNDEFINED else STEP_TOO_SMALL
            step.proposed_size = step.size / (4 if step.offset > 0 else 100)
            step.rejected_size, step.rejected_error = 0.0, math.inf
            step.failures += 1
            continue
        estimate_error(run)
        if step.error_norm > 1 and not step.is_shortest:
            reject_step(run)
            continue
        if not may_force_step(run):
            return STEP_TOO_SMALL
        remember_step(run)
        accept_step(run)

        if step.segment == len(run.breakpoints) - 1:
            run.ends[step.row], step.pieces_begun = step.index, 0
            step.row += 1
            if step.row == len(run.ends) or step.index * n >= BATCH_VALUES:
                return FINISHED
    return RUNNING


@kernel
def begin_run(run: Workspace) -> None:
    """Start from the initial values, with atol tight enough for the smallest of them.

    That value may be the few cases from which an outbreak grows.
    """
    step, initial = run.step, run.system.initial[run.step.row]
    step.first, step.piece.end, step.order = step.index, -math.inf, 1.0
    step.segment = step.forced_steps = step.shortened_steps = 0
    step.proposed_size, step.stiffness = FIRST_STEP * run.span, 0.0
    finest = math.inf
    for value in initial:
        finest = min(finest, run.rtol * abs(value) or math.inf)
    for i in range(len(initial)):
        y, atol = run.compartments[i], max(min(run.atol[i % len(run.atol)], finest), SMALLEST_ATOL)
        y.index, y.state, y.peak, y.futile_retries = i, initial[i], abs(initial[i]), 0
        y.atol, y.jump = min(atol, run.rtol * y.peak or math.inf), 0.0


@kernel
def step_radius(run: Workspace, size: float) -> float:
    """Estimate the spectral radius of a step's `inverse`, which slows fixed-point iteration."""
    return run.step.piece.instant + (size / 10) ** run.step.order


@kernel
def select_step_size(run: Workspace) -> None:
    """Set the step's size: on the memory's grid, unless the step can end on the next breakpoint.

    In a large model, several steps short enough for fixed-point iteration may cost less than one
    by Newton's method. Taking them makes an age-structured SEIR model of 256 compartments, if it is
    not stiff, 2.5 times as fast at order 1.
    """
    step, spacing = run.step, run.memory.spacing
    left, cost = step.segment_length - step.offset, len(run.compartments) // COMPARTMENTS_PER_COST
    shortest = max(run.min_step, 8 * EPSILON * step.offset)
    size = step.proposed_size = min(step.proposed_size, run.max_step)
    needed = min(size, left)
    if cost and step.stiffness * step_radius(run, needed) > FIXED_POINT_RATE:
        radius = max(FIXED_POINT_RATE / step.stiffness - step.piece.instant, 0.0)
        short = 9.9 * radius ** (1 / step.order)  # Just inside the inverse of `step_radius`.
        break_even = (1 + cost) * short
        # Short steps do not show how long a step could have been. Once they have cost as much as
        # Newton's method would, it is tried, if enough of the segment is left to repay it.
        if step.shortened_steps > cost and left > 4 * break_even:
            size = needed = step.proposed_size = min(max(needed, 2 * break_even), run.max_step)
        if needed > break_even or short < shortest:
            step.shortened_steps = 0
        else:
            size, step.shortened_steps = short, step.shortened_steps + 1
    size, step.is_shortest = max(size, shortest), size <= shortest
    step.level = OFF_GRID if left <= size else math.floor(2 * math.log(size) / spacing)
    step.size = max(left if left <= size else math.exp(step.level * spacing / 2), run.min_step / 2)


@kernel
def iterate(run: Workspace, method: int) -> tuple[int, float]:
    """Predict the stages and solve for them, as `solve_collocation_system` does.

    The prediction follows the last step's slope, bending as a power law does near a breakpoint.
    """
    offset, ahead = run.step.offset, load(RADAU_POINTS) * run.step.size
    for y in run.compartments:
        if offset > 0 and not run.step.failures:
            store(y.change, y.slope * (ahead * (offset / (offset + ahead / 2))))
        else:
            store(y.change, y.jump)
    tolerance = max(ITERATION_TOLERANCE, 50 * EPSILON / run.rtol)
    grace = GRACE_ITERATIONS if len(run.compartments) >= COMPARTMENTS_PER_COST else 0
    return solve_collocation_system(run, method, tolerance, grace)


@kernel
def may_force_step(run: Workspace) -> bool:
    """Tell whether to accept a step that passed the error test, or that cannot be shortened."""
    step = run.step
    if not (step.error_norm > 1 or step.straddles_jump):
        step.forced_steps = 0
        return True
    step.forced_steps += 1
    is_abrupt = step.onset < ABRUPT_ORDER and step.offset < MAX_FORCED_STEPS * run.min_step
    is_small = True
    for y in run.compartments:
        is_small &= lane_max(abs(load(y.change) - y.jump)) <= SMALL_CHANGE * y.peak + y.scale
    return step.forced_steps <= MAX_FORCED_STEPS and (is_abrupt or is_small)


@kernel
def accept_step(run: Workspace) -> None:
    """Move to the end of the step, and propose the size of the next."""
    step = run.step
    for y in run.compartments:
        slope = 0.0
        for k in range(1, STAGES + 1):
            slope += k * (k + 1) * run.coefficients[step.index, y.index, k]
        y.slope, y.jump, y.rate = slope / step.size, 0.0, y.rates[-1]
        y.state += y.change[-1]
        if step.offset >= step.layer:  # Within the layer y may be huge, which is not a peak.
            y.peak = max(y.peak, abs(y.state))
        if y.state < 0:  # What changes sign has no troughs to follow.
            y.futile_retries = MAX_FUTILE_RETRIES

    proposed = next_size(run)
    if step.rejected_error > 0:  # A size that was just rejected is not approached quickly.
        proposed = min(proposed, 2 * step.size)
    step.last_size, step.rejected_size, step.rejected_error = step.size, 0.0, 0.0
    step.failures, step.jump_factor = 0, 0.0
    step.index, step.offset = step.index + 1, step.offset + step.size
    if step.level == OFF_GRID or step.offset >= step.segment_length:
        step.segment, step.offset = step.segment + 1, 0.0
        proposed = max(step.proposed_size, step.size)
    step.proposed_size = proposed
