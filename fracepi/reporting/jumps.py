"""The initial jump under a non-singular kernel.

The Caputo–Fabrizio and Atangana–Baleanu equations have the form y = y₀ + c f(y) + an integral. At
the start the integral is zero, so y jumps from y₀ to a root of y = y₀ + c f(y).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..errors import AnalysisError, SolverError
from ..model import structure
from ..operators import Declaration
from ..solver.solution import Solution
from .findings import Finding, finding, phrase
from .positivity import NegativeRun
from .runs import declarations, horizon, solve_from_zero

if TYPE_CHECKING:
    from .report import Report

_JUMP_TOPIC = "Leap"
#: The part of the horizon that is solved. Under a fractal factor the solver is accurate from here.
_SHORT_SPAN = 1e-6
_NEGLIGIBLE_JUMP = 1e-9  # a change below this fraction of the population is the solver's error


def check_jumps(report: Report) -> Iterator[Finding]:
    """Measure the jump at the start of each operator, and set `leap` to the first."""
    model, operator = report.model, report.operator
    for start, declared in declarations(model, operator).items():
        if not declared.instantaneous_weight:
            continue
        if not declared.jumps:
            report.leap = report.leap or dict.fromkeys(model.compartments, 0.0)
            yield finding(
                _JUMP_TOPIC,
                "result",
                "The solution does not jump at t = {:g}, because the initial value of c f is "
                "subtracted from the equation. The equation solved is therefore not the one "
                "written, unless the rates are zero there.",
                start,
            )
            continue
        try:
            end = start + _SHORT_SPAN * horizon(model, operator)
            run = solve_from_zero(model, operator, end, rtol=_NEGLIGIBLE_JUMP)
        except SolverError as error:
            if error.time < start:
                raise AnalysisError(f"No run gets as far as t = {start:g}. {error}") from None
            if error.time == start:  # The equation for the jump has no root.
                yield finding(_JUMP_TOPIC, "fault", "{}", error)
                return
            run = error.solution
        yield from _measure_jump(report, run, start, declared)


def _measure_jump(
    report: Report, run: Solution, start: float, declared: Declaration
) -> Iterator[Finding]:
    """Describe the jump at `start`, from a run that ends just after it."""
    model, end = report.model, float(run.mesh[-1])
    if declared.dimension < 1:
        time = end
        cause = phrase(
            "The weight c on the present rate is unbounded at t = {:g}, so the solution starts "
            "from a zero of the rates. The change by t = {:.4g}",
            start,
            end,
        )
    else:
        time = math.nextafter(start, end)
        cause = phrase(
            "The equation gives the present rate the weight c = {:.4g}, so it cannot hold at "
            "t = {:g} unless the solution jumps. The jump",
            declared.instantaneous_weight,
            start,
        )
    before, after = run(math.nextafter(start, 0)), run(time)
    least = _NEGLIGIBLE_JUMP * abs(before).sum()
    jump, changes, negative = {}, [], []
    for name, old, new in zip(model.compartments, before, after, strict=True):
        jump[name] = float(new - old)
        if abs(new - old) > least:
            changes.append(phrase("{} from {:.6g} to {:.6g}", [name], old, new))
        if new < -least <= old:
            negative.append(name)
    report.leap = report.leap or jump
    if changes:
        is_delayed = any(map(model.evaluate, structure(model).delays))
        ending = " A jump recurs at each multiple of a delay." if is_delayed else ""
        yield finding(_JUMP_TOPIC, "caution", "{} takes {}.{}", cause, changes, ending)
    else:
        yield finding(_JUMP_TOPIC, "holds", "The solution does not jump at t = {:g}.", start)
    if negative:
        yield finding(_JUMP_TOPIC, "fault", "The jump makes {} negative.", negative)
        if not report.negative_run and (value := float(run[negative[0]][-1])) < 0:
            report.negative_run = NegativeRun(model, negative[0], end, value)
    elif min(after) >= -least:
        yield finding(
            _JUMP_TOPIC, "holds", "No compartment is negative after the jump at t = {:g}.", start
        )
