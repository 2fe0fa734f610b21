"""The populations of a model: which compartments exchange people, and their totals."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import sympy
from sympy.utilities.iterables import connected_components

from ..symbolic.terms import factor_names
from .expressions import number, with_decimals
from .flows import inferred_flows
from .model import Model, cached, initial_formulas
from .stoichiometry import model_stoichiometry

_MAX_FRACTION = 10**6  # numerator times denominator; a longer fraction reads better as a decimal


def transfers(model: Model) -> dict[str, set[str]]:
    """Give, for each compartment, the compartments to which people move from it."""
    targets: dict[str, set[str]] = {name: set() for name in model.compartments}
    flows: Collection[tuple[Any, ...]] = model.flows or inferred_flows(model)
    for source, target, *_ in flows:
        if source and target:
            targets[source].add(target)
    return targets


def distances(edges: Mapping[str, Collection[str]], starts: Collection[Any]) -> dict[str, int]:
    """Give the least number of steps to each compartment that can be reached from `starts`."""
    steps, queue = dict.fromkeys(starts, 0), list(starts)
    for name in queue:
        for target in edges[name]:
            if target not in steps:
                steps[target] = steps[name] + 1
                queue.append(target)
    return steps


def populations(model: Model) -> list[list[str]]:
    """Give the groups of compartments that flows connect.

    A compartment that exchanges no people, such as a cumulative count, is a group by itself.
    """
    edges = [(a, b) for a, targets in transfers(model).items() for b in targets]
    groups = connected_components((model.compartments, edges))
    return [sorted(group, key=model.compartments.index) for group in groups]


def cumulative_compartments(model: Model) -> list[str]:
    """Give the compartments on which no rate depends, such as a count of cases or of deaths."""
    used = set().union(*map(factor_names, model_stoichiometry(model)))
    return [name for name in model.compartments if name not in used]


def disease_free_members(model: Model) -> dict[str, list[str]]:
    """Give, for each compartment, those whose people it held before the infection arrived.

    People who are infected or recovered are returned to the nearest susceptible compartment from
    which they can have come. Everyone else stays in place.
    """
    edges, infected = transfers(model), set(model.infected)
    downstream = distances(edges, infected)
    reach = {s: distances(edges, [s]) for s in edges if s not in infected and edges[s] & infected}
    members: dict[str, list[str]] = {name: [] for name in edges}
    for name in edges:
        origins = [origin for origin in reach if name in reach[origin] and name in downstream]
        nearest = min(origins, key=lambda s: (s in downstream, reach[s][name]), default=name)
        members[nearest].append(name)
    return members


def size_parameters(model: Model) -> dict[str, list[set[str]]]:
    """Give the parameters that may be the size of a population.

    Such a parameter has a name that starts with N, or divides a contact term, as K does in
    beta*S*I/K. Each comes with the compartments of every contact term that it divides.
    """

    def find() -> dict[str, list[set[str]]]:
        divided = defaultdict(list)
        for monomial, column in model_stoichiometry(model).items():
            if len(meeting := factor_names(monomial) & model.initial.keys()) > 1:
                for base, power in (factor for entry in column for factor in entry.rate):
                    if power == -1 and base.is_Symbol:
                        divided[base.name].append(meeting)
        return {p: divided[p] for p in model.parameters if p[0] == "N" or divided[p]}

    return cached(model, "size parameters", None, find)


def _readable(value: float) -> sympy.Expr:
    """Give a number exactly if it is whole or a short fraction, and otherwise as a decimal."""
    return with_decimals(number(float(f"{value:.15g}")), _MAX_FRACTION)


def initial_total(model: Model, weights: Mapping[str, float]) -> sympy.Expr:
    """Give a weighted sum of initial values, in terms of the parameters if that is possible.

    Initial values that are expressions are added up. Otherwise one of the `size_parameters`
    stands for the sum if it has the same value. Failing that, the sum is a number.
    """
    formulas = initial_formulas(model)
    if formulas.keys() & weights:
        return sum(
            _readable(weight) * formulas.get(name, _readable(model.initial[name]))
            for name, weight in weights.items()
        )
    total = sum(weight * model.initial[name] for name, weight in weights.items())
    sizes = size_parameters(model)
    # Many parameters are 1 by chance, so a total of 1 takes only a name that starts with N.
    names = [
        p
        for p in sizes
        if total and math.isclose(model.parameters[p], total, rel_tol=1e-13)
        if p[0] == "N" or total != 1
    ]
    if not names:
        return _readable(total)
    group = distances(transfers(model), weights).keys()
    return sympy.Symbol(max(names, key=lambda p: (sum(m <= group for m in sizes[p]), p[0] == "N")))


def conserved_total(
    model: Model, row: np.ndarray, members: Mapping[str, list[str]]
) -> tuple[sympy.Expr, sympy.Expr]:
    """Give the weighted sum of compartments that `row` describes, and its initial value.

    Each compartment starts with the people of its `members`.
    """
    weights = {x: float(f"{weight:.14g}") for x, weight in zip(members, row, strict=True) if weight}
    total = sum(number(weight) * sympy.Symbol(x) for x, weight in weights.items())
    return total, initial_total(model, {y: w for x, w in weights.items() for y in members[x]})
