"""Everything that the collocation solver is given, and all that it keeps while it runs.

A *breakpoint* is a time at which the solution is known not to be smooth. A *segment* runs from one
breakpoint to the next, and a *piece* is a run of segments under one operator. The *stages* of a
step are its eight collocation points.

A compartment's equation has one of two forms. Under a fractal factor, f is the rate times
β (t − t₀)^(β−1).

- The *integral form* is y = y₀ + c f + w Λ^(1−α) I^α f. The memory's signal is f, unless α is 1.
- The *derivative form* is a I^(1−α) y′ + b I^(1−α) y = f. The signals are y′ and, for the hybrid
  operator, y.
"""

from __future__ import annotations

from typing import NamedTuple

from .arrays import Fields, Floats, Integers, Records, StageMatrix, StageValues
from .linear import RealSystem
from .memory import Memory
from .system import CompiledSystem


class OperatorPiece(Fields):
    """What the operator of one piece has in common for all compartments."""

    end: float
    time_scale: float  # Λ
    q: float  # 0 unless the operator is the hybrid.
    dimension: float  # β
    jumps: bool  # If not, the first value of c f is taken off the equation.
    instant: float  # The largest c.
    order_function: int  # A generated function that gives the orders that vary, or 0.


class Compartment(Fields):
    """One compartment's equation and state. The kernels call this record `y`.

    Its vectors come first, so that each lies within one cache line.
    """

    # The step's equation is matrix @ (change + known) = f.
    change: StageValues  # The unknown: y less `state`.
    known: StageValues
    rates: StageValues  # f, for the present `change`.
    # The next eight fields are filled for leaders alone.
    matrix: StageMatrix
    inverse: StageMatrix
    size_powers: StageValues  # The step's size to the order of the integral.
    orders: StageValues  # α. Within a piece, the next four fields depend on it alone.
    on_signal: StageValues  # The coefficient of the first signal's integral: w Λ^(1−α), or a.
    on_value: StageValues  # b
    integral: StageMatrix  # The integration matrix on a step of size 1.
    mode_weights: StageMatrix  # Four rows, as `history_integral` takes them.

    # Its equation in the current piece. The next five fields are a column of `Workspace.terms`.
    is_integral: bool  # Whether it is in integral form.
    instant: float  # c
    weight: float  # w
    order: float  # α, or 0 if it varies.
    leader: int  # The first compartment with the same equation, whose matrices it shares.
    index: int
    has_memory: bool
    origin: float  # y₀, or at order 1 all of y but c f.
    instant_term: float  # c f at the end of the last step.

    state: float  # At the start of the step.
    jump: float  # At the start of the segment, until the first step is accepted.
    slope: float  # y′ at the end of the last step.
    rate: float  # f at the end of the last step.
    peak: float  # The largest |y| so far.
    atol: float
    futile_retries: int  # Shorter steps in a trough that did not reduce the error.
    absolute: float  # The absolute tolerance on this step.
    scale: float  # The error that it may make on this step.
    unit: float  # `scale` when Newton's matrix was built.


class DelayedStages(Fields):
    """The stages at which a delay, shorter than the step, reaches back into the step itself."""

    first: int  # The first such stage, or `STAGES` if there is none.
    matrix: StageMatrix  # Takes `Compartment.change` to the change at the delayed times.


class TrialStep(Fields):
    """The step being tried, which starts `offset` after the breakpoint `anchor`."""

    row: int  # Which run of the batch it belongs to.
    first: int  # The index in the trajectory of that run's first step.
    index: int  # Its own index in the trajectory.
    piece: OperatorPiece
    piece_start: float
    layer: float  # The length of the `FRACTAL_LAYER`, or 0 if this piece has none.
    pieces_begun: int  # 0 until the run has begun.
    segment: int
    anchor: float
    segment_length: float
    side: float  # A time inside the segment, at which conditions on time are decided.
    offset: float
    size: float
    level: int  # Its size's place on the memory's grid, or `OFF_GRID` if it ends the segment.
    is_shortest: bool
    times: StageValues
    fractal_factor: StageValues  # β (t − t₀)^(β−1)
    order: float  # The lowest at any stage.
    onset: float  # The lowest power of time with which y leaves a breakpoint.
    uses_memory: bool
    modes: int  # How many modes it feels.
    current_modes: int  # How many modes have amplitudes that are up to date.
    basis: int  # Which of the `EIGENBASES` decouples Newton's matrix.
    jump_factor: float  # The `factor_at_jump` for which the jump has been found, or 0.
    straddles_jump: bool  # Whether it has no solution, because a rate jumps inside it.
    error_norm: float  # The largest error estimate, over its tolerance.
    worst: int  # The compartment that was last the hardest, or at fault.

    # What the choice of the step size and of the iteration has learnt from earlier steps.
    proposed_size: float
    last_size: float  # Of the last accepted step of this piece, or 0.
    error_constant: float  # For `next_size`.
    rejected_size: float  # Of the rejected step that this one retries, if any.
    rejected_error: float
    failures: int  # Successive attempts in which no iteration converged.
    forced_steps: int  # Successive steps accepted only because no step is shorter.
    stiffness: float  # The rate of convergence of fixed-point iteration, over `step_radius`.
    shortened_steps: int  # Successive steps kept short to avoid Newton's method.


class Workspace(NamedTuple):
    """The argument of the solver's entries, which the kernels call `run`."""

    # What is given.
    system: CompiledSystem
    breakpoints: Floats
    delayed_breakpoints: Floats  # Segment × delay: the segment's start less the delay.
    pieces: Records  # An `OperatorPiece` for each piece.
    terms: Floats  # Piece × (form, c, w, α, leader) × compartment.
    rtol: float
    atol: Floats  # One, or one for each compartment.
    max_step: float
    min_step: float
    span: float

    # What is kept from step to step.
    step: TrialStep
    steps: Floats  # With `coefficients`, the `Trajectory` of every run of the batch, end to end.
    coefficients: Floats
    ends: Integers  # For each finished run, the index after its last step.

    # Working space, which a run may find in any state.
    compartments: Records  # A `Compartment` for each.
    memory: Memory
    delayed_stages: Records  # A `DelayedStages` for each delay.
    legendre: Floats
    inputs: Floats  # Stage × (compartments, then delayed values).
    outputs: Floats  # Stage × compartment: the rates, as the generated function writes them.
    derivatives: Floats  # One column of the Jacobian.
    scratch: Floats  # A value for each compartment.
    residual: Floats  # Compartment × stage.
    # Newton's matrix in its two forms. In a large model each is empty until it is needed.
    decoupled: Floats
    bands: Records
    coupled: RealSystem
