"""The gains of people that are neither another compartment's loss nor births.

Such a gain usually means that a term is missing from an equation. The parents of a gain are the
compartments of people to which it is proportional.
"""

from __future__ import annotations

from collections import Counter

from ..model import Model
from ..model.flows import Flow, amount, depletion, inferred_flows
from ..model.population import distances, transfers
from ..model.stoichiometry import model_stoichiometry, model_terms
from ..symbolic.terms import divides, numerator_names, single_factor


def _with_natural_mortality(model: Model, people: list[str]) -> set[str]:
    """Give the people, and any compartment that a missing flow may have cut off from them.

    Such a compartment dies at a rate that it shares with the people, or with its partner in an
    infection that nobody loses.
    """
    hosts, deaths = set(people), []
    for source, target, coefficient, monomial in inferred_flows(model):
        if source is None and target in model.infected and len(monomial) > 1:
            hosts |= {target, *numerator_names(monomial)}
        elif source and target is None and monomial == single_factor(source):
            deaths.append((source, frozenset(coefficient.items())))
    counts = Counter(rate for name, rate in deaths if name in hosts)
    return {name for name, rate in deaths if counts[rate] > 1}.union(people)


def _is_mismatched(model: Model, transfer: Flow) -> bool:
    """Say whether a gain only looks like a fraction of its source's loss.

    The target may gain βSI/N while the source loses βSI, or pσE while it loses (1 − p)σE.
    """
    source, _, coefficient, monomial = transfer
    changes = {x.rate: x.number for x in model_stoichiometry(model)[monomial] if x.name == source}
    rate = min(coefficient, key=len)
    is_rescaled = any(x.is_Symbol and power < 0 for x, power in rate.difference(*changes))
    outflows = (x for x in inferred_flows(model) if x.source == source and x.target is None)
    return is_rescaled or (
        changes.get(rate, 0) > 0 and any(rate in x.coefficient for x in outflows)
    )


def unmatched_gains(model: Model, counted: list[str]) -> list[Flow]:
    """Give the gains of people that no compartment loses. A model written with flows has none."""
    if model.flows:
        return []
    flows, edges = inferred_flows(model), transfers(model)
    people = _with_natural_mortality(model, counted)
    uninfected = people.difference(model.infected)
    gains = [flow for flow in flows if flow.target in people]
    inflows = [flow for flow in gains if flow.source is None]

    def parents_of(flow: Flow) -> set[str]:
        return numerator_names(flow.monomial) & people

    def is_birth(inflow: Flow) -> bool:
        """Say whether an inflow to the uninfected is plainly births.

        It is if a compartment reproduces itself, or if several compartments, not all infected,
        contribute at one rate, as in b(S + I + R). With one uninfected parent, it is births only
        if the parent dies and nothing else replaces the dead.
        """
        parents = parents_of(inflow)
        if inflow.target not in uninfected or not parents:
            return False
        alike = [
            x for x in gains if x.target == inflow.target and x.coefficient == inflow.coefficient
        ]
        if inflow.target in parents or len(alike) > 1:
            return any(parents_of(flow) & uninfected for flow in alike)
        return (
            inflows == [inflow]
            and parents <= uninfected.intersection(distances(edges, [inflow.target]))
            and any(flow.source in parents and not flow.target for flow in flows)
        )

    births = list(filter(is_birth, inflows))

    def is_explained(inflow: Flow) -> bool:
        """Say whether an inflow has an explanation other than an error in an equation."""
        _, target, coefficient, monomial = inflow
        parents, rate = parents_of(inflow), min(coefficient, key=len)
        is_depleted = any(depletion(model_terms(model), target, x, rate) for x in parents)
        if is_depleted and target not in distances(edges, uninfected):
            return True  # These are infections of susceptibles who have no compartment.
        if target not in uninfected and parents - uninfected and parents & uninfected:
            # An infection must be lost, unless it is part of a net loss such as −(b − d) SI/K.
            losses = (x for x in flows if x.source == target and x.monomial == monomial)
            lost = sum(amount(x.coefficient, model.parameters) for x in losses)
            return amount(coefficient, model.parameters) < lost
        if not parents or target in parents or inflow in births:
            return True
        if rate and any(divides(x, rate) for birth in births for x in birth.coefficient):
            return True  # a fraction of the births, such as those that are infected
        # Where a compartment reproduces itself, each other parent may have its own birth rate.
        is_renewed = any(x.target == target and target in parents_of(x) for x in births)
        from_same_parent = [x for x in inflows if x.target == target and x.monomial == monomial]
        return is_renewed and len(from_same_parent) == 1

    return [x for x in gains if (_is_mismatched(model, x) if x.source else not is_explained(x))]
