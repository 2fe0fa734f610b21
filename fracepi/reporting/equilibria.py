"""A report's findings on the equilibria, on their stability and on the effect of delays."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.derivatives import numeric_jacobians
from ..analysis.equilibria import Equilibrium, equilibria, find_equilibria
from ..analysis.stability import (
    Stability,
    critical_value,
    final_declaration,
    linear_stability,
    stability,
)
from ..errors import InputError
from ..model import Model, structure
from ..model.expressions import is_short
from ..model.population import cumulative_compartments
from .findings import MAX_SHOWN, Finding, Part, assignments, attempted, finding, phrase
from .runs import horizon

if TYPE_CHECKING:
    from .report import Report

_ZERO_GROWTH = 1e-9  # an eigenvalue below this fraction of the largest is zero but for rounding


def labelled_equilibria(report: Report) -> dict[str, Equilibrium]:
    """Give the report's equilibria by name, such as "endemic state 2"."""
    listed = report.equilibria or []
    other = "endemic state" if report.model.infected else "equilibrium"
    kinds = ["disease-free state" if one.disease_free else other for one in listed]
    return {
        f"{kind} {kinds[: k + 1].count(kind)}" if kinds.count(kind) > 1 else kind: listed[k]
        for k, kind in enumerate(kinds)
    }


def check_equilibria(report: Report) -> Iterator[Finding]:
    """List the equilibria, and set `equilibria`."""
    model = report.model
    found = report.equilibria = equilibria(model)
    for label, one in list(labelled_equilibria(report).items())[:MAX_SHOWN]:
        is_simple = one.disease_free and all(map(is_short, one.state.values()))
        state = assignments(one.values, one.state if is_simple else {})
        yield finding("Equilibria", "result", "{}: {}.", label.capitalize(), state)
    if not found:
        yield finding("Equilibria", "result", "No equilibrium was found.")
    elif found[-1].disease_free:
        yield finding("Equilibria", "result", "No endemic state was found.")
        yield from _without_cumulative_compartments(model)
    elif len(found) > MAX_SHOWN:
        yield finding("Equilibria", "result", "There are {} equilibria in all.", len(found))
    if drift := final_declaration(model, report.operator).drift:
        yield finding(
            "Equilibria",
            "caution",
            "These states are zeros of the right-hand side. {} A solution therefore does not stay "
            "at them, and R0 need not be a threshold.",
            drift,
        )


def _without_cumulative_compartments(model: Model) -> Iterator[Finding]:
    """Give the endemic states that a count of cases hides, since it never stops growing."""
    if counts := [x for x in cumulative_compartments(model) if x not in model.infected]:
        equations = {name: rate for name, rate in model.equations.items() if name not in counts}
        initial = {name: model.initial[name] for name in equations}
        reduced = Model(equations, model.parameters, initial, model.infected)
        for one in find_equilibria(reduced, False)[0]:
            yield finding(
                "Equilibria",
                "result",
                "Apart from {}, on which no rate depends, the model has the endemic state {}. "
                "Leave the cumulative compartments out of the model to test its stability.",
                counts,
                assignments(one.values),
            )


def _in_words(result: Stability) -> str:
    """Give the result of a stability test in words."""
    if count := result.unstable_roots:
        return f"unstable, with {count} root{'s' * (count > 1)} in the right half-plane"
    if not result.stable:
        return "marginally stable, with roots on the imaginary axis"
    if result.caution:
        return "stable by the linear test, which is misleading here"
    if count := result.zero_roots:
        return (
            f"stable apart from {count} zero root{'s' * (count > 1)}, which a conserved total or "
            "a family of equilibria explains"
        )
    return "stable"


def check_stability(report: Report) -> Iterator[Finding]:
    """Test each equilibrium, and set `stability` and `ignored_delays`."""
    if report.equilibria is None:
        yield finding("Stability", "undecided", "There is no equilibrium to test.")
        return
    report.ignored_delays, findings = (), []
    for label, one in labelled_equilibria(report).items():
        findings += attempted("Stability", _test_equilibrium(report, label, one))
    yield from findings
    if report.ignored_delays and all(one.topic != "Delays" for one in findings):
        yield finding(
            "Delays",
            "caution",
            "The usual Jacobian ignores the delay {}, so it cannot decide stability.",
            list(report.ignored_delays),
        )
    yield from _growth_under_fractal_factor(report)


def _test_equilibrium(report: Report, label: str, at: Equilibrium) -> Iterator[Finding]:
    """Give the verdict, and compare it with that of the usual Jacobian, which drops exp(−sτ)."""
    model, operator = report.model, report.operator
    report.stability.append(None)
    matrices = zip(structure(model).delays, numeric_jacobians(model, at.values)[1:], strict=True)
    delays = [delay for delay, (_, matrix) in matrices if matrix.any()]
    report.ignored_delays = tuple(dict.fromkeys([*(report.ignored_delays or ()), *delays]))
    true = report.stability[-1] = stability(model, operator, at)
    if len(report.stability) > MAX_SHOWN:
        return
    yield finding("Stability", "result", "The {} is {}.", label, _in_words(true))
    if not delays:
        return
    opening = phrase("At the {}, the usual Jacobian ignores the delay {}.", label, delays)
    usual = linear_stability(model, operator, at.values, False)
    if true.stable != usual.stable:
        text = "{} It finds the state {}, but the state is {}."
        yield finding("Delays", "fault", text, opening, _in_words(usual), _in_words(true))
        return
    ending: tuple[Part, ...] = ()
    for delay in delays if true.stable and not at.disease_free else ():
        with suppress(InputError):  # Stability does not change, or the delay is not a parameter.
            low = model.evaluate(delay)
            bracket = low, low + horizon(model, operator) / 10
            value = critical_value(model, operator, str(delay), bracket, at)
            ending += phrase(" Stability is lost at {} = {:.6g}.", delay, value)
    text = "{} Its verdict is nevertheless right at these values.{}"
    yield finding("Delays", "caution", text, opening, ending)


def _growth_under_fractal_factor(report: Report) -> Iterator[Finding]:
    """Warn of growth under a fractal factor, which makes c exceed 1/λ for every λ > 0 at first."""
    declared = final_declaration(report.model, report.operator)
    if declared.dimension == 1 or not declared.instantaneous_weight:
        return
    for label, one in labelled_equilibria(report).items():
        rates = np.linalg.eigvals(numeric_jacobians(report.model, one.values)[0][1])
        growth = rates.real[rates.imag == 0].max(initial=0.0)
        if growth > _ZERO_GROWTH * abs(rates).max():
            yield finding(
                "Stability",
                "caution",
                "At the {} the Jacobian has the real eigenvalue {:.4g}. The fractal factor makes "
                "the weight c unbounded near the start, so this eigenvalue exceeds 1/c there. For "
                "a while growth then behaves like decay, and a small outbreak starts far from its "
                "initial values.",
                label,
                growth,
            )
            return
