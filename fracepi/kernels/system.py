"""The model as every kernel sees it, and the codes with which a kernel returns."""

from __future__ import annotations

from typing import NamedTuple

from .arrays import Floats, Integers
from .compiling import call_c, entry, kernel


class CompiledSystem(NamedTuple):
    """A model as numbers and the addresses of generated functions.

    A generated function takes (time, side, inputs, parameters, out). Its conditions on time are
    decided at `side`, which is any time strictly between the same two breakpoints as `time`. A
    step that ends on a discontinuity therefore sees the branch that it came through.

    The inputs of `rates` are the compartments and then the delayed values. Input k is compartment
    `input_compartment[k]`, a time `delays[input_delay[k]]` ago. For a present value `input_delay`
    is −1. The inputs of `history` are the initial values.
    """

    rates: int
    history: int
    parameters: Floats  # A row for each run of a batch.
    initial: Floats  # Likewise.
    delays: Floats
    input_delay: Integers
    input_compartment: Integers
    switches_with_state: bool  # Whether the state decides when a rate jumps or has a kink.


# How a run ends.
FINISHED = 0
NOT_FINITE = 1  # A rate is NaN or infinite.
STEP_TOO_SMALL = 2  # The shortest possible step is still too long.
TOO_MANY_STEPS = 3
BAD_ORDER = 4
OVERFLOW = 5  # A fixed-step scheme has overflowed.
NO_ROOT = 6  # Newton's method cannot solve a fixed step.
CHATTERING = 7  # A rate switches back and forth with the state, and the run all but stands still.
SINGULAR_JUMP = 8  # Under a nonsingular kernel, y = u + c f(y) has no root within reach.
# Why a kernel returns before the run ends. It is to be called again.
RUNNING = 9  # It has worked for a while, and lets Python look for Ctrl-C.
NEEDS_STORAGE = 10  # The trajectory's arrays are full.
NEEDS_MATRIX = 11  # Newton's method needs a matrix that has not been allocated.
NEEDS_JUMP = 12  # The jump at a breakpoint is to be found first.

#: Rounding may carry an order that touches 1 this far past it.
ORDER_SLACK = 1e-12
#: A value past this has blown up. Sums of smaller ones stay finite.
HUGE = 1e250
EPSILON = 2.0**-52
#: Two times are the same breakpoint if they differ by no more than this, relatively.
SAME_TIME = 64 * EPSILON
#: The relative step of a Jacobian's finite differences: about the square root of `EPSILON`.
DIFFERENCE_STEP = 1e-8


@kernel
def derivative_coefficients(order: float, time_scale: float, q: float) -> tuple[float, float]:
    """Give a and b in a I^(1−α) y′ + b I^(1−α) y = f, for the hybrid operator.

    q = 0 stands for Caputo's derivative.
    """
    scale = time_scale ** (order - 1)
    if q == 0:
        return scale, 0.0
    return scale * order * q ** (1 - order), scale * (1 - order) * q**order


@entry()
def tabulate(function: int, times: Floats, sides: Floats, parameters: Floats, out: Floats) -> None:
    """Fill a row of `out` at each time, from a generated function that reads no inputs."""
    for k in range(len(times)):
        call_c(function, (times[k], sides[k], out, parameters, out[k]))
