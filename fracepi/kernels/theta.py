"""The Θ scheme: Grünwald–Letnikov sums on the left, and a weighted mean of two rates on the right.

With ωₖ the coefficients of (1 − z)^(α−1), and Δyₖ = yₖ − yₖ₋₁, a step solves

    L₀ h^(−α) Σ ωₖ Δyₙ₊₁₋ₖ + L₁ h^(1−α) Σ ωₖ yₙ₊₁₋ₖ = Λ^(1−α) ((1 − θ) fₙ₊₁ + θ fₙ).

For k ≥ 1, ωₖ = sin(πα)/π ∫ exp(−zk) (eᶻ − 1)^(α−1) dz. That is the kernel's own sum of
exponentials with each weight multiplied by (z/(eᶻ − 1))^(1−α), so the same modes serve.

References
----------
Ch. Lubich, "Discretized fractional calculus", SIAM J. Math. Anal., 1986.
The scheme is that of Sweilam et al. (2024), the source of `fracepi.papers.sweilam2024`.
"""

from __future__ import annotations

import math

from .compiling import kernel
from .grid import GRID_SPACING, EvenGrid, GridCompartment, rates_at_node, sum_over_past
from .linear import lu_factor, lu_solve
from .memory import fill_mode_weights
from .system import DIFFERENCE_STEP, derivative_coefficients

THETA_ITERATIONS = 60
#: Newton's method stops at this relative correction, or at `THETA_NOISE` if it gains no more.
THETA_RTOL, THETA_NOISE = 1e-14, 1e-9
#: The Jacobian is kept, even from step to step, while each correction is this fraction of the last.
KEEP_JACOBIAN = 0.03


@kernel
def set_theta_weights(grid: EvenGrid, leader: GridCompartment) -> None:
    """Set the weights of the past and of the step itself, with Λ^(1−α) moved to the left.

    A value enters the modes as a constant over one step, so their weights are divided by the gain
    of a constant.
    """
    order, weights = leader.order, grid.weights[leader.index]
    scale = grid.step**order
    fill_mode_weights(GRID_SPACING, grid.slowest, order, scale, weights)
    for m in range(len(weights)):
        weights[m] *= math.exp((1 - order) * grid.log_damping[m]) / grid.gains[0, m]
    on_slope, on_value = derivative_coefficients(order, grid.time_scale, grid.q)
    leader.weight, leader.value_weight = on_slope / scale, on_value * grid.step / scale


@kernel
def theta_step(grid: EvenGrid, j: int) -> int:
    """Set each `new` for step j by Newton's method. Gives a compartment that has failed, or −1.

    The two signals of the modes are Δy and y.
    """
    rates, work, columns, theta = grid.rates, grid.scratch, grid.newton.columns, grid.theta
    for y in grid.compartments:
        leader = grid.compartments[y.leader]
        y.past = leader.weight * sum_over_past(grid, y, 0, y.old - y.older) - theta * y.f0
        if grid.q:
            y.past += leader.value_weight * (sum_over_past(grid, y, 1, y.old) + y.old)
        y.diagonal, y.peak = leader.weight + leader.value_weight, max(y.peak, abs(y.old))

    # The equation is diagonal × (new − old) + past = (1 − θ) f(new).
    needs_jacobian, last_norm, worst = j == 0, math.inf, 0
    for _ in range(THETA_ITERATIONS):
        faulty = rates_at_node(grid, j + 1, rates)
        if faulty >= 0:
            return faulty
        if needs_jacobian:
            for y in grid.compartments:
                value, increment = y.new, DIFFERENCE_STEP * (max(abs(y.new), y.peak) or 1.0)
                y.new += increment
                rates_at_node(grid, j + 1, work)
                y.new = value
                for i in range(len(rates)):
                    columns[y.index, i] = (theta - 1) * (work[i] - rates[i]) / increment
                columns[y.index, y.index] += y.diagonal
            lu_factor(grid.newton)
        for y in grid.compartments:
            work[y.index] = (1 - theta) * rates[y.index] - (y.diagonal * (y.new - y.old) + y.past)
        lu_solve(grid.newton, work)
        norm = 0.0
        for y in grid.compartments:
            y.new += work[y.index]
            relative = abs(work[y.index]) / (
                abs(y.new) + abs(y.old) + THETA_NOISE * y.peak + 1e-300
            )
            if not relative <= norm:
                norm, worst = relative, y.index
        if norm < THETA_RTOL or last_norm / 2 < norm < THETA_NOISE:
            return -1
        needs_jacobian, last_norm = norm > KEEP_JACOBIAN * last_norm, norm
    return worst
