"""The collocation equations of one step, which have the same form under every operator.

Let Z be a compartment's change since the start of the step, at the eight stages. The operator is
linear, so at the stages it equals `matrix` @ (Z + `known`), where `known` holds the memory of
earlier steps. Collocation requires this to equal the rates f there.
"""

from __future__ import annotations

from .arrays import STAGES
from .compiling import call_c, kernel
from .linear import invert
from .memory import (
    advance_memory,
    fill_mode_weights,
    history_integral,
    prepare_modes,
    record_signal,
)
from .radau import RADAU_POINTS, TO_DERIVATIVE, TO_LEGENDRE, integrate_legendre
from .system import ORDER_SLACK, derivative_coefficients
from .vectors import IDENTITY, Vector, broadcast, load, matvec, scatter, store
from .workspace import Compartment, TrialStep, Workspace

#: A fractal factor makes c infinite at first. Errors in this first fraction of the span count only
#: through what the memory keeps of them.
FRACTAL_LAYER = 1e-6


@kernel
def begin_piece(run: Workspace) -> None:
    """Take up the next operator, with an empty memory."""
    step = run.step
    step.piece, terms = run.pieces[step.pieces_begun], run.terms[step.pieces_begun]
    step.piece_start, step.uses_memory = step.anchor, False
    step.current_modes, step.last_size = 0, 0.0
    step.layer = FRACTAL_LAYER * run.span if step.piece.instant and step.piece.dimension < 1 else 0
    store(step.fractal_factor, 1.0)
    for y in run.compartments:
        y.is_integral, y.instant, y.weight, y.order, y.leader = terms[:, y.index]
        y.has_memory = not y.is_integral or y.order != 1
        y.origin, y.instant_term = y.state, 0.0
        store(y.orders, 0.0)
        step.uses_memory |= y.has_memory
    step.pieces_begun += 1


@kernel
def set_orders(run: Workspace) -> bool:
    """Fill in the orders at the stages. Gives False if that of `step.worst` is out of range."""
    step, piece, varying = run.step, run.step.piece, run.scratch
    step.order = step.onset = 1.0
    for a in range(STAGES):
        if piece.order_function:
            parameters = run.system.parameters[step.row]
            call_c(piece.order_function, (step.times[a], step.side, varying, parameters, varying))
        for y in run.compartments:
            if y.leader != y.index:
                continue
            order = y.order or varying[y.index]
            if not 0 < order <= 1 + ORDER_SLACK:
                step.worst = y.index
                return False
            order = min(order, 1.0)
            if order != y.orders[a]:
                set_stage_order(run, y, a, order)
            fractal_onset = piece.dimension if y.instant else order - (1 - piece.dimension)
            step.order, step.onset = min(step.order, order), min(step.onset, order, fractal_onset)
    return True


@kernel
def set_stage_order(run: Workspace, leader: Compartment, a: int, order: float) -> None:
    """Give a leader a new order at stage a, and compute what depends on that alone.

    A leader is the first of the compartments that have the same equation, and holds their matrices.
    """
    piece, memory, weights = run.step.piece, run.memory, leader.mode_weights[:, a]
    leader.orders[a] = order
    if leader.is_integral:
        leader.on_signal[a] = leader.weight * piece.time_scale ** (1 - order)
    else:
        coefficients = derivative_coefficients(order, piece.time_scale, piece.q)
        leader.on_signal[a], leader.on_value[a] = coefficients
    power = order if leader.is_integral else 1 - order
    integrate_legendre(RADAU_POINTS[a], power, run.legendre)
    scatter(leader.integral[:, a], matvec(TO_LEGENDRE, run.legendre))
    # Rows 0 to 2 take the weights of the first modes, and row 3 the ratio of the later ones.
    weights[3] = fill_mode_weights(memory.spacing, memory.slowest, 1 - power, 1.0, weights[:3])


@kernel
def time_in_piece(step: TrialStep) -> float:
    """Give the time from the start of the piece to the start of the step."""
    return step.anchor - step.piece_start + step.offset


@kernel
def factor_at_jump(step: TrialStep) -> float:
    """Give the fractal factor at the start of the step or, if that is infinite, at stage 0."""
    since = time_in_piece(step) or RADAU_POINTS[0] * step.proposed_size
    return step.piece.dimension * since ** (step.piece.dimension - 1)


@kernel
def assemble_equations(run: Workspace) -> None:
    """Fill in each leader's `matrix` and `inverse`, and each compartment's `known`.

    In the integral form at α = 1 the origin moves on in place of a memory, which keeps the digits
    of a deep trough.
    """
    step, memory, dimension = run.step, run.memory, run.step.piece.dimension
    if step.uses_memory:
        step.modes = prepare_modes(
            memory, step.size, step.level, step.last_size, step.current_modes
        )
        step.current_modes = max(step.current_modes, step.modes)
    if dimension < 1:
        for a in range(STAGES):
            since = time_in_piece(step) + RADAU_POINTS[a] * step.size
            step.fractal_factor[a] = dimension * since ** (dimension - 1)
    for y in run.compartments:
        if y.leader == y.index:
            assemble_matrix(step, y)
        leader = run.compartments[y.leader]
        modes, weights = step.modes if y.has_memory else 0, leader.mode_weights
        past = load(leader.on_signal) * history_integral(memory, modes, y.index, weights)
        if y.is_integral:
            store(y.known, y.state - y.origin - past)
            continue
        if step.piece.q:  # The integral of y, but for what Z adds to it.
            of_y = history_integral(memory, modes, len(run.compartments) + y.index, weights)
            of_y += load(leader.size_powers) * matvec(leader.integral, broadcast(y.state))
            past += load(leader.on_value) * of_y
        store(y.known, matvec(leader.inverse, past))


@kernel
def assemble_matrix(step: TrialStep, leader: Compartment) -> None:
    """Discretise the operator over the step itself. The integral form gives Z from f."""
    power = 0.0
    for a in range(STAGES):
        if a == 0 or leader.order == 0:
            order = leader.orders[a]
            power = step.size ** (order if leader.is_integral else 1 - order)
        leader.size_powers[a] = power
    on_signal = load(leader.on_signal) * load(leader.size_powers)
    if leader.is_integral:
        for b in range(STAGES):
            column = leader.instant * load(IDENTITY, b) + on_signal * load(leader.integral, b)
            store(leader.inverse, column * step.fractal_factor[b], b)
        invert(leader.inverse, leader.matrix)
    else:
        for b in range(STAGES):
            of_slope = on_signal / step.size * matvec(leader.integral, TO_DERIVATIVE[b])
            of_value = load(leader.on_value) * load(leader.size_powers) * load(leader.integral, b)
            store(leader.matrix, of_slope + of_value, b)
        invert(leader.matrix, leader.inverse)


@kernel
def left_side(run: Workspace, y: Compartment) -> Vector:
    """Give the operator's side of a compartment's equation, for its present `change`."""
    return matvec(run.compartments[y.leader].matrix, load(y.change) + load(y.known))


@kernel
def remember_step(run: Workspace) -> None:
    """Add an accepted step to the memory.

    f is taken from the operator's side of the equation. In a stiff model the rates themselves
    would magnify what is left of the iteration's error.
    """
    step = run.step
    for y in run.compartments:
        if y.is_integral:
            signal = left_side(run, y) * load(step.fractal_factor)
            y.instant_term = y.instant * signal[STAGES - 1]
        else:
            signal = matvec(TO_DERIVATIVE, y.change) / step.size
        if not (y.has_memory or y.instant):
            y.origin = y.state + y.change[-1]
        elif not y.has_memory:
            integral = matvec(run.compartments[y.leader].integral, signal)
            y.origin += y.weight * step.size * integral[STAGES - 1]
        record_signal(run.memory, y.index, signal)
        if step.piece.q:
            record_signal(run.memory, len(run.compartments) + y.index, y.state + load(y.change))
    if step.uses_memory:
        advance_memory(run.memory, step.modes, step.size)
        step.current_modes = step.modes
