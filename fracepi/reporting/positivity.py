"""Whether a compartment can become negative: a proof that none can, or a run in which one does.

The proof needs two facts. No compartment may lose anything while it is empty, which
`invariant_region` checks. And the operator must satisfy an extremum principle: its value is not
positive when a function reaches a new minimum. A compartment that fails the first test is called
a suspect here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy

from ..errors import InputError
from ..model import Model, structure
from ..model.population import populations
from ..operators import Operator
from .findings import Finding, Part, assignments, finding, phrase
from .invariant_region import (
    find_constraints,
    invariant_constraints,
    is_satisfied,
    losing_when_empty,
    present_rates,
)
from .runs import declarations, horizon, lengthening_runs, partial_run

if TYPE_CHECKING:
    from .report import Report

_POSITIVITY = "Positivity"
#: A value counts as negative below these fractions of the compartment's largest value so far and
#: of the population. The first is ten times the solver's promised error.
_RELATIVE_DEPTH, _ABSOLUTE_DEPTH = 1e-4, 1e-7
_RANDOM_STARTS = 8  # for each size of population
#: Multiples of the model's own population. In a larger one a delayed loss is more likely to
#: exceed what is left, but a negative run from there is only a caution.
_OWN_SCALES, _LARGER_SCALES = (1, 0.1), (10, 100)


@dataclass(frozen=True)
class NegativeRun:
    """A run that goes negative: solving `model` from t = 0 gives `value` < 0 at `time`."""

    model: Model
    compartment: str
    time: float
    value: float


def _trial_models(model: Model, suspects: list[str], scales: Sequence[float]) -> Iterator[Model]:
    """Give copies with random initial values that satisfy the constraints, and the model itself.

    Each population keeps its total, multiplied by a scale. One suspect starts small or empty.
    """
    groups, constraints = populations(model), find_constraints(model, suspects)
    for scale in scales:
        if scale == 1:
            yield model
        random = np.random.default_rng(0)
        for trial in range(_RANDOM_STARTS):
            start, suspect = dict(model.initial), suspects[trial % len(suspects)]
            for group in (x for x in groups if len(x) > 1 or suspect in x or scale > 1):
                total = sum(start[name] for name in group)
                fractions = random.dirichlet(np.full(len(group), 0.5))
                fractions *= [trial % 3 / 2 if name == suspect else 1 for name in group]
                fractions /= fractions.sum() if len(group) > 1 else 1
                for name, fraction in zip(group, fractions, strict=True):  # Round for display.
                    start[name] = float(f"{math.floor(100 * scale * fraction) * total / 100:.4g}")
            if all(is_satisfied(constraint, start) for constraint in constraints):
                yield model.replace(initial=start)


def _negative_run(
    model: Model, operator: Operator, suspects: list[str], scales: Sequence[float]
) -> NegativeRun | None:
    """Search for a run that goes negative, and confirm it at a tighter tolerance."""
    end = horizon(model, operator)
    for trial in _trial_models(model, suspects, scales):
        for solution in lengthening_runs(trial, operator, end):
            times, y = solution.t, solution.y
            least = _ABSOLUTE_DEPTH * (sum(trial.initial.values()) or 1)
            depth = least + _RELATIVE_DEPTH * np.maximum.accumulate(abs(y), axis=1)
            for step, row in np.argwhere((y < -depth).T)[:1]:
                # Choose a plainly negative point soon after, at a time that is easy to type.
                window = slice(step, np.searchsorted(times, times[step] + end / 50, side="right"))
                clipped = np.maximum(y[row, window], -0.05 * abs(y[:, 0]).sum())
                time = float(f"{times[window][np.argmin(clipped)]:.3g}")
                check = partial_run(trial, operator, time, rtol=1e-8)
                if check is not None and check.t[-1] == time and check.y[row, -1] < -least / 2:
                    return NegativeRun(trial, model.compartments[row], time, check.y.item(row, -1))
    return None


def _described(model: Model, run: NegativeRun) -> tuple[Part, ...]:
    """Give a sentence from which a reader can repeat a negative run."""
    start = run.model.initial
    return phrase(
        "Starting from {}, the solution has {} = {:.4g} at t = {:g}.",
        "the model's own initial values" if start == model.initial else assignments(start),
        [run.compartment],
        run.value,
        run.time,
    )


def _proof(constraints: Sequence[sympy.Expr]) -> Finding:
    """Say that positivity is proved, and under which constraints."""
    text = (
        "No compartment becomes negative from non-negative initial values and history. None loses "
        "anything while it is empty, and the operator has an extremum principle."
    )
    if not constraints:
        return finding(_POSITIVITY, "holds", text)
    text += " The proof assumes {} at the start, which then stays true."
    return finding(_POSITIVITY, "holds", text, [phrase("{} ≥ 0", x) for x in constraints])


def check_positivity(report: Report) -> Iterator[Finding]:
    """Prove positivity or find a counterexample, and set `stays_positive` and `negative_run`."""
    model, operator = report.model, report.operator
    if negative := [name for name, value in model.initial.items() if value < 0]:
        report.stays_positive, report.negative_run = False, None
        yield finding(_POSITIVITY, "fault", "The initial value is negative for {}.", negative)
        return
    suspects, lagged = losing_when_empty(model, present_rates(model)), structure(model).lagged
    declared = declarations(model, operator).values()
    reasons = next((phrase("{} ", x.no_minimum) for x in declared if x.no_minimum), ())
    constraints = invariant_constraints(model, suspects, declared)
    if (constraints or not suspects) and not (reasons or report.negative_run):
        report.stays_positive = True
        yield _proof(constraints)
        if lagged and not suspects:
            yield from _with_positive_delays(model, operator)
        return
    if suspects:
        is_delayed = any(model.equations[name].has(*lagged) for name in suspects)
        cause = ", at a rate that depends on the past" if is_delayed else ""
        reasons += phrase("{} may keep decreasing after reaching zero{}. ", suspects, cause)
    candidates = suspects or list(model.compartments)
    if run := report.negative_run or _negative_run(model, operator, candidates, _OWN_SCALES):
        report.stays_positive, report.negative_run = False, run
        yield finding(_POSITIVITY, "fault", "{}{}", reasons, _described(model, run))
    elif suspects and lagged and (run := _negative_run(model, operator, suspects, _LARGER_SCALES)):
        text = "{}A trial run became negative only from 10 or 100 times the model's own total. {}"
        yield finding(_POSITIVITY, "caution", text, reasons, _described(model, run))
    else:
        text = "{}Positivity is therefore not proved, but no trial run became negative."
        yield finding(_POSITIVITY, "undecided", text, reasons)


def _with_positive_delays(model: Model, operator: Operator) -> Iterator[Finding]:
    """Warn if positivity holds only because a delay is zero, and look for an example."""
    if not (suspects := losing_when_empty(model, model.equations)):
        return
    zero = [x.name for x in structure(model).delays if x.is_Symbol and not model.evaluate(x)]
    delays = dict.fromkeys(zero, float(f"{horizon(model, operator) / 100:.1g}"))
    example: tuple[Part, ...] = ()
    with suppress(InputError):  # The model may not allow this delay.
        scales = _OWN_SCALES + _LARGER_SCALES
        if delays and (run := _negative_run(model.replace(delays), operator, suspects, scales)):
            example = phrase(
                " Take {}. The trial runs start from up to 100 times the model's own total. {}",
                assignments(delays),
                _described(model, run),
            )
    yield finding(
        _POSITIVITY,
        "caution",
        "The proof needs a delay of zero. With a positive delay, {} may keep decreasing after "
        "reaching zero, at a rate that depends on the past.{}",
        suspects,
        example,
    )
