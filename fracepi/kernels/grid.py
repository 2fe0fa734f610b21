"""What the fixed-step schemes share: an even grid, the rates on it, and the sums over the past.

Node j is the time start + j h, and step j runs from node j to node j + 1. A scheme's sums over the
past are carried by the modes of `memory`, so that a step's cost does not grow with j.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .arrays import STAGES, Fields, Floats, Records
from .compiling import call_c, kernel
from .dense import dot, locate_step
from .linear import RealSystem
from .memory import mode_spacing
from .system import HUGE, SAME_TIME, CompiledSystem
from .vectors import broadcast, lane_sum, load, store

PREDICTOR_CORRECTOR, NEWTON_POLYNOMIAL, TWO_STEP, THETA = 0, 1, 2, 3
#: The modes give a scheme's sums over the past to about the error that rounding leaves in them.
GRID_SPACING = mode_spacing(1e-13)


class GridCompartment(Fields):
    """One compartment during step j. The kernels call this record `y`."""

    index: int
    leader: int  # The first compartment with the same order, whose weights it shares.
    order: float
    origin: float  # At node 0.
    peak: float  # The largest |y| so far.
    new: float  # At node j + 1.
    old: float  # At node j.
    older: float  # At node j − 1.
    f0: float  # The rate at node j.
    f1: float  # At node j − 1.
    f2: float  # At node j − 2.
    c1: float  # With c2, the higher coefficients of the polynomial that last stood for the rate.
    c2: float
    past: float  # What earlier steps contribute to this step's equation.
    diagonal: float  # The coefficient of `new` in the Θ scheme's equation.
    # The next two fields are filled for leaders alone.
    weight: float  # The coefficient of this step's own rate, or in the Θ scheme of its own Δy.
    value_weight: float  # That of its own y, in the Θ scheme for the hybrid operator.


class EvenGrid(NamedTuple):
    """Equal steps under one operator, and the working space of a scheme."""

    system: CompiledSystem
    scheme: int
    theta: float
    start: float
    step: float
    time_scale: float
    q: float  # 0 unless the operator is the hybrid.
    orders: Floats  # 0 where the order varies.
    order_function: int  # A generated function that gives the orders that vary, or 0.
    first: int  # The index of step 0 in the trajectory of the whole run.
    steps: Floats
    coefficients: Floats
    compartments: Records  # A `GridCompartment` for each.

    # The number of modes is a multiple of eight, so that they fill whole vectors.
    slowest: int  # As in `Memory`.
    losses: Floats  # 1 − exp(−λh) for each mode.
    gains: Floats  # Row k holds what the signal x^k adds to each mode over a step.
    log_damping: Floats  # log(λh/(exp(λh) − 1)) for each mode.
    amplitudes: Floats  # Compartment × two signals × mode.
    weights: Floats  # Leader × mode.

    inputs: Floats  # The state at the newest node, and then its delayed values.
    rates: Floats  # At the newest node.
    scratch: Floats  # A value for each compartment.
    legendre: Floats
    newton: RealSystem


@kernel
def sum_over_past(
    grid: EvenGrid, y: GridCompartment, signal: int, c0: float, c1: float = 0.0, c2: float = 0.0
) -> float:
    """Carry a signal's modes to the end of this step, and give their weighted sum there.

    On the last step, scaled to [0, 1], the signal was c₀ + c₁x + c₂x².
    """
    amplitudes, gains, total = grid.amplitudes[y.index, signal], grid.gains, broadcast(0.0)
    for row in range(len(amplitudes) // STAGES):
        gain = c0 * load(gains[0], row) + c1 * load(gains[1], row) + c2 * load(gains[2], row)
        carried = load(amplitudes, row) + gain
        carried -= load(grid.losses, row) * carried
        store(amplitudes, carried, row)
        total += carried * load(grid.weights[y.leader], row)
    return lane_sum(total)


@kernel
def rates_at_node(grid: EvenGrid, node: int, rates: Floats) -> int:
    """Evaluate the rates at a node whose state is each `new`, and write the step that ends there.

    Gives a compartment whose value or rate is not finite, or −1.
    """
    system, inputs, written = grid.system, grid.inputs, grid.first + node
    for y in grid.compartments:
        inputs[y.index] = y.new
        if not abs(y.new) < HUGE:
            return y.index
        if node:  # Nodes are joined by a line, or by a parabola if there is space for one.
            series = grid.coefficients[written - 1, y.index]
            series[0], series[1] = (y.new + y.old) / 2, (y.new - y.old) / 2
            if len(series) == 3 and node > 1:
                series[2] = (y.new - 2 * y.old + y.older) / 12
                series[0] -= series[2]
                if node == 2:  # The first step has no node before it, and shares this curvature.
                    first = grid.coefficients[written - 2, y.index]
                    first[0], first[2] = (y.old + y.older) / 2 - series[2], series[2]
    elapsed, start = node * grid.step, grid.steps[0, 0]
    time = grid.start + elapsed
    for k in range(len(rates), len(inputs)):
        i, delay = system.input_compartment[k], system.delays[system.input_delay[k]]
        found = locate_step(grid.steps[:written], grid.start - delay, elapsed, 0.0, grid.legendre)
        then = time - delay
        if found >= 0:
            inputs[k] = dot(grid.legendre, grid.coefficients[found, i])
        elif then < start - SAME_TIME * (abs(start) + abs(time)):
            call_c(system.history, (then, then, system.initial, system.parameters, rates))
            inputs[k] = rates[i]
        else:
            inputs[k] = system.initial[0, i]
    call_c(system.rates, (time, time, inputs, system.parameters, rates))
    for i in range(len(rates)):
        if not abs(rates[i]) < math.inf:
            return i
    return -1
