"""The basic reproduction number, by the next-generation matrix.

Near the disease-free state the infected compartments x obey x′ = (F − V) x, where F holds the new
infections and V every other change. Then R0 = ρ(F V⁻¹), the spectral radius, and the state is
unstable to infection exactly when R0 > 1. The theorem assumes that F is non-negative, that V is a
non-singular M-matrix, and that the disease-free state is stable in the absence of infection.

References
----------
P. van den Driessche and J. Watmough, "Reproduction numbers and sub-threshold endemic equilibria
for compartmental models of disease transmission", Mathematical Biosciences 180, 29–48 (2002).
"""

from __future__ import annotations

import functools
import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..errors import AnalysisError, FracepiWarning
from ..model import Model, cached, undelayed
from ..model.expressions import value_of, with_decimals
from ..model.population import initial_total
from ..model.stoichiometry import model_terms
from ..symbolic.terms import Terms, add_terms, equation_terms, to_expression
from .derivatives import LocalBranches, local_branches, summed_jacobian, with_branches
from .equilibria import check_infected
from .equilibria_equations import check_autonomous, substitute
from .equilibria_selection import resolve_equilibrium
from .jacobians import shorter_form
from .reproduction_infections import linear_terms, new_infections
from .reproduction_radius import (
    SpectralRadius,
    eigenvalue_moduli,
    spectral_radius,
)

_ENTRY_ROUNDING = 1e-12  # relative to the largest entry of a matrix
_ZERO_GROWTH_RATE = 1e-9  # relative to the largest entry of the Jacobian; a conserved total gives 0
_MAX_SIMPLIFIED = 200  # entries of F and V that are not zero; nobody reads a larger matrix
_OVERRIDE = "You can say which terms are new infections, with Model(..., new_infections={...})."
_State = Mapping[str, sympy.Expr]
_F, _V = 0, 1  # the positions of the two matrices in the array that stacks them
_Entries = dict[tuple[int, int, int], Terms]  # by matrix, row and column


class NextGeneration(NamedTuple):
    """New infections F and all other changes V, in the order of ``model.infected``."""

    F: sympy.Matrix
    V: sympy.Matrix


def _split_jacobian(model: Model, branches: LocalBranches, present: _State) -> _Entries:
    """Give F and V in terms of the uninfected compartments."""

    def local_terms(rates: Mapping[str, sympy.Expr]) -> dict[str, Terms]:
        return equation_terms(
            {x: undelayed(with_branches(rate, branches), model) for x, rate in rates.items()}
        )

    equations = local_terms(model.equations) if branches else model_terms(model)
    terms = linear_terms(model, equations, present)
    if model.new_infections:
        new = linear_terms(model, local_terms(model.new_infections), present)
    else:
        new = new_infections(model, equations, terms)
        if not new and any(term.number > 0 for term in terms if term.row in model.infected):
            raise AnalysisError(f"No term of the equations looks like a new infection. {_OVERRIDE}")
    index, entries = {name: k for k, name in enumerate(model.infected)}, defaultdict(list)
    # F is the new infections, and V is F less the Jacobian.
    for matrix, sign, part in (_F, 1, new), (_V, 1, new), (_V, -1, terms):
        for x in part:
            if x.row in index:
                place = matrix, index[x.row], index[x.column]
                entries[place].append((x.monomial | x.rate, sign * x.number))
    return {place: add_terms(items) for place, items in entries.items()}


def _substituted(entries: _Entries, state: _State, size: int) -> np.ndarray:
    """Give F and V at a state, stacked in an array of SymPy expressions."""
    values = {sympy.Symbol(name): value for name, value in state.items()}
    power = functools.cache(lambda factor, exponent: substitute(factor, values) ** exponent)
    matrices = np.full((2, size, size), sympy.S.Zero)
    for place, terms in entries.items():
        matrices[place] = to_expression(terms, power)
    if np.count_nonzero(matrices) <= _MAX_SIMPLIFIED:
        for place in entries:  # S/N leaves 1.0 at a state that was found numerically.
            matrices[place] = shorter_form(matrices[place].xreplace({sympy.Float(1): sympy.S.One}))
    return matrices


def check_reproduction(model: Model) -> None:
    """Refuse a model that has no R0 at any state."""
    check_autonomous(model)
    if not model.infected:
        raise AnalysisError("R0 needs the infected compartments: give the model infected=[...].")
    check_infected(model)


def check_stable_without_infection(model: Model, state: Mapping[str, float]) -> None:
    """Refuse a disease-free state that the population leaves even when nobody is infected.

    The test is for a real positive eigenvalue, which is unstable at every fractional order.
    """
    uninfected = ~np.isin(model.compartments, model.infected)
    jacobian = summed_jacobian(model, state)
    rates = np.linalg.eigvals(jacobian[uninfected][:, uninfected])
    if any((rates.real > _ZERO_GROWTH_RATE * abs(jacobian).max()) & (rates.imag == 0)):
        raise AnalysisError(
            "The population moves away from the disease-free state even without infection, as a "
            "growing population moves away from extinction. R0 at that state is therefore not the "
            "threshold for an outbreak. For R0 at the initial values, call "
            "fe.reproduction_number(model, at='initial')."
        )


class InfectedSubsystem:
    """The matrices F and V of the infected compartments, at the state that `at` names.

    Attributes
    ----------
    state
        Each compartment's value, as SymPy.
    matrices, numbers
        F and V stacked in one array, as SymPy and at the model's values.
    """

    def __init__(self, model: Model, at: Any = None) -> None:
        check_reproduction(model)
        self.model, at = model, "disease-free" if at is None else at
        keyword = at if isinstance(at, str) else None
        if keyword == "initial":
            self.state: _State = {x: initial_total(model, {x: 1}) for x in model.compartments}
            values = model.initial
        else:
            self.state, values = resolve_equilibrium(model, at)
        self._branches = local_branches(model, {**values, **dict.fromkeys(model.infected, 0.0)})
        self.matrices = self._matrices_at(self.state)
        self.numbers = np.zeros(self.matrices.shape)
        nonzero = self.matrices.nonzero()
        self.numbers[nonzero] = [value_of(x, model.parameters) for x in self.matrices[nonzero]]
        self._check_hypotheses()
        if keyword == "disease-free":
            check_stable_without_infection(model, values)

    def _matrices_at(self, state: _State) -> np.ndarray:
        """Give F and V, with `state` substituted for the compartments."""
        model, branches = self.model, self._branches
        present = {name: state[name] for name in model.infected if state[name] != 0}
        key = branches, *present.items()
        entries = cached(model, "F, V", key, lambda: _split_jacobian(model, branches, present))
        key, size = (branches, *state.items()), len(model.infected)
        return cached(model, "F, V at a state", key, lambda: _substituted(entries, state, size))

    def radius(self, state: _State) -> sympy.Expr:
        """Give R0, with `state` substituted for the compartments."""
        matrices, key = self._matrices_at(state), (self._branches, *state.items())
        return cached(self.model, "R0", key, lambda: spectral_radius(matrices, self.numbers))

    def abbreviated_radius(self) -> tuple[sympy.Expr, dict[sympy.Symbol, str]]:
        """Give R0 with a symbol such as S_0 for each value, and the compartment of each symbol."""
        taken = {*self.model.parameters, *self.model.compartments, "R_0"}
        state, compartments = dict(self.state), {}
        for name, value in self.state.items():
            if not (value.is_Symbol or value in (0, 1)):
                label = f"{name}0" if "_" in name else f"{name}_0"
                while label in taken:
                    label += "0"
                taken.add(label)
                state[name] = sympy.Symbol(label)
                compartments[state[name]] = name
        return self.radius(state), compartments

    def _check_hypotheses(self) -> None:
        """Refuse matrices F and V for which the spectral radius is not the threshold."""
        (F, V), infected = self.numbers, self.model.infected
        if len(undefined := np.argwhere(np.isnan(F - V))):
            row, column = undefined[0]
            raise AnalysisError(
                f"The equation for {infected[row]} has no finite derivative by {infected[column]} "
                "at this state, so R0 is undefined there."
            )
        for matrix, what in (F, "new infections in"), (np.diag(V.diagonal()) - V, "transfers into"):
            if len(negative := np.argwhere(matrix < -_ENTRY_ROUNDING * abs(matrix).max())):
                row, column = negative[0]
                raise AnalysisError(
                    f"The {what} {infected[row]} fall as {infected[column]} rises, so the "
                    f"next-generation method does not apply. Check the signs. {_OVERRIDE}"
                )
        if np.linalg.eigvals(V).real.min() <= _ENTRY_ROUNDING * abs(V.diagonal()).max():
            raise AnalysisError(
                "Without new infections the infected compartments do not all empty, so R0 is not "
                "defined. Leave out of infected any compartment that no one leaves, and look for "
                f"one that grows by itself. {_OVERRIDE}"
            )


def next_generation(model: Model, at: Any = None) -> NextGeneration:
    """Give the named pair (F, V): near the disease-free state the infected change by (F − V) x.

    F holds the new infections, found from the equations unless the model gives `new_infections`.
    Rows and columns follow ``model.infected``. `at` and the refusals are as for
    `reproduction_number`.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.next_generation(fe.papers.khalil2023()).V
    Matrix([
    [c + d + mu1,        -mu2],
    [       -mu1, c + d + mu2]])
    """
    F, V = map(sympy.Matrix, InfectedSubsystem(model, at).matrices)
    return NextGeneration(with_decimals(F), with_decimals(V))


def reproduction_number(model: Model, at: Any = None) -> sympy.Expr:
    """Give R0, the spectral radius of F V⁻¹, as SymPy. ``model.evaluate`` gives its value.

    Where there is no closed form, as for three or more mixing groups, the result is an unevaluated
    function of the entries of F and V, which `evaluate` and `subs` still turn into a number.

    Parameters
    ----------
    model
        A model with `infected`, whose rates do not depend on time.
    at
        The population that one case meets. The default is the disease-free state. It may be
        anything that `stability` takes, or ``"initial"`` for the model's initial values, which is
        what papers on a single outbreak report.

    Raises
    ------
    AnalysisError
        If the model has no `infected` or has rates that depend on time, if `at` does not mean one
        state, if the population leaves the disease-free state even without infection, or if F and
        V break the method's conditions at the model's values.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.reproduction_number(fe.papers.elshorbagy2025())
    Lambda*beta/(d*(alpha1 + d + gamma1))
    """
    linear = InfectedSubsystem(model, at)
    formula = linear.radius(linear.state)
    if formula.has(SpectralRadius) and len(model.infected) ** 2 <= _MAX_SIMPLIFIED:
        # Long expressions in the state may be all that made the algebra too costly.
        abbreviated, compartments = linear.abbreviated_radius()
        if not abbreviated.has(SpectralRadius):
            formula = abbreviated.xreplace({x: linear.state[n] for x, n in compartments.items()})
    if formula == 0:
        text = (
            "R0 is 0: one case starts no chain of infection. If the disease-free state has no "
            "susceptibles, as after vaccination without births, "
            "fe.reproduction_number(model, at='initial') gives R0 at the start."
        )
        warnings.warn(text, FracepiWarning, stacklevel=2)
    # The closed form assumes positive parameters, so it is compared with the eigenvalues.
    value = eigenvalue_moduli(*linear.numbers)[-1]
    if math.isclose(value_of(formula, model.parameters), value, rel_tol=1e-6, abs_tol=1e-9):
        return formula if isinstance(formula, SpectralRadius) else with_decimals(formula)
    return SpectralRadius(*linear.matrices.flat)
