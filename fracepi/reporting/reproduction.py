"""A report's findings on R0: its value, its elasticities, and bistability below 1."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import sympy

from ..analysis.derivatives import Gradient
from ..analysis.equilibria import Equilibrium
from ..analysis.equilibria_equations import equilibrium_equations
from ..analysis.equilibria_selection import matching_equilibria
from ..analysis.reproduction import (
    check_reproduction,
    check_stable_without_infection,
    reproduction_number,
)
from ..errors import AnalysisError
from ..model import Model, initial_formulas
from ..model.expressions import names_in
from .equilibria import labelled_equilibria
from .findings import MAX_SHOWN, Finding, assignments, finding, phrase
from .r0_formula import R0, describe_formula

if TYPE_CHECKING:
    from .report import Report

_RELATIVE_STEP = 1e-5  # a central difference with this step is good to about ten digits
_MAX_DIFFERENCED = 300  # parameters; each costs two derivations of R0


def check_reproduction_number(report: Report) -> Iterator[Finding]:
    """Give R0 at each populated disease-free state, and set `reproduction_number` if it is one."""
    model = report.model
    check_reproduction(model)
    matching = matching_equilibria(model, "disease-free")
    states = [one for one in matching if any(one.values.values())] or matching
    for at in states[:MAX_SHOWN]:
        if len(matching) == 1:
            number, where = reproduction_number(model), phrase("")
        else:
            check_stable_without_infection(model, at.values)
            number = reproduction_number(model, at)
            where = phrase(" at the disease-free state {}", assignments(at.values))
        yield from describe_formula(model, number, at, where)
    if len(states) > 1:
        return
    report.reproduction_number = number
    report.elasticities = _elasticities(model, number, at)
    if listed := [phrase("{} ({:+.4g})", [p], e) for p, e in report.elasticities.items() if e]:
        yield finding(
            "R0",
            "result",
            "An elasticity is the percentage change in {} when a parameter rises by one per cent. "
            "The elasticities are: {}.",
            R0,
            listed,
        )


def check_bistability(report: Report) -> Iterator[Finding]:
    """Warn if R0 < 1 is not enough to end the disease, because an endemic state may be stable."""
    number = report.reproduction_number
    if number is None or report.model.evaluate(number) >= 1:
        return
    for (label, one), test in zip(
        labelled_equilibria(report).items(), report.stability, strict=True
    ):
        if not one.disease_free and (test or test is None):
            yield finding(
                "R0",
                "caution",
                "{} is below 1, yet the {} {} stable. The disease may therefore persist once it is "
                "common, as it does after a backward bifurcation. Bringing {} below 1 need not end "
                "it.",
                R0,
                label,
                "is" if test else "exists and may be",
                R0,
            )
            return


def _elasticities(model: Model, number: sympy.Expr, at: Equilibrium) -> dict[str, float]:
    """Give (p/R0) ∂R0/∂p for each parameter p on which R0 depends, largest first."""
    if not (value := model.evaluate(number)) > 0:
        raise AnalysisError("R0 is 0, so it has no elasticities.")
    if equilibrium_equations(model, True).parameters and any(x.is_Float for x in at.state.values()):
        # The state was found numerically, so the formula does not show how it moves.
        estimates = [_differences(model, value, s) for s in (_RELATIVE_STEP, -_RELATIVE_STEP)]
    else:
        gradient = Gradient(model, map(sympy.Symbol, model.parameters), model.parameters)
        strains = map(gradient, number.args if isinstance(number, sympy.Max) else [number])
        estimates = [
            {p.name: partial * model.parameters[p.name] / value for p, partial in partials.items()}
            for strain_value, partials in strains
            if strain_value > value * (1 - _RELATIVE_STEP)
        ]
    used, elasticities = names_in(number).union(*estimates), {}
    for name in filter(used.__contains__, model.parameters):
        sides = [estimate.get(name, 0.0) for estimate in estimates]
        if not math.isclose(min(sides), max(sides), rel_tol=0.01, abs_tol=0.01):
            raise AnalysisError(
                f"R0 is not differentiable in {name} here, as when two strains tie."
            )
        elasticities[name] = round(sum(sides) / len(sides), 9) + 0.0
    return dict(sorted(elasticities.items(), key=lambda item: -round(abs(item[1]), 6)))


def _differences(model: Model, value: float, step: float) -> dict[str, float]:
    """Estimate the elasticities by one-sided differences, deriving R0 again for each parameter."""
    used = names_in(sympy.Tuple(*model.equations.values(), *initial_formulas(model).values()))
    parameters, estimates = [name for name in model.parameters if name in used], {}
    if len(parameters) > _MAX_DIFFERENCED:
        raise AnalysisError(f"R0 has more than {_MAX_DIFFERENCED} parameters.")
    for name in parameters:
        changed = model.replace({name: model.parameters[name] * math.exp(step)})
        try:
            ratio = changed.evaluate(reproduction_number(changed)) / value
        except AnalysisError:
            raise AnalysisError(f"R0 has no elasticity: it is undefined if {name} moves.") from None
        estimates[name] = math.log(ratio) / step
    return estimates
