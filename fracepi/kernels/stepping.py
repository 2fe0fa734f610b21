"""The loop of the fixed-step schemes, whose steps are in `product` and `theta`."""

from __future__ import annotations

from .compiling import by_address, call_c, entry, kernel
from .grid import THETA, EvenGrid, rates_at_node
from .product import product_step, set_product_weights
from .theta import set_theta_weights, theta_step


@entry("the fixed-step schemes")
def take_fixed_steps(arrays: EvenGrid, first: int, stop: int) -> tuple[int, int]:
    """Take the steps from `first` up to `stop`. Gives the node reached, and a faulty compartment.

    That compartment is −1 if none has failed.
    """
    grid = by_address(arrays)
    faulty = rates_at_node(grid, first, grid.rates) if first == 0 else -1
    if faulty >= 0:
        return 0, faulty
    for j in range(first, stop):
        begin_grid_step(grid, j)
        faulty = theta_step(grid, j) if grid.scheme == THETA else product_step(grid, j)
        if faulty < 0:
            faulty = rates_at_node(grid, j + 1, grid.rates)
        if faulty >= 0:
            return j, faulty
    return stop, -1


@kernel
def begin_grid_step(grid: EvenGrid, j: int) -> None:
    """Move each compartment on to step j.

    The Θ scheme takes a varying order at the start of the step, and the others at its end.
    """
    varying, is_theta = grid.scratch, grid.scheme == THETA
    if grid.order_function:
        time = grid.start + (j if is_theta else j + 1) * grid.step
        side = grid.start + (j + 0.5) * grid.step
        call_c(grid.order_function, (time, side, varying, grid.system.parameters, varying))
    for y in grid.compartments:
        y.older, y.old = y.old, y.new
        y.f2, y.f1, y.f0 = y.f1, y.f0, grid.rates[y.index]
        last_order, y.order = y.order, grid.orders[y.index] or min(max(varying[y.index], 0.0), 1.0)
        if y.leader == y.index and (j == 0 or y.order != last_order):
            if is_theta:
                set_theta_weights(grid, y)
            else:
                set_product_weights(grid, y)
