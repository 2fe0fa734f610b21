"""The equations f(x) = 0 that an equilibrium satisfies, and the totals that they conserve.

With its brackets multiplied out, each right-hand side is a sum of coefficients, which depend only
on the parameters, times terms in the state such as S·I or S·exp(−I). So f(x) = C φ(x), for a
matrix C and a vector of terms φ. Delays play no part, since the state is constant.

The positive summands of an equation are the compartment's inflow, and the negative ones are its
outflow. At an equilibrium the two are equal.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy.codegen.cfunctions import expm1, log1p

from ..errors import AnalysisError
from ..model import Model, cached, check_model
from ..model.expressions import TIME, names_in
from ..model.population import disease_free_members
from ..model.stoichiometry import model_stoichiometry, model_terms, stoichiometry
from ..model.vectorising import vectorised
from ..symbolic.terms import (
    Terms,
    add_terms,
    equation_terms,
    expand_terms,
    factor_names,
    to_expression,
)

_DEPENDENT = 1e-12  # equations that are this close to linear dependence conserve a total
_NO_INFECTION = 1e-14  # an infected fraction below this is rounding error
_WHOLE = 1e-8  # the weight of a compartment in a total is rounded if this close to a whole number
_MAX_BLOCK = 400_000  # summands evaluated at once; more would not fit in the processor's cache


def check_autonomous(model: Model) -> None:
    """Refuse a model whose rates depend on time."""
    check_model(model)

    def check() -> None:
        for name, terms in model_terms(model).items():
            if any(TIME.name in factor_names(factors) for factors in terms):
                tables = sorted(names_in(model.equations[name]) & set(model.tables))
                cause = f"the table {tables[0]!r}" if tables else "the time t"
                raise AnalysisError(
                    f"The equation for {name} depends on {cause}. Equilibria, R0 and stability "
                    "need rates that are constant in time: analyse the model with a parameter in "
                    "that place. (A seasonal model's threshold is not, in general, that of its "
                    "mean rates.)"
                )

    cached(model, "autonomous", None, check)


def substitute(expression: Any, values: Mapping[sympy.Expr, sympy.Expr]) -> Any:
    """Substitute values for symbols. A power such as I^p is taken to be 0 where I is 0."""
    result = expression.xreplace(values)
    return result.xreplace({p: sympy.S.Zero for p in result.atoms(sympy.Pow) if p.base == 0})


def when_empty(factor: sympy.Expr, names: frozenset[str]) -> sympy.Expr:
    """Give an expression's value when the named compartments are empty."""
    return substitute(factor, {x: sympy.S.Zero for x in factor.free_symbols if x.name in names})


class EquilibriumEquations:
    """The part of f(x) = C φ(x) that does not depend on the parameters' values.

    Attributes
    ----------
    rates
        The terms of each compartment's right-hand side.
    names
        The compartments, in the order of the equations.
    parameters
        The names of the parameters that appear.
    terms
        The factors of each term of φ.
    summands
        The coefficient of each summand of f. Like terms, such as βI and −γI, are separate summands.
    rows, columns
        The equation and the term to which each summand belongs.
    """

    def __init__(self, rates: Mapping[str, Terms]) -> None:
        from scipy.sparse import csr_array

        by_term = stoichiometry(rates)
        self.rates, self.names, self.terms = rates, list(rates), list(by_term)
        used = (factor for terms in rates.values() for term in terms for factor in term)
        self.parameters = sorted(factor_names(used) - rates.keys())
        self.summands = list(itertools.chain(*by_term.values()))
        self.rows: Any = [self.names.index(summand.name) for summand in self.summands]
        self.columns = np.array([k for k, term in enumerate(by_term) for _ in by_term[term]], int)
        #: Multiplying by this matrix adds up the summands of each equation.
        self.incidence = csr_array(np.equal.outer(range(len(rates)), self.rows), dtype=float)

        # Code is generated only for the distinct factors, since a large model has thousands of
        # terms. Each column of `_factors_of` lists a term's factors, padded with the last index.
        factors = {x: k for k, x in enumerate(sorted(set().union(*self.terms), key=str))}
        self._arguments = list(factor_names(factors) - rates.keys())
        self._evaluate_factors = vectorised(
            [_with_log1p(base) ** power for base, power in factors],
            list(map(sympy.Symbol, self.names + self._arguments)),
        )
        self._factors_of = np.full((max(map(len, self.terms), default=0), len(self.terms)), -1)
        for column, term in enumerate(self.terms):
            self._factors_of[: len(term), column] = sorted(factors[factor] for factor in term)

    @np.errstate(all="ignore")
    def evaluate_terms(self, states: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        """Give φ, with a column for each row of `states`. An undefined term is NaN."""
        arguments = np.array([values[name] for name in self._arguments])
        factors = self._evaluate_factors(*states.T, *arguments)
        padded = np.ones((len(factors) + 1, len(states)))
        for k, factor in enumerate(factors):
            padded[k] = factor
        return padded[self._factors_of].prod(axis=0)


def equilibrium_equations(model: Model, disease_free: bool = False) -> EquilibriumEquations:
    """Give the equations of all compartments, or of the uninfected when the infected are empty."""
    check_autonomous(model)
    empty = frozenset(model.infected if disease_free else ())

    def make() -> EquilibriumEquations:
        if not empty:
            return EquilibriumEquations(_with_expm1(model))
        factor = functools.cache(lambda base, power: when_empty(base, empty) ** power)
        rates = {
            name: to_expression(terms, factor)
            for name, terms in model_terms(model).items()
            if name not in empty
        }
        if any(rate.has(sympy.nan, sympy.zoo) for rate in rates.values()):
            raise AnalysisError("A rate is undefined when the infected compartments are empty.")
        return EquilibriumEquations(equation_terms(rates))

    return cached(model, "equilibrium equations", empty, make)


def _with_expm1(model: Model) -> dict[str, Terms]:
    """Give the model's terms, with exp(u) written as 1 + expm1(u) if that cancels some of them.

    Otherwise an incidence such as S(1 − exp(−βI)) loses all its digits as I tends to 0, which is
    where an endemic branch meets the disease-free one. A power such as (1 − p)^I is written as an
    exponential first. Any exponential that cancels nothing is more accurate as it is.
    """
    equations = model_terms(model)
    factors = {factor for term in model_stoichiometry(model) for factor, _ in term}
    exponentials = {
        x for x in factors if x.func is sympy.exp or (x.is_Pow and _is_one_plus(x.base))
    }
    shifted = {}
    for terms in equations.values():
        for factor in exponentials.intersection(x for term in terms for x, _ in term):
            if _cancels_at_one(factor, terms):
                base, exponent = factor.as_base_exp()
                shifted[factor] = 1 + expm1(exponent * _with_log1p(sympy.log(base)))
    if not shifted:
        return equations
    rewritten = {x: expand_terms(to_expression(t).xreplace(shifted)) for x, t in equations.items()}
    return min(equations, rewritten, key=lambda form: sum(map(len, form.values())))


def _cancels_at_one(factor: sympy.Expr, terms: Terms) -> bool:
    """Say whether some of the terms cancel where a factor is 1, as in S − S·exp(−I)."""
    at_one = [(frozenset(x for x in term if x[0] != factor), terms[term]) for term in terms]
    return len(add_terms(at_one)) < len(dict(at_one))


def _is_one_plus(expression: sympy.Expr) -> bool:
    """Say whether an expression is written as 1 + u."""
    return expression.as_coeff_Add()[0] == 1


def _with_log1p(factor: sympy.Expr) -> sympy.Expr:
    """Write log(1 + u) as log1p(u), which keeps its digits as u tends to 0."""
    if factor.func is sympy.log and _is_one_plus(factor.args[0]):
        return log1p(factor.args[0] - 1)
    return factor


class FlowBalance:
    """The equilibrium equations at a model's values, and an equation for each conserved total.

    Attributes
    ----------
    equations
        As `equilibrium_equations` gives them.
    infected
        Whether each compartment of the equations is infected.
    coefficients, matrix
        The coefficient of each summand, and the matrix C in which like terms are added up.
    weights
        A row w for each total w·x that is conserved.
    members
        For each compartment, those whose initial values count as its own. At the disease-free
        state of a closed population, the infected and the recovered count as susceptible.
    initial, totals
        The sums of those initial values, and the value of each conserved total.
    """

    def __init__(self, model: Model, disease_free: bool = False) -> None:
        self.model, self.disease_free = model, disease_free
        self.equations = equations = equilibrium_equations(model, disease_free)
        self.infected = [name in model.infected for name in equations.names]
        self.coefficients = np.array([x.value(model.parameters) for x in equations.summands])
        for k in np.flatnonzero(~np.isfinite(self.coefficients)):
            rate = to_expression({equations.summands[k].rate: equations.summands[k].number})
            raise AnalysisError(f"The rate {rate} is not a finite number at the model's values.")

        self.matrix = np.zeros((len(equations.names), len(equations.terms)))
        np.add.at(self.matrix, (equations.rows, equations.columns), self.coefficients)
        # Like terms may cancel, so a column's scale is that of its summands.
        scales = np.bincount(equations.columns, abs(self.coefficients))
        self.weights = _left_null_space(self.matrix / np.where(scales, scales, 1))
        members = disease_free_members(model) if disease_free and len(self.weights) else {}
        self.members = {name: members.get(name, [name]) for name in equations.names}
        self.initial = np.array([sum(model.initial[x] for x in m) for m in self.members.values()])
        self.totals = self.weights @ self.initial

    def lacks_infection(self, state: np.ndarray) -> bool:
        """Say whether the equations have infected compartments, and all are empty in a state."""
        return any(self.infected) and state[self.infected].max() <= _NO_INFECTION * state.max()

    def summands(self, states: np.ndarray) -> np.ndarray:
        """Give the summands of f, with a column for each row of `states`."""
        terms = self.equations.evaluate_terms(states, self.model.parameters)
        summands = terms[self.equations.columns]
        summands[self.coefficients == 0] = 0  # even where the term is undefined
        summands *= self.coefficients[:, None]
        return summands

    def flows(self, states: np.ndarray) -> np.ndarray:
        """Give the inflows and the outflows, as an array indexed by side, state and equation.

        The equation w·x = total of each conserved total comes last, and is split by sign likewise.
        Many states are taken in blocks, which is four times as fast at 256 compartments.
        """
        if len(states[1:]) * len(self.coefficients) > _MAX_BLOCK:
            return np.hstack([self.flows(half) for half in np.array_split(states, 2)])
        summands, sides = self.summands(states), []
        for part in (np.maximum, np.minimum):  # the positive part, and then the negative
            rates = self.equations.incidence @ part(summands, 0)
            totals = states @ part(self.weights.T, 0) + part(-self.totals, 0)
            sides.append(np.hstack([rates.T, totals]))
        return np.abs(sides)


def _left_null_space(matrix: np.ndarray) -> np.ndarray:
    """Give a basis of the rows w with w @ matrix = 0, in reduced row echelon form.

    In that form, separate populations have separate totals.
    """
    distinct = {column.tobytes(): column for column in matrix.T}
    padded = np.column_stack([*distinct.values(), np.zeros((len(matrix), len(matrix)))])
    left, singular, _ = np.linalg.svd(padded, full_matrices=False)
    rows: Any = left.T[singular <= _DEPENDENT]
    for k in range(len(rows)):
        column = np.argmax(abs(rows[k:]).max(axis=0) > 10 * _WHOLE)
        largest = k + abs(rows[k:, column]).argmax()
        rows[[k, largest]] = rows[[largest, k]]
        pivot_row = rows[k] / rows[k, column]
        rows -= np.outer(rows[:, column], pivot_row)
        rows[k] = pivot_row
    return np.where(abs(rows - rows.round()) < _WHOLE, rows.round(), rows)
