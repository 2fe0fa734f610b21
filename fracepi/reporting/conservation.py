"""Whether the total population changes only through births and deaths.

The equations can break that by a gain that no compartment loses. The operator can break it by
giving the two ends of a flow different orders, or by not sending a constant to zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import sympy

from ..model import Model, undelayed
from ..model.expressions import is_short
from ..model.population import populations, transfers
from ..model.stoichiometry import model_stoichiometry, model_terms
from ..operators import Caputo, Operator
from ..symbolic.algebra import factorised
from ..symbolic.terms import (
    expand_terms,
    numerator_names,
    simplify_terms,
    single_factor,
    to_expression,
)
from .findings import Finding, Part, Status, finding, phrase
from .gains import unmatched_gains
from .runs import declarations, horizon, lengthening_runs

if TYPE_CHECKING:
    from .report import Report

_CONSERVATION = "Head count"
_MIN_COUNTED_SIZE = 10  # a smaller population is taken to be in proportions, which have no unit
_CONSTANT = 1e-5  # the relative variation of a constant total that the solver's error explains


def _people(model: Model) -> list[str]:
    """Give the compartments that hold people, and not a cumulative count, bacteria or the like.

    These are the populations with both infected and uninfected members, or else every population
    of more than one compartment.
    """
    infected = set(model.infected)
    groups = [set(group) for group in populations(model) if len(group) > 1]
    people = set().union(*([x for x in groups if x & infected and x - infected] or groups))
    if people and not model.flows:
        # An error in the incidence cuts the susceptibles off, but they still meet the infected.
        for monomial, column in model_stoichiometry(model).items():
            meeting = numerator_names(monomial)
            incidence = {x.rate for x in column if x.number > 0 and x.name in infected}
            for name, number, rate in column if meeting & infected else ():
                if name in meeting - infected and (number < 0 or rate in incidence):
                    people.add(name)
    return [name for name in model.compartments if name in people]


def _parameters_with_two_units(model: Model, people: list[str]) -> list[str]:
    """Give each parameter that is both a constant inflow and a per capita rate of loss."""
    terms, found = model_terms(model), set()
    for group in populations(model):
        if group[0] in people and sum(model.initial[x] for x in group) >= _MIN_COUNTED_SIZE:
            for parameter in model.parameters:
                rate = single_factor(parameter)
                is_inflow = any(terms[x].get(rate) == 1 for x in group)
                if is_inflow and any(terms[x].get(rate | single_factor(x)) == -1 for x in group):
                    found.add(parameter)
    return sorted(found)


def _net_change(model: Model, people: list[str]) -> Finding:
    """Describe the sum of the people's equations."""
    total = sympy.Add(*(model.equations[name] for name in people))
    net = to_expression(simplify_terms(expand_terms(total)))
    status: Status = "result"
    if net == 0:
        text = "The total of {} has no net inflow: the population is closed."
    elif undelayed(net, model) == 0:
        status = "caution"
        text = (
            "The total of {} has no net inflow at equilibrium, but people are in no compartment "
            "during a delay. At order 1 the solution may therefore settle at a total other than "
            "that of the equilibria above."
        )
    elif is_short(net):
        text = "The total of {} changes through births and deaths, at the net rate {}."
    else:
        text = "The total of {} changes through births and deaths."
    return finding(_CONSERVATION, status, text, people, net)


def _computed_total(model: Model, operator: Operator, people: list[str]) -> tuple[bool, str]:
    """Solve the model. Give whether the total is constant, and a sentence on how it changes."""
    if not (runs := list(lengthening_runs(model, operator, horizon(model, operator)))):
        return False, ""
    total = np.sum([runs[-1][name] for name in people], axis=0)
    return np.ptp(total) <= _CONSTANT * abs(total[0]), (
        f" Under {operator}, the total goes from {total[0]:.6g} to {total[-1]:.6g} by "
        f"t = {runs[-1].t[-1]:.4g}."
    )


def _operator_fault(model: Model, operator: Operator, people: list[str]) -> tuple[Part, ...]:
    """Say how the operator creates or destroys people, if it does."""
    edges = transfers(model)
    for declared in declarations(model, operator).values():
        order = dict(zip(model.compartments, declared.orders, strict=True))
        if declared.leak and any(order[name] != 1 for name in people):
            return (declared.leak,)
        for source in people:
            if targets := sorted(x for x in edges[source] if order[x] != order[source]):
                return phrase(
                    "{} and {} have different orders, so the number of people who leave the first "
                    "is not the number who arrive in the second.",
                    [source],
                    targets[:1],
                )
    return ()


def check_conservation(report: Report) -> Iterator[Finding]:
    """Check the conservation of the population, and set `keeps_head_count`."""
    model, operator = report.model, report.operator
    if not (people := _people(model)):
        yield finding(
            _CONSERVATION,
            "undecided",
            "No term leaves one compartment and enters another, so there is no total to check.",
        )
        return
    net_change = _net_change(model, people)
    yield net_change
    if others := [name for name in model.compartments if name not in people]:
        yield finding(
            _CONSERVATION,
            "result",
            "The total leaves out the compartments that no flow connects to the others: {}.",
            others,
        )
    if unmatched := unmatched_gains(model, people):
        yield finding(
            _CONSERVATION,
            "caution",
            "{}, which no compartment loses. Unless these are births, an equation has an error.",
            [phrase("{} gains {}", [x.target], factorised(x.rate())) for x in unmatched],
        )
    if mixed := _parameters_with_two_units(model, people):
        yield finding(
            _CONSERVATION,
            "fault",
            "The equations use {} both as an inflow, in people per unit time, and as a per capita "
            "rate of loss. That drives a compartment towards one person, whatever the size of the "
            "population.{}",
            mixed,
            _computed_total(model, Caputo(1), people)[1],
        )
    if fault := _operator_fault(model, operator, people):
        if _computed_total(model, Caputo(1), people)[0]:
            _, change = _computed_total(model, operator, people)
            fault += " At order 1 the total is constant.", change
        yield finding(_CONSERVATION, "fault", "{}", fault)
    else:
        yield finding(_CONSERVATION, "holds", "The operator neither creates nor destroys people.")
    if mixed or fault:
        report.keeps_head_count = False
    elif not unmatched and net_change.status == "result":
        report.keeps_head_count = True
