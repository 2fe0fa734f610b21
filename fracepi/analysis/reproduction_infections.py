"""Which terms of a model are new infections, for the next-generation matrix.

Near a state without infection, the infected compartments x obey x′ = (F − V) x. The matrix F holds
the new infections, and V holds every other change. The equations determine only the difference,
so the split is made in two steps.

1. `linear_terms` differentiates every term by each infected compartment, where those are empty.
2. `new_infections` pairs the gains and losses into flows, and decides which flows create an
   infection.

The flows are matched after linearising. A term that cancels there, as m₀ does in the recovery
rate m₀ + (m₁ − m₀)/(1 + I), is therefore never mistaken for a process of its own.

References
----------
P. van den Driessche and J. Watmough, "Reproduction numbers and sub-threshold endemic equilibria
for compartmental models of disease transmission", Mathematical Biosciences 180, 29–48 (2002).
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from ..errors import AnalysisError
from ..model import Model, undelayed
from ..model.flows import Flow, depletion, match_flows
from ..model.stoichiometry import Coefficient
from ..symbolic.terms import (
    ONE,
    Factors,
    Terms,
    add_terms,
    divides,
    expand_terms,
    multiply_factors,
    multiply_terms,
    numerator_names,
    simplify_terms,
    single_factor,
    split_factors,
    symbol_names,
    to_expression,
)
from .derivatives import derivative
from .equilibria_equations import substitute, when_empty


class LinearTerm(NamedTuple):
    """One term, number × rate × monomial, of the derivative of one equation.

    For example, βSI/N in the equation for E has the row E, the column I, the monomial S and the
    rate β/N, and is a contact.

    Attributes
    ----------
    column
        The infected compartment by which the equation is differentiated.
    is_contact
        Whether the original term is proportional to an uninfected compartment.
    monomial
        The factors that depend on the uninfected compartments.
    row
        The compartment whose equation holds the term.
    number, rate
        The numerical coefficient, and the factors that depend only on parameters.
    """

    column: str
    is_contact: bool
    monomial: Factors
    row: str
    number: Any
    rate: Factors

    @property
    def group(self) -> tuple[str, bool, Factors]:
        """What the terms that can be matched into flows with this one have in common."""
        return self.column, self.is_contact, self.monomial


def linear_terms(
    model: Model, equations: Mapping[str, Terms], present: Mapping[str, sympy.Expr]
) -> list[LinearTerm]:
    """Differentiate the equations by each infected compartment, where all of those are empty.

    The infected who are `present` still count in a total such as S + I + R.
    """
    infected = frozenset(model.infected)
    uninfected = set(model.compartments) - infected
    symbols = set(map(sympy.Symbol, model.compartments))
    empty = dict.fromkeys(map(sympy.Symbol, infected), sympy.S.Zero)
    counted = empty | {sympy.Symbol(name): value for name, value in present.items()}

    @functools.cache
    def value(factor: sympy.Expr, power: int) -> Terms:
        if factor.is_Add and symbol_names(factor) & uninfected and symbols.issuperset(factor.args):
            return expand_terms(substitute(factor, counted) ** power)
        return expand_terms(when_empty(factor, infected) ** power)

    @functools.cache
    def gradient(factor: sympy.Expr, power: int) -> dict[str, Terms]:
        return {
            name: expand_terms(derivative(factor**power, sympy.Symbol(name)).xreplace(empty))
            for name in sorted(symbol_names(factor) & infected)
        }

    entries: dict[tuple[str, str, bool], list[tuple[Factors, Any]]] = defaultdict(list)
    for row, terms in equations.items():
        for factors, number in terms.items():
            constant, varying = split_factors(factors, infected)
            is_contact = not uninfected.isdisjoint(numerator_names(factors))
            # This is the product rule. If a factor vanishes, only its own derivative remains.
            for factor in [x for x in varying if not value(*x)][:1] or varying:
                others = (value(*other) for other in varying - {factor})
                rest = functools.reduce(multiply_terms, others, {constant: number})
                for column, partial in gradient(*factor).items():
                    product = multiply_terms(rest, partial)
                    if any(x.is_number and not x.is_finite for f in product for x, _ in f):
                        raise AnalysisError(
                            f"{to_expression({factors: number})} has no derivative by {column} "
                            "when the infected compartments are empty."
                        )
                    entries[row, column, is_contact] += product.items()
    linear = []
    for (row, column, is_contact), items in entries.items():
        for factors, number in simplify_terms(add_terms(items)).items():
            rate, monomial = split_factors(factors, model.initial)
            linear.append(LinearTerm(column, is_contact, monomial, row, number, rate))
    return linear


class _Classifier:
    """The flows of a linearised model, and the tests that tell new infections from other gains.

    Attributes
    ----------
    susceptible
        The uninfected compartments that lose people through contact with the infected.
    demographic_rates
        The rates that act on the uninfected in the absence of infection, such as the birth rate.
    flows
        The flows into which each `LinearTerm.group` is matched.
    """

    def __init__(
        self, model: Model, equations: Mapping[str, Terms], terms: list[LinearTerm]
    ) -> None:
        self.model, self.equations, self.infected = model, equations, set(model.infected)
        self.susceptible = {
            x.row
            for x in terms
            if x.is_contact and x.number < 0 and x.row in (numerator_names(x.monomial) or {x.row})
        } - self.infected
        self.demographic_rates = {
            split_factors(factors, equations)[0]
            for name in equations.keys() - self.infected
            for factors in equations[name]
            if self.infected.isdisjoint(numerator_names(factors))
        }
        groups = defaultdict(list)
        for term in terms:
            groups[term.group].append(term)
        self.flows = {key: self._match(group) for key, group in groups.items()}

    def _match(self, group: list[LinearTerm]) -> list[Flow]:
        """Match the terms of one monomial in one column into flows.

        Births to the uninfected are left out first. Infected births, as in S′ = μN − pμI, then
        appear as a flow pμI from the susceptible to the infected.
        """
        _, is_contact, monomial = group[0].group
        lost = [x.rate for x in group if x.number < 0 and x.row in self.infected]

        def is_birth(gain: LinearTerm) -> bool:
            if gain.row in self.susceptible and gain.rate in self.demographic_rates:
                return not is_contact
            return gain.row not in self.infected and not any(divides(x, gain.rate) for x in lost)

        column = [
            Coefficient(x.row, x.number, x.rate) for x in group if x.number < 0 or not is_birth(x)
        ]
        # The preferred source is uninfected, and the preferred target is infected.
        ranks = self.infected.__contains__, lambda name: name not in self.infected
        return list(match_flows(monomial, column, *ranks, {}, is_contact))

    def source(self, gain: LinearTerm) -> str | None:
        """Give the compartment that loses a gain, or None if no compartment does.

        A gain that only reduces a loss, as pγ does in −(1 − p)γ, has its own row as the source.
        """
        inflows = (flow for flow in self.flows[gain.group] if flow.target == gain.row)
        return next((flow.source for flow in inflows if gain.rate in flow.coefficient), gain.row)

    def depletion(self, gain: LinearTerm) -> Terms:
        """Give the losses that show a gain to be infections of people without a compartment."""
        return depletion(self.equations, gain.row, gain.column, gain.rate)

    def is_new(self, gain: LinearTerm) -> bool:
        """Say whether a gain in an infected compartment is new infections."""
        source, flows = self.source(gain), self.flows[gain.group]
        if gain.is_contact:
            partners = numerator_names(gain.monomial) or self.susceptible
            if source is not None:
                return source in partners
            # A contact that nobody loses is new, unless it belongs to a rate such as (4 − 3H) I.
            is_recovery = gain.row == gain.column and self.susceptible.isdisjoint(partners)
            return not is_recovery and all(flow.source != gain.row for flow in flows)
        if source in self.susceptible or self.depletion(gain):
            return True
        if source is None:
            # A compartment may feed itself, as through infected births. But in the recovery rate
            # γ + (r − γ)/(1 + H), the gain γ/(1 + H) is only a fraction of the plain loss γ.
            plain = self.flows.get((gain.column, False, ONE), []) if gain.monomial else []
            losses = (rate for x in plain if x.source == gain.row for rate in x.coefficient)
            return gain.row == gain.column and not any(divides(x, gain.rate) for x in losses)
        # In the recovery rate (γ − δ) I, the term δI only seems to flow back from the recovered.
        return source not in self.infected and all(flow.target != source for flow in flows)

    def is_part_of(self, term: LinearTerm, gain: LinearTerm) -> bool:
        """Say whether a term belongs to the same rate as a gain that is new infections.

        In (1 − p)βS, the term −pβS belongs because its rate is a multiple of the gain's. In
        (β − q)S, the term −qS belongs because it goes back to the susceptible.
        """
        if term.is_contact and gain.monomial <= term.monomial:
            infected_from = self.susceptible & numerator_names(term.monomial)
            for flow in self.flows[term.group]:
                if flow.target in infected_from and term.rate in flow.coefficient:
                    return True
        rates = [gain.rate, *self.depletion(gain)]
        return (
            gain.is_contact <= term.is_contact
            and numerator_names(gain.monomial) <= numerator_names(term.monomial)
            and any(rate and divides(rate, term.rate) for rate in rates)
        )


def _unmerged(model: Model, term: LinearTerm) -> list[LinearTerm]:
    """Split a term in which a rate of infection and a rate of recovery were added up.

    Expanding 0.5 I(1 − I) − 0.2 I gives 0.3 I − 0.5 I². The rate of infection, 0.5, is recovered
    from the bracket as it was written, and from the loss of I² in the summand that holds it.
    """
    if term.row != term.column or term.is_contact or term.monomial or term.rate:
        return [term]
    linear, infection = single_factor(term.row), 0
    square = multiply_factors(linear, linear)
    for summand in sympy.Add.make_args(undelayed(model.equations[term.row], model)):
        for bracket in map(expand_terms, summand.atoms(sympy.Add)):
            size, slope = bracket.get(ONE, 0), bracket.get(linear, 0)
            # The bracket must count the susceptibles, as 1000 − I and 1 − 0.001 I do.
            if slope < 0 < size and 1 in (size, -slope) and max(map(len, bracket)) == 1:
                terms = expand_terms(summand)
                loss = terms.get(square) or simplify_terms(terms).get(square, 0)
                infection += min(loss, 0) * size / Fraction(slope)
                break
    return [term._replace(number=x) for x in (infection, term.number - infection) if x]


def new_infections(
    model: Model, equations: Mapping[str, Terms], terms: list[LinearTerm]
) -> list[LinearTerm]:
    """Select the linearised terms that make up F.

    A gain is a new infection if it moves people from an uninfected compartment to an infected
    one. So is a contact that nobody loses, and a gain by which a compartment feeds itself.
    Shedding into the environment, and the growth of what is shed, count only if nothing else does.
    """
    classifier = _Classifier(model, equations, terms)
    terms = [x for term in terms if term.row in model.infected for x in _unmerged(model, term)]
    gains = [term for term in terms if term.number > 0]
    new = list(filter(classifier.is_new, gains))
    shed = [x for x in gains if not (x.is_contact or classifier.source(x) or classifier.is_new(x))]
    environment = {x.row for x in shed}
    transmission = [x for x in new if x.is_contact or x.row != x.column or x.row not in environment]
    # The last resort is what enters the first infected compartment.
    entering = [x for x in gains if x.row in (model.infected[0], x.column)]
    chosen = defaultdict(list)
    for gain in transmission or new or [x for x in shed if x in entering] or entering:
        chosen[gain.row, gain.column].append(gain)
    return [
        term
        for term in terms
        if any(term == x or classifier.is_part_of(term, x) for x in chosen[term.row, term.column])
    ]
