"""The numerical solutions that a report gives as evidence. All of them start at t = 0."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from .. import operators
from ..analysis.derivatives import Gradient
from ..errors import InputError, SolverError
from ..model import Model, structure
from ..model.stoichiometry import without_delays
from ..operators import Declaration, Operator
from ..solver.solution import Solution
from ..solver.solve import solve_quietly

_MAX_STEPS = 500  # after more steps, a run ten times as long may be an endless oscillation


def declarations(model: Model, operator: Operator) -> dict[float, Declaration]:
    """Give the declaration of each operator that acts from t = 0 on, by its starting time."""
    start = max(0.0, min(operators.timed_pieces(operator, model)))
    return {t: x.declare(model) for t, x in operators.pieces(operator, model, start, math.inf)}


def horizon(model: Model, operator: Operator) -> float:
    """Give a round time by which a solution has shown its behaviour.

    It is about fifty times the typical residence time in a compartment, and it lies well beyond
    any delay and any change of operator.
    """
    values = {"t": 0.0, **model.parameters, **model.initial}
    residence_times = []
    for name, rate in without_delays(model).items():
        means = {call: model.tables[call.name].values.mean() for call in rate.atoms(AppliedUndef)}
        own = sympy.Symbol(name)
        if (exit_rate := abs(Gradient(model, [own], values)(rate.subs(means))[1].get(own, 0))) > 0:
            residence_times.append(1 / exit_rate)
    typical = np.quantile(residence_times or [1], 0.6)
    delays = (10 * model.evaluate(delay) for delay in structure(model).delays)
    return float(f"{max(50 * typical, 3 * max(declarations(model, operator)), *delays):.1g}")


def solve_from_zero(model: Model, operator: Operator, end: float, rtol: float) -> Solution:
    """Solve up to `end`, with an absolute tolerance in proportion to the population."""
    population = sum(map(abs, model.initial.values())) or 1.0
    return solve_quietly(model, (0, end), operator, rtol=rtol, atol=1e-3 * rtol * population)[0]


def partial_run(model: Model, operator: Operator, end: float, rtol: float) -> Solution | None:
    """Solve as far towards `end` as the solver can go. Give None if it cannot start."""
    try:
        return solve_from_zero(model, operator, end, rtol)
    except SolverError as error:
        return error.solution if error.time > 0 else None
    except InputError:  # such as a rate that is undefined at these initial values
        return None


def lengthening_runs(model: Model, operator: Operator, end: float) -> Iterator[Solution]:
    """Solve over ever longer spans up to `end`, and stop early if a run fails or is costly."""
    for span in (end / 100, end / 10, end):
        if (solution := partial_run(model, operator, span, rtol=1e-6)) is None:
            return
        yield solution
        if solution.mesh[-1] < span or len(solution.mesh) > _MAX_STEPS:
            return
