"""Where a smooth function of time rises or falls so abruptly that a step could miss it.

The function is sampled on an even grid. A transition is a cell in which it changes more than in
both neighbours, and beside which the change per cell soon halves and then stays low.
"""

from __future__ import annotations

import math

from .arrays import Floats
from .compiling import call_c, entry, kernel

#: The slope must stay below half of its peak for this many times as long as it took to halve.
QUIET_RATIO = 6
#: A change of less than this fraction of the value, over one cell, may be rounding error.
CHANGE_RTOL = 1e-11
#: Bisection follows a half of a cell that holds this many times the change of the other half.
UNEVEN_RATIO = 1.5


@kernel
def half_width(changes: Floats) -> int:
    """Count the cells in which the first slope halves, or give 0 if it does not then stay low."""
    width = 0
    for k in range(1, len(changes)):
        if changes[k] < changes[0] / 2:
            width = width or k
            if k >= (1 + QUIET_RATIO) * width:
                return width
        elif width or changes[k] > changes[0]:
            break
    return 0


@entry()
def locate_transitions(
    function: int, parameters: Floats, start: float, end: float, at_start: bool, work: Floats
) -> int:
    """Count the transitions of a generated function, and put a time on each in `work[0]`.

    `work` has three rows, and a column for each cell. A transition that is under way at the start
    counts only if `at_start` is true.
    """
    times, changes, out, count = work[0], work[1], work[2], 0
    side, cell = (start + end) / 2, (end - start) / len(changes)

    def value_at(time: float) -> float:
        call_c(function, (time, side, out, parameters, out))
        return out[0]

    before = value_at(start)
    for k in range(len(changes)):
        value = value_at(start + (k + 1) * cell)
        change, before = abs(value - before), value
        changes[k] = change if CHANGE_RTOL * abs(value) < change < math.inf else 0.0
    for k in range(0 if at_start else 1, len(changes) - 1):
        if changes[k] <= (changes[k - 1] if k else 0.0) or changes[k] < changes[k + 1]:
            continue
        width = half_width(changes[k:]) or half_width(changes[k::-1])
        if width:
            low, size = start + (k if k or width <= 2 else width) * cell, cell
            for _ in range(60):
                size /= 2
                middle = value_at(low + size)
                left, right = abs(middle - value_at(low)), abs(value_at(low + 2 * size) - middle)
                if right > UNEVEN_RATIO * left:
                    low += size
                elif not left > UNEVEN_RATIO * right:
                    break
            times[count], count = low + size, count + 1
    return count
