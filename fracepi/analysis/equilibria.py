"""The equilibria of a model: in closed form where that is quick, and otherwise numerically.

The disease-free equilibria and the others are found separately, since R0 needs only the first.
"""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy

from ..errors import AnalysisError, FracepiWarning
from ..model import Model, cached, initial_formulas
from ..model.expressions import is_short, value_of
from ..model.population import conserved_total
from ..model.typesetting import latex
from ..names import Named
from ..symbolic.terms import numerator_names, to_expression
from .equilibria_equations import FlowBalance, equilibrium_equations, when_empty
from .equilibria_index import indices_are_inconsistent
from .equilibria_numeric import MAX_ROOTS, SAME_STATE, count_close, linearise, search_equilibria
from .equilibria_symbolic import ClosedForms

_MAX_COMPARTMENTS = 400  # the numerical search takes some seconds at this size
_MAX_CLOSED_FORM = 24  # compartments; an endemic state of more has no closed form worth reading
_BALANCED = 1e-8  # at an equilibrium, inflow and outflow agree to this relative tolerance
_SAME_CLOSED_FORM = 1e-7  # closed forms whose values agree to this are one equilibrium
_SECOND_EFFORT = 8  # times as many starting points, if the first search has missed an equilibrium


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """A state at which every right-hand side is zero. `equilibria` finds them.

    Attributes
    ----------
    state
        Each compartment's value as SymPy: in the parameters, or else as a number.
    values
        The same as floats, at the model's values.
    disease_free
        Whether the model has infected compartments and all are empty.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.equilibria(fe.papers.zhang2022())[0]
    <Disease-free equilibrium: S = 1, E = 0, I = 0, A = 0, R = 0>
    """

    state: Mapping[str, sympy.Expr]
    values: Mapping[str, float]
    disease_free: bool

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.values.items())
        return f"<{'Disease-free equilibrium' if self.disease_free else 'Equilibrium'}: {values}>"

    def _repr_latex_(self) -> str:
        lines = (
            f"{latex(sympy.Symbol(name))} &= {_formula_and_value(self.state[name], value)}"
            for name, value in self.values.items()
        )
        return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def _formula_and_value(expression: sympy.Expr, value: float) -> str:
    """Typeset a value, after its formula if that is short."""
    digits, _, power = f"{value:.6g}".partition("e")
    text = digits + (rf" \times 10^{{{int(power)}}}" if power else "")
    return (
        f"{latex(expression)} = {text}"
        if expression.free_symbols and is_short(expression, 0.7)
        else text
    )


def equilibria(model: Model) -> list[Equilibrium]:
    """Give the equilibria with no negative compartment at the model's values, disease-free first.

    They are in closed form where a bounded amount of algebra finds one. Otherwise they come from
    Newton's method, with a warning if those found cannot be all. Where a total is conserved the
    equilibria form families, and the member with the total of the initial values is given. At the
    disease-free one, everyone who is initially infected or recovered is counted as susceptible.

    Raises
    ------
    AnalysisError
        If a rate depends on time, or the equilibria form a family and `infected` is not given.

    Examples
    --------
    >>> import fracepi as fe
    >>> sis = fe.Model(
    ...     {"S": "gamma*I - beta*S*I/N", "I": "beta*S*I/N - gamma*I"},
    ...     {"beta": 0.5, "gamma": 0.25, "N": 1000}, {"S": 999, "I": 1}, infected=["I"],
    ... )
    >>> fe.equilibria(sis)[1].state
    {'S': N*gamma/beta, 'I': N*(beta - gamma)/beta}
    """
    free, others = find_equilibria(model, True), find_equilibria(model, False)
    if others.is_incomplete:
        warnings.warn(
            "The equilibria found cannot be all, unless some solutions grow without bound: their "
            "indices do not add up to 1. Solve the model from several initial values to look for "
            "more.",
            FracepiWarning,
            stacklevel=2,
        )
    if sum(all(one.values.values()) for one in others.equilibria) >= MAX_ROOTS:
        text = "The model has very many equilibria, as with a periodic rate. Not all may be listed."
        warnings.warn(text, FracepiWarning, stacklevel=2)
    if free.has_family or others.has_family:
        text = "The model has a continuous family of equilibria that no conserved total explains."
        if not model.infected:
            raise AnalysisError(f"{text} Name the infected compartments, with infected=[...].")
        warnings.warn(f"{text} Only the others are listed.", FracepiWarning, stacklevel=2)
    return [*free.equilibria, *others.equilibria]


class SearchResult(NamedTuple):
    """What a search for equilibria found.

    Attributes
    ----------
    equilibria
        The isolated equilibria.
    has_family
        Whether there is also a continuous family of them that no conserved total explains.
    is_incomplete
        Whether the test in `equilibria_index` shows that some were missed.
    """

    equilibria: Sequence[Equilibrium] = ()
    has_family: bool = False
    is_incomplete: bool = False


def find_equilibria(model: Model, disease_free: bool) -> SearchResult:
    """Give the disease-free equilibria or the others, without any warning."""
    used = equilibrium_equations(model).parameters
    if disease_free and not model.infected:
        return SearchResult()
    if not disease_free and len(model.compartments) > _MAX_COMPARTMENTS:
        raise AnalysisError(f"Endemic states are sought in up to {_MAX_COMPARTMENTS} compartments.")
    # A scan over a delay or an order reuses one search. A parameter such as N may name a total.
    values = (x for name, x in model.parameters.items() if name in used or name[0] == "N")
    key = disease_free, *values, *model.initial.values(), *initial_formulas(model).items()
    return cached(model, "equilibria", key, lambda: _find(model, disease_free))


def _find(model: Model, disease_free: bool) -> SearchResult:
    """Try for closed forms, and search numerically unless they are certain to be all."""
    balance = FlowBalance(model, disease_free)
    if disease_free and len(balance.weights):
        check_infected(model)  # or the totals would leave out some who carry the infection
    found: list[Equilibrium] = []
    has_family = is_incomplete = False
    if not _add_closed_forms(balance, found):
        free = SearchResult() if disease_free else find_equilibria(model, True)
        for effort in (1, _SECOND_EFFORT):
            roots, has_family = search_equilibria(balance, effort)
            for root in roots:
                numbers = [sympy.Float(x) if x else sympy.S.Zero for x in root]
                _add(balance, found, numbers, SAME_STATE)
            states = [equilibrium.values for equilibrium in (*free.equilibria, *found)]
            is_incomplete = (
                bool(free.equilibria or not model.infected)
                and not (has_family or free.has_family)
                and indices_are_inconsistent(balance, states)
            )
            if not is_incomplete:
                break
    found.sort(key=lambda e: (sum(e.values[name] for name in model.infected), *e.values.values()))
    return SearchResult(tuple(found), has_family, is_incomplete)


def _add_closed_forms(balance: FlowBalance, found: list[Equilibrium]) -> bool:
    """Add the equilibria that have a closed form, and say whether they are certain to be all."""
    model, equations = balance.model, balance.equations
    totals = dict(conserved_total(model, row, balance.members) for row in balance.weights)
    unknowns = list(map(sympy.Symbol, equations.names))
    if len(totals) == len(unknowns):  # every compartment is constant
        _add(balance, found, totals.values())
        return True
    if any(balance.infected) and len(unknowns) > _MAX_CLOSED_FORM:
        return False

    def solve(absent: frozenset[str]) -> ClosedForms:
        rates = [when_empty(to_expression(terms), absent) for terms in equations.rates.values()]
        rates += [total - value for total, value in totals.items()]
        return ClosedForms(rates, unknowns, list(itertools.compress(unknowns, balance.infected)))

    # General formulas come first. They assume that no parameter is 0, so may not be all. The
    # second attempt leaves the parameters that are 0 out of the equations.
    zeros = frozenset(name for name in equations.parameters if not model.parameters[name])
    for absent in (frozenset(), zeros):
        key = balance.disease_free, absent, *totals.items()
        closed = cached(model, "closed forms", key, functools.partial(solve, absent))
        are_accurate = [_add(balance, found, map(x.get, unknowns)) for x in closed.solutions]
        if all(are_accurate) and closed.is_complete(model.parameters):
            return True
    return False


def _add(
    balance: FlowBalance,
    found: list[Equilibrium],
    formulas: Iterable[sympy.Expr],
    tolerance: float = _SAME_CLOSED_FORM,
) -> bool:
    """Add a solution to `found` if it is feasible and new. Give False if it fails the equations."""
    model = balance.model
    state = dict.fromkeys(model.compartments, sympy.S.Zero)
    state.update(zip(balance.equations.names, formulas, strict=True))
    # Adding 0 turns -0.0 into 0.0.
    values = {name: value_of(x, model.parameters) + 0.0 for name, x in state.items()}
    point = np.array(list(values.values()))
    known = (list(equilibrium.values.values()) for equilibrium in found)
    is_feasible = all(point >= 0) and not balance.lacks_infection(point)
    if not is_feasible or count_close(point, known, tolerance):
        return True
    if not is_equilibrium(model, values, keeps_totals=not balance.disease_free):
        return False
    found.append(Equilibrium(Named(state), Named(values), balance.disease_free))
    return True


def is_equilibrium(
    model: Model,
    state: Mapping[str, float],
    tolerance: float = _BALANCED,
    keeps_totals: bool = False,
) -> bool:
    """Say whether each compartment's inflow equals its outflow.

    With `keeps_totals`, each conserved total must also have its initial value.
    """
    point = np.array([state[name] for name in model.compartments])
    # `linearise` needs a derivative only as a scale, so one arbitrary direction is enough.
    direction = np.cos(range(len(point)))
    (residuals,), _ = linearise(
        lambda x: FlowBalance(model).flows(point * np.exp(x * direction)), np.zeros((1, 1))
    )
    return all(abs(residuals if keeps_totals else residuals[: len(point)]) <= 2 * tolerance)


def check_infected(model: Model) -> None:
    """Refuse a model whose infected compartments, when all are empty, are filled by others."""
    balance = FlowBalance(model)
    equations, names, infected = balance.equations, model.compartments, balance.infected
    probe = np.where(infected, 0, np.linspace(0.1, 0.2, len(names)))
    terms = equations.evaluate_terms(probe[None], model.parameters)
    gains = balance.matrix * np.where(np.isfinite(terms), terms, 0).T
    fills = infected & (gains.sum(axis=1) > 1e-12 * abs(gains).sum(axis=1))
    for row, column in np.argwhere(fills[:, None] & (gains > 0)):
        used = numerator_names(equations.terms[column]).difference(model.infected)
        if sources := [k for k, name in enumerate(names) if name in used]:
            # Of S and A in beta*S*A, the carrier is the one that does not lose the term.
            source = names[max(sources, key=lambda k: gains[k, column] >= 0)]
            raise AnalysisError(
                f"{names[row]} gains through {source} even when every infected compartment is "
                f"empty. If {source} carries the infection, as a latent, relapsing or "
                "environmental stage does, add it to infected=[...]. If the infection comes from "
                "outside, set that rate to 0."
            )
