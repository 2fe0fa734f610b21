"""The model's rates at the stages of a step, with its delayed values, and their derivatives."""

from __future__ import annotations

import math

from .arrays import STAGES, Floats
from .compiling import call_c, kernel
from .dense import dot, locate_step
from .radau import RADAU_POINTS, TO_DENSE
from .system import DIFFERENCE_STEP, EPSILON, HUGE, SAME_TIME
from .vectors import IDENTITY, lane_max, load, matvec, scatter, store
from .workspace import Compartment, Workspace

#: A forward difference this many times larger than the backward one has crossed a discontinuity.
DISCONTINUITY_RATIO = 1e3


@kernel
def place_stages(run: Workspace, size: float) -> None:
    """Give the step a size, and fill in the times of its stages and the delayed values there.

    A delayed value comes from the history, from the dense output of an earlier step, or from this
    same step. In the last case it is left to `evaluate_rates`.
    """
    step, system = run.step, run.system
    step.size, start, end = size, run.breakpoints[0], run.breakpoints[step.segment + 1]
    steps, history = run.steps[step.first : step.index + 1], run.scratch
    steps[-1, 0], steps[-1, 1], steps[-1, 2] = step.anchor, step.offset, size
    for a in range(STAGES):
        ahead = max(step.offset + RADAU_POINTS[a] * size, 2 * EPSILON * abs(step.anchor))
        step.times[a] = min(step.anchor + ahead, end)

    slack = SAME_TIME * (abs(start) + abs(step.anchor) + step.segment_length)
    for d in range(len(system.delays)):
        source, delayed = run.delayed_breakpoints[step.segment, d], run.delayed_stages[d]
        delayed.first, delayed.matrix[:] = STAGES, 0.0
        for a in range(STAGES):
            shift = step.offset + RADAU_POINTS[a] * size
            near_end = slack if step.segment_length - shift <= slack else 0.0
            found = step.first + locate_step(steps, source, shift, near_end, run.legendre)
            if found == step.index:
                delayed.first = min(delayed.first, a)
                for b in range(STAGES):
                    delayed.matrix[b, a] = dot(run.legendre, TO_DENSE[:, b])
                continue
            in_history = found < step.first
            if in_history:
                time, side = min(source + shift, start), source + step.segment_length / 2
                initial, parameters = system.initial[step.row], system.parameters[step.row]
                call_c(system.history, (time, side, initial, parameters, history))
            for k in range(len(run.compartments), len(system.input_delay)):
                if system.input_delay[k] == d:
                    i = system.input_compartment[k]
                    run.inputs[a, k] = (
                        history[i] if in_history else dot(run.legendre, run.coefficients[found, i])
                    )


@kernel
def call_rates(run: Workspace, a: int, out: Floats) -> None:
    """Evaluate the rates for the inputs of stage a."""
    step, parameters = run.step, run.system.parameters[run.step.row]
    call_c(run.system.rates, (step.times[a], step.side, run.inputs[a], parameters, out))


@kernel
def source_of(run: Workspace, k: int) -> Compartment:
    """Give the compartment of which input k is the present or a delayed value."""
    return run.compartments[run.system.input_compartment[k]]


@kernel
def set_rates(run: Workspace) -> bool:
    """Set each `rates` from the inputs. Gives False if those of `step.worst` are not finite."""
    for a in range(STAGES):
        call_rates(run, a, run.outputs[a])
    for y in run.compartments:
        # A product with the identity loads a column as a vector. It also spreads a NaN or an
        # infinity to every stage, so that one test serves for all eight.
        store(y.rates, matvec(IDENTITY, run.outputs[:, y.index]))
        if not abs(y.rates[0]) < math.inf:
            run.step.worst = y.index
            return False
    return True


@kernel
def evaluate_rates(run: Workspace) -> bool:
    """Set each `rates` and `scale` from `change`. Gives False if `step.worst` is not finite."""
    inputs = run.inputs
    for y in run.compartments:
        values = y.state + load(y.change)
        largest = lane_max(abs(values))
        if not largest < HUGE:
            run.step.worst = y.index
            return False
        y.scale = run.rtol * max(largest, abs(y.state)) + y.absolute
        scatter(inputs[:, y.index], values)
    for k in range(len(run.compartments), inputs.shape[1]):
        y, delayed = source_of(run, k), run.delayed_stages[run.system.input_delay[k]]
        values = y.state + matvec(delayed.matrix, y.change)
        for a in range(delayed.first, STAGES):
            inputs[a, k] = values[a]
    if set_rates(run):
        return True
    # I^0.9 has no value where I is just below zero. Within the tolerance, I is zero.
    for a in range(STAGES):
        for k in range(inputs.shape[1]):
            if -source_of(run, k).scale < inputs[a, k] < 0:
                inputs[a, k] = 0.0
    return set_rates(run)


@kernel
def differentiate(run: Workspace, a: int, k: int, source: Compartment) -> None:
    """Set `derivatives` to those of the rates at stage a by input k, a value of `source`.

    They are forward differences, unless a rate is discontinuous on that side. Each compartment is
    measured in its `unit`, so that pivoting does not let the rounding errors of a billion people
    into a compartment of one.
    """
    above, below, value = run.derivatives, run.scratch, run.inputs[a, k]
    may_switch = run.system.switches_with_state
    # An empty compartment has no size of its own, but may be the difference of a large u and c f.
    size = max(source.unit / run.rtol, 0.0 if value else abs(source.instant_term))
    increment = DIFFERENCE_STEP * size
    run.inputs[a, k] = value + increment
    call_rates(run, a, above)
    if may_switch:
        run.inputs[a, k] = value - increment
        call_rates(run, a, below)
    run.inputs[a, k] = value
    for i in range(len(above)):
        y = run.compartments[i]
        forward, backward = above[i] - y.rates[a], y.rates[a] - below[i]
        if may_switch and abs(forward) > DISCONTINUITY_RATIO * abs(backward):
            forward = backward
        derivative = forward / (y.unit * (increment / source.unit))
        above[i] = derivative if abs(derivative) < math.inf else 0.0
