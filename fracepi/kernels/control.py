"""Error control: the tolerance, the error estimate, and the size of the next step.

The error of a step is estimated from the last Legendre coefficients of its polynomial. On a step of
size h that starts at a distance d after a singularity, these coefficients fall by the ratio

    ρ = h / (√d + √(d + h))²

from each degree to the next. The error is therefore modelled as (C ρ)^8. Near a breakpoint this
makes the steps grow geometrically. Far from one ρ is proportional to h, and this is the usual
controller for a method of order 8.
"""

from __future__ import annotations

import math

from .arrays import STAGES, Floats
from .compiling import kernel
from .equations import left_side
from .radau import TO_DENSE, TO_START
from .system import EPSILON
from .vectors import Vector, lane_max, lane_sum, load
from .workspace import Workspace

#: Steps aim at this fraction of the tolerance, so that few are rejected.
SAFETY = 0.5
#: The most by which a step may be longer than the one before.
MAX_GROWTH = 12.0
#: A compartment is followed to a relative accuracy until it is this far below its peak.
DEEPEST_TROUGH = 1e-100
#: After this many retries that gained next to nothing, a trough is taken to be rounding noise.
MAX_FUTILE_RETRIES = 3
#: With memory, a value is a sum as large as the peak, with rounding errors of this relative size.
MEMORY_NOISE = 50 * EPSILON
#: The last coefficient of t^α on a first step understates the error near 0 by up to this factor.
SINGULAR_START_FACTOR = 3.0
#: It understates the error of a step in which a rate has a kink by up to this one.
KINK_FACTOR = 5.0


@kernel
def set_tolerances(run: Workspace) -> None:
    """Set the error that each compartment may make on top of rtol × its value.

    The few cases left in a trough set the timing of the next wave, so this absolute tolerance
    falls with the compartment. It stays above the rounding errors of the memory.
    """
    step, highest_peak = run.step, 0.0
    for y in run.compartments:
        highest_peak = max(highest_peak, y.peak)
    for y in run.compartments:
        if step.is_shortest and abs(y.state) < y.atol:  # It has emptied.
            y.futile_retries = MAX_FUTILE_RETRIES
        atol, noise = y.atol, y.peak if y.has_memory else 0.0
        if y.futile_retries < MAX_FUTILE_RETRIES and step.offset > 0 and y.peak > 0:
            atol *= max(abs(y.state) / y.peak, DEEPEST_TROUGH)
        if not step.piece.jumps:
            # A compartment that starts empty is the difference of two terms c f. In a stiff model
            # those terms are huge, but their rounding errors are damped.
            noise = max(noise, min(abs(y.instant_term), highest_peak))
        y.absolute = max(atol, MEMORY_NOISE * noise, 1e-290)


@kernel
def fit_legendre_series(start: float, change: Vector, may_jump: bool, series: Floats) -> float:
    """Write one compartment's Legendre series over a step, and estimate its error.

    The estimate is the last coefficient. That can vanish by chance, so the estimate is at least
    what the decay of the three before it predicts for the first one left out. If the solution
    `may_jump` by an unknown amount at the start of the step, the series leaves out the value there.
    """
    jump = lane_sum(load(TO_START) * change) if may_jump else 0.0
    for k in range(STAGES + 1):
        series[k] = lane_sum(load(TO_DENSE, k) * (change - jump))
    series[0] += start + jump
    seventh = abs(series[7])
    if may_jump:
        return SINGULAR_START_FACTOR * seventh
    before = abs(series[5]) + abs(series[6]) + seventh
    return max(abs(series[8]), seventh * (seventh / before) if before > 0 else 0.0)


@kernel
def estimate_error(run: Workspace) -> None:
    """Write the step's dense output, and set `error_norm` and the compartment that decides it."""
    step, dimension, is_first = run.step, run.step.piece.dimension, run.step.last_size == 0
    step.error_norm, step.worst = 0.0, 0
    for y in run.compartments:
        # The jump is unknown at the start of a fractal piece, and where a Volterra order jumps.
        may_jump = step.offset == 0 and y.is_integral
        may_jump &= (is_first and dimension < 1) if y.instant else (y.order == 0 and not is_first)
        series, change = run.coefficients[step.index, y.index], load(y.change) - y.jump
        error = fit_legendre_series(y.state + y.jump, change, may_jump, series) / y.scale
        if step.offset == 0 and step.onset < 1:
            error *= SINGULAR_START_FACTOR
        if is_first and dimension < 1:
            # The stages miss much of an infinite fractal factor, so the error is a fraction of
            # the whole change.
            tolerance = run.rtol * abs(y.state) + y.absolute
            whole = lane_max(abs(load(y.change))) / dimension / tolerance
            if y.instant:
                remembered = y.weight * step.layer ** (y.order - 1)
                error = whole * remembered * step.size / y.instant
            else:
                error = max(error, (1 - dimension) * whole / 10)
        if run.system.switches_with_state and step.offset > 0:
            # A rate may have switched before the first stage, where no stage can see it.
            mismatch = lane_sum(load(TO_START) * left_side(run, y)) - y.rate
            unseen = mismatch * run.compartments[y.leader].inverse[0, 0]
            error = max(KINK_FACTOR * error, abs(unseen) / y.scale)
        if error > step.error_norm:
            step.error_norm, step.worst = error, y.index


@kernel
def decay_ratio(offset: float, size: float) -> float:
    """Give ρ for a step that starts `offset` after a singularity."""
    root = math.sqrt(offset) + math.sqrt(offset + size)
    return size / root / root


@kernel
def next_size(run: Workspace) -> float:
    """Give the size to try after an accepted step, if C goes on growing as it just did."""
    step, last, end = run.step, run.step.error_constant, run.step.offset + run.step.size
    error = min(max(step.error_norm, 1e-12), 1.0)
    constant = error ** (1 / STAGES) / decay_ratio(step.offset, step.size)
    if step.offset == 0:
        step.error_constant = 0.0
        return step.size * min(max(1.3 / constant, 1.0), 4.0)
    step.error_constant = constant
    trend = min(max(constant / last, 1.0), 2.0) if last > 0 else math.sqrt(end / step.offset)
    ratio = min(SAFETY ** (1 / STAGES) / (constant * trend), 0.9)
    return min(end * 4 * ratio / (1 - ratio) ** 2, MAX_GROWTH * step.size)


@kernel
def reject_step(run: Workspace) -> None:
    """Propose a shorter step.

    At a breakpoint the error is a power of the size. That power is measured from the last two
    attempts, or else taken from the order.
    """
    step, y = run.step, run.compartments[run.step.worst]
    size, reduction, is_first = step.size, SAFETY / step.error_norm, step.last_size == 0
    power = step.onset if is_first and step.onset < 1 else step.onset + 2
    if step.rejected_size > size:
        gain = math.log(step.rejected_error / step.error_norm)
        power = gain / math.log(step.rejected_size / size)
        if power < 2 and step.offset > 0 and abs(y.state) * run.rtol < y.atol:
            y.futile_retries += 1
    power = min(max(power, step.onset), float(STAGES))
    if is_first and step.layer:
        # This error is proportional to the size. A step far shorter than it needs would make c so
        # large that rounding hides which root is the right one.
        power = max(power, 1.0)
    if step.offset == 0:
        step.proposed_size = size * min(max(reduction ** (1 / power), 1e-30), 0.7)
    else:
        ratio = decay_ratio(step.offset, size) * max(reduction ** (1 / STAGES), 0.1)
        step.proposed_size = min(step.offset * 4 * ratio / (1 - ratio) ** 2, 0.8 * size)
    step.rejected_size, step.rejected_error = size, step.error_norm
    step.shortened_steps = 0
