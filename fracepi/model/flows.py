"""The flows between compartments, inferred from a model's equations.

The diagram, the populations, the next-generation matrix and the report all take their flows from
`match_flows`. It works on one column of the stoichiometric matrix at a time, that is, on the
coefficients with which one monomial enters the equations. For example, in

    E' = −σE − μE,    I' = pσE,    A' = (1 − p)σE,    B' = ξE

the monomial E has the losses σ and μ. The gains pσ and (1 − p)σ are fractions of σ, so they are
flows from E to I and from E to A. Nobody gains μ, so it is an outflow. Nobody loses ξ, so it is
an inflow, such as births or the shedding of bacteria.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import sympy
from sympy.utilities.iterables import connected_components

from ..errors import InputError
from ..symbolic.algebra import factorised
from ..symbolic.terms import (
    Factors,
    Terms,
    add_terms,
    divides,
    expand_terms,
    factor_names,
    multiply_factors,
    numerator_names,
    single_factor,
    to_expression,
)
from .arguments import DeclaredFlow
from .expressions import names_in
from .model import Model, cached, structure
from .stoichiometry import Coefficient, Stoichiometry, model_stoichiometry, stoichiometry

#: The value of a factor that is zero, unknown or varies in time. It keeps 1 − p − q positive.
_TYPICAL_FACTOR = 0.1
_AMOUNT_ROUNDING = 1e-9  # a gain that exceeds a loss by this relative amount still equals it


class Flow(NamedTuple):
    """A flow at the rate coefficient × monomial. A source or target of None is the outside.

    The coefficient is free of the compartments, and the monomial holds them: βSI/N has the
    coefficient β/N and the monomial SI.
    """

    source: str | None
    target: str | None
    coefficient: Terms
    monomial: Factors

    def rate(self) -> sympy.Expr:
        """Give the flow's rate as SymPy."""
        return to_expression({f | self.monomial: n for f, n in self.coefficient.items()})


def amount(coefficient: Terms, values: Mapping[str, float]) -> float:
    """Give the size of a coefficient, by which a gain is compared with a loss."""

    def size(factor: tuple[sympy.Expr, int]) -> float:
        value = Coefficient("", 1, frozenset({factor})).value(values)
        return value if abs(value) > 0 else _TYPICAL_FACTOR

    return sum(math.prod(map(size, rate), start=n) for rate, n in coefficient.items())


def _rate_groups(
    terms: Terms, rates: Collection[Factors], is_contact: bool, sign: int
) -> list[list[Factors]]:
    """Group `rates` around the base rates of one compartment's `terms` that have this sign.

    A base rate is one that is not a fraction of another: in −σ + pσ it is σ. A group holds a base
    rate and its fractions. Base rates that have a fraction in common form one group. For example,
    the loss h + (1 − h)γ must be matched as a whole, because hγ is a fraction of both h and γ.
    """

    def is_fraction(rate: Factors, base: Factors) -> bool:
        # A contact with no parameter, as in −SI, is the base of every rate.
        return divides(base, rate) or (is_contact and not base)

    bases = [
        base
        for base, number in terms.items()
        if number * sign > 0 and not any(is_fraction(base, x) for x in terms.keys() - {base})
    ]
    edges = [(base, rate) for base in bases for rate in rates if is_fraction(rate, base)]
    return connected_components((list(dict.fromkeys(rate for _, rate in edges)), edges))


def _take(terms: Terms, rates: Iterable[Factors]) -> Terms:
    """Remove the terms that have these rates, and give them."""
    return {rate: terms.pop(rate) for rate in rates if rate in terms}


def _minus(left: Terms, right: Terms) -> Terms:
    return add_terms([*left.items(), *((rate, -number) for rate, number in right.items())])


def match_flows(
    monomial: Factors,
    column: Iterable[Coefficient],
    source_rank: Callable[[str], Any],
    target_rank: Callable[[str], Any],
    values: Mapping[str, float],
    is_contact: bool,
) -> Iterator[Flow]:
    """Split the coefficients of one monomial into flows that add up to them exactly.

    Each loss goes to the compartments that gain a fraction of it, for as long as any of it is
    left. What remains of a loss is an outflow, and a gain that no loss covers is an inflow.

    Parameters
    ----------
    monomial, column
        The monomial, and its coefficients in the equations.
    source_rank, target_rank
        Sort keys for the compartments. Where there is a choice, the lowest rank is matched first.
    values
        The parameter values at which gains are compared with losses.
    is_contact
        Whether the monomial describes a meeting of two compartments.
    """
    unmatched: dict[str, Terms] = defaultdict(dict)
    for name, number, rate in column:
        unmatched[name][rate] = number
    all_rates = [rate for terms in unmatched.values() for rate in terms]
    for source in sorted(unmatched, key=source_rank):
        for rates in _rate_groups(unmatched[source], all_rates, is_contact, -1):
            loss = _minus({}, _take(unmatched[source], rates))
            changes = {x: change for x in unmatched if (change := _take(unmatched[x], rates))}
            sizes = {name: amount(change, values) for name, change in changes.items()}
            # Sources of equal rank may feed one target together, as two strains feed co-infection.
            pooled = -sum(
                x for n, x in sizes.items() if x < 0 and source_rank(n) == source_rank(source)
            )
            left = amount(loss, values) * (1 + _AMOUNT_ROUNDING)
            for target in sorted(sizes, key=lambda name: (target_rank(name), -sizes[name])):
                moved = {}
                if loss and 0 <= sizes[target] <= left + pooled:
                    moved = changes[target] if sizes[target] <= left else loss
                    yield Flow(source, target, moved, monomial)
                    loss = _minus(loss, moved)
                    left -= sizes[target]
                unmatched[target] |= _minus(changes[target], moved)
            if loss:
                yield Flow(source, None, loss, monomial)
    for target, terms in unmatched.items():
        for rates in _rate_groups(terms, terms, is_contact, 1):
            yield Flow(None, target, _take(terms, rates), monomial)


def _flows(matrix: Stoichiometry, model: Model) -> Iterator[Flow]:
    """Match every column of the matrix, with the ranks that make the flows those of people.

    A susceptible compartment is the first choice as a source: when a virus is used up in infecting
    a cell, it is the cell that moves. Next comes a compartment on which the rate depends. The last
    choices as a target are a cumulative count, and before it an infected compartment that passes
    nothing on, such as bacteria in water.
    """
    infected = set(model.infected)
    susceptible, passing_on = set(), set()
    for monomial, column in matrix.items():
        names = numerator_names(monomial)
        for name, number, _ in column:
            if number < 0 and name in names - infected and names & infected:
                susceptible.add(name)
            elif number > 0 and name not in names and len(names) == 1:
                passing_on |= names
    used = set().union(*map(factor_names, matrix))

    def target_rank(name: str) -> tuple[bool, bool]:
        is_cumulative = name not in used and name[0] not in "Rr"  # R is for the recovered
        return is_cumulative, name in infected and name not in passing_on

    for monomial, column in matrix.items():
        names = numerator_names(monomial)
        ranks = {x.name: (x.name not in susceptible, x.name not in names) for x in column}
        yield from match_flows(
            monomial, column, ranks.__getitem__, target_rank, model.parameters, len(monomial) > 1
        )


def inferred_flows(model: Model) -> list[Flow]:
    """Give the flows that a model's equations imply, with the delays ignored."""
    key = tuple(model.parameters.values())
    return cached(model, "flows", key, lambda: list(_flows(model_stoichiometry(model), model)))


def depletion(equations: Mapping[str, Terms], target: Any, infector: str, rate: Factors) -> Terms:
    """Give the losses that show an inflow to be infections of people without a compartment.

    In E′ = βI(1 − E − I), the susceptibles are written as 1 − E − I. The inflow βI then comes with
    the loss βEI, which the infector I does not gain. The result is the coefficient −β of that loss.
    """
    product = multiply_factors(single_factor(target), single_factor(infector))
    gained = equations[infector] if infector != target else {}
    losses = {}
    for factors, number in equations[target].items():
        if product <= factors and number < 0 and factors not in gained:
            rest = factors - product  # It may hold 1/N, where N is a compartment.
            if divides(frozenset(factor for factor in rest if factor[1] > 0), rate):
                losses[rest] = number
    return losses


def written_flows(model: Model) -> list[DeclaredFlow]:
    """Give one flow for each source and target, with rates in the form that the user wrote.

    Definitions stay as names, and delays are kept. These are the arrows of the diagram.
    """
    flows: Iterable[DeclaredFlow]
    equations, flows, _ = structure(model).as_written()
    if not flows:
        matrix = _written_stoichiometry(equations)
        _check_unambiguous(matrix, model.infected)
        flows = [
            (flow.source, flow.target, _compact(flow.rate())) for flow in _flows(matrix, model)
        ]
    rates: dict[Any, sympy.Expr] = defaultdict(int)
    for source, target, rate in flows:
        rates[source, target] += rate
    return [
        (*ends, rate if model.flows else _compact(rate).replace(sympy.UnevaluatedExpr, lambda x: x))
        for ends, rate in rates.items()
    ]


def _written_stoichiometry(equations: Mapping[str, sympy.Expr]) -> Stoichiometry:
    """Give the matrix, keeping whole each denominator and each difference that is one quantity.

    A difference such as β − q is one quantity if several equations hold it. But 1 − p is expanded,
    so that it can be matched with p.
    """
    uses = Counter(bracket for rate in equations.values() for bracket in rate.atoms(sympy.Add))
    whole = {
        bracket: sympy.UnevaluatedExpr(bracket)
        for bracket, count in uses.items()
        if count > 1 and len({term.could_extract_minus_sign() for term in bracket.args}) > 1
        if bracket not in equations.values()
        if not bracket.as_coeff_Add()[0] or names_in(bracket) & equations.keys()
    }
    for power in sympy.Tuple(*equations.values()).atoms(sympy.Pow):
        if power.base.is_Add and power.exp.is_negative:
            whole[power] = sympy.UnevaluatedExpr(power.base) ** power.exp
    return stoichiometry({x: expand_terms(rate.xreplace(whole)) for x, rate in equations.items()})


def _check_unambiguous(matrix: Stoichiometry, infected: Collection[str]) -> None:
    """Refuse a gain that could equally well be the loss of either of two compartments."""
    for monomial, column in matrix.items():
        candidates = numerator_names(monomial).difference(infected)
        for name, number, rate in column:
            losers = [x for x in sorted(candidates) if Coefficient(x, -number, rate) in column]
            if number > 0 and len(losers) > 1:
                raise InputError(
                    f"The flows cannot be inferred from the equations: the term "
                    f"{to_expression({rate | monomial: number})} that {name} gains could come from "
                    f"{' or from '.join(losers)}. Write the model with Model.from_flows."
                )


def _compact(rate: sympy.Expr) -> sympy.Expr:
    """Take the common factors out of a rate, or factorise it fully if that is shorter."""
    terms = [set(sympy.Mul.make_args(term)) for term in sympy.Add.make_args(rate)]
    common = set.intersection(*terms)
    plain = sympy.Mul(*common, sympy.Add(*(sympy.Mul(*(term - common)) for term in terms)))
    return min(plain, factorised(rate), key=lambda form: form.count(sympy.Symbol))
