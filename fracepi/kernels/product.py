"""The explicit schemes, which are product-integration rules for y = y₀ + I^α f.

On each step, scaled to [0, 1], f is replaced by a polynomial c₀ + c₁x + c₂x². The step's own part
of the integral is then h^α Σ cₖ k!/Γ(α + k + 1). Earlier steps contribute through the modes, which
give the sums of the textbook schemes.

References
----------
K. Diethelm, N. J. Ford and A. D. Freed, "A predictor-corrector approach for the numerical solution
of fractional differential equations", Nonlinear Dynamics, 2002.
A. Atangana and S. İğret Araz, "New numerical method for ordinary differential equations: Newton
polynomial", J. Comput. Appl. Math., 2019.
"""

from __future__ import annotations

import math

from .compiling import kernel
from .grid import (
    GRID_SPACING,
    NEWTON_POLYNOMIAL,
    PREDICTOR_CORRECTOR,
    TWO_STEP,
    EvenGrid,
    GridCompartment,
    rates_at_node,
    sum_over_past,
)
from .memory import fill_mode_weights

#: A multistep scheme starts with the trapezoidal rule, corrected this many times.
STARTING_CORRECTIONS = 3


@kernel
def two_step_change(y: GridCompartment, j: int) -> float:
    """Give y(j + 1) − y(j), over h^α/Γ(α + 1), if a line through two rates stands for all f."""
    now, then = (j + 1) ** y.order, j**y.order
    rise = j * then * math.expm1((y.order + 1) * math.log1p(1 / j)) * y.order / (y.order + 1)
    return (2 * now - then - rise) * y.f0 - (now - rise) * y.f1


@kernel
def set_product_weights(grid: EvenGrid, leader: GridCompartment) -> None:
    """Set the weights of the past and of the step itself in Λ^(1−α) I^α."""
    order = leader.order
    scale = grid.time_scale ** (1 - order)
    fill_mode_weights(GRID_SPACING, grid.slowest, 1 - order, scale, grid.weights[leader.index])
    leader.weight = scale * grid.step**order / math.gamma(1 + order)


@kernel
def product_step(grid: EvenGrid, j: int) -> int:
    """Set each `new` for step j. Gives a compartment that has failed, or −1.

    Steps before `first_multistep` predict with f constant, and correct by the trapezoidal rule. The
    first signal of the modes is the scheme's polynomial, and the second the predictor's constant.
    """
    first_multistep, corrections = math.inf, 1
    if grid.scheme != PREDICTOR_CORRECTOR:
        first_multistep = 2 if grid.scheme == NEWTON_POLYNOMIAL else 1
        corrections = STARTING_CORRECTIONS
    for y in grid.compartments:
        weight = grid.compartments[y.leader].weight
        if 0 < j <= first_multistep:  # The last step was trapezoidal.
            y.c1 = y.f0 - y.f1
        y.past = y.origin + sum_over_past(grid, y, 0, y.f1, y.c1, y.c2)
        if j < first_multistep:
            y.new = y.origin + sum_over_past(grid, y, 1, y.f1) + weight * y.f0
        elif grid.scheme == TWO_STEP:
            y.new += weight * two_step_change(y, j)
        else:  # The parabola through the rates at the last three nodes.
            y.c2 = (y.f0 - 2 * y.f1 + y.f2) / 2
            y.c1 = y.f0 - y.f1 + y.c2
            y.new = y.past + weight * (y.f0 + (y.c1 + 2 * y.c2 / (y.order + 2)) / (y.order + 1))
    if j < first_multistep:
        for _ in range(corrections):
            faulty = rates_at_node(grid, j + 1, grid.rates)
            if faulty >= 0:
                return faulty
            for y in grid.compartments:
                weight = grid.compartments[y.leader].weight
                y.new = y.past + weight * (y.f0 + (grid.rates[y.index] - y.f0) / (y.order + 1))
    return -1
