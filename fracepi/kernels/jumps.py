"""The jump of the solution at a breakpoint, under a nonsingular kernel.

There y = u + c f(y), where only u is continuous, so y jumps whenever f does. Let y⁻ and f⁻ be the
state and the rates just before; at the start of a piece f⁻ is 0. The state just after is the root
of y = y⁻ + θ c (f(y) − f⁻) that is reached by continuation from θ = 0 to θ = 1.

Each root on the way is sought with the Newton matrix of the last. That converges only if I − θ c J
has not passed through a singular matrix in between, so the iteration cannot stray to another root.

A fractal factor multiplies c, and is infinite at the start of its piece. There it is taken at the
first stage of the step. A shorter step then has a larger c, and the continuation goes on to it.
"""

from __future__ import annotations

from .arrays import STAGES, Floats
from .compiling import by_address, entry, kernel
from .equations import factor_at_jump, time_in_piece
from .newton import (
    CONVERGED,
    DECOUPLED,
    FIXED_POINT,
    FROZEN,
    GRACE_ITERATIONS,
    MIDDLE,
    UNDEFINED,
    correct_stages,
    factorise_decoupled,
    solve_collocation_system,
)
from .stages import differentiate, evaluate_rates, place_stages, source_of
from .system import NOT_FINITE, RUNNING, SINGULAR_JUMP
from .vectors import IDENTITY, load, store
from .workspace import Workspace

#: Each increment of θ aims at this rate of convergence.
TARGET_RATE = 0.25
#: The root is lost when θ cannot grow by this fraction of itself, or after this many attempts.
MIN_INCREMENT, MAX_INCREMENTS = 1e-12, 2000
#: A root that moves by this fraction of the jump, while θ grows by less, is the same root.
NEARBY_ROOT = 0.01
#: The last root is found to this fraction of the tolerance.
JUMP_TOLERANCE = 0.2
#: The roots on the way are found to no more than this relative accuracy. With a looser one, a state
#: that starts near an unstable equilibrium passes for a root at every θ, and so never leaves it.
CONTINUATION_RTOL = 1e-9


@kernel
def assemble_jump(run: Workspace, theta: float) -> None:
    """Write the equation at θ as that of a step, for the same iterations, from the last root."""
    for y in run.compartments:
        store(y.known, theta * y.instant_term)
        store(y.change, y.jump)
        weight = theta * run.step.jump_factor * y.instant + run.min_step
        for b in range(STAGES):
            store(y.inverse, load(IDENTITY, b) * weight, b)
            store(y.matrix, load(IDENTITY, b) / weight, b)


@kernel
def crosses_kink(run: Workspace, tolerance: float) -> bool:
    """Tell whether a new matrix finds the root close by, as it does where a rate has a kink."""
    for y in run.compartments:
        store(y.change, y.jump)
    evaluate_rates(run)
    correct_stages(run, FROZEN)  # This crosses the kink, to where the matrix is to be built.
    is_near = solve_collocation_system(run, DECOUPLED, tolerance, 0)[0] == CONVERGED
    for y in run.compartments:
        is_near &= abs(y.change[0] - y.jump) <= NEARBY_ROOT * abs(y.jump) + y.scale
    return is_near


@entry("the jumps of nonsingular kernels")
def find_jump(workspace: Workspace, weighted_jacobian: Floats) -> int:
    """Set each `Compartment.jump`, and give the status of the run.

    c J, at the state before the jump, is added to `weighted_jacobian`.
    """
    run = by_address(workspace)
    step, factor = run.step, factor_at_jump(run.step)
    # θ starts at 0, unless the root has already been found for a smaller fractal factor.
    theta, step.jump_factor = step.jump_factor / factor, factor
    place_stages(run, run.min_step)
    for y in run.compartments:
        store(y.change, 0.0)
    if not evaluate_rates(run):
        return NOT_FINITE
    step.worst = 0
    for y in run.compartments:
        y.unit = y.scale
    for k in range(run.inputs.shape[1]):
        source, d = source_of(run, k), run.system.input_delay[k]
        if d < 0 or run.system.delays[d] == 0:
            differentiate(run, MIDDLE, k, source)
            for y in run.compartments:
                derivative = run.derivatives[y.index] * y.unit / source.unit
                weighted_jacobian[y.index, source.index] += y.instant * derivative
    if time_in_piece(step) == 0 and not step.piece.jumps:
        for y in run.compartments:
            y.instant_term = y.instant * y.rates[0]
            y.origin -= y.instant_term
        return RUNNING

    if theta:  # The root for a longer step is known, and needs its matrix again.
        assemble_jump(run, theta)
        evaluate_rates(run)
        factorise_decoupled(run)
    increment = 1.0
    for _ in range(MAX_INCREMENTS):
        target = min(theta + increment, 1.0)
        assemble_jump(run, target)
        tolerance = max(JUMP_TOLERANCE, CONTINUATION_RTOL / run.rtol if target < 1 else 0.0)
        method = FROZEN if theta else FIXED_POINT
        outcome, rate = solve_collocation_system(run, method, tolerance, GRACE_ITERATIONS)
        if outcome == CONVERGED or (
            increment < NEARBY_ROOT * theta and crosses_kink(run, tolerance)
        ):
            for y in run.compartments:
                y.jump = y.change[-1]
            if target == 1:
                return RUNNING
            theta = target
            increment *= TARGET_RATE / min(max(rate, TARGET_RATE / 4), TARGET_RATE)
            factorise_decoupled(run)
        else:
            reduction = 0.1 if outcome == UNDEFINED else max(TARGET_RATE / rate, 0.01)
            increment = (target - theta) * reduction
            if increment <= MIN_INCREMENT * theta:
                break
    return SINGULAR_JUMP
