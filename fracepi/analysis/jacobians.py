"""A model's Jacobian as a SymPy matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy

from ..errors import AnalysisError
from ..model import Model, cached, check_model
from ..model.expressions import is_short, names_in, value_of
from ..symbolic.algebra import factorised
from .derivatives import LocalBranches, jacobian_arrays, local_branches
from .equilibria_equations import substitute
from .equilibria_selection import state_formulas

_MAX_FACTORISED = 5  # lines; a longer entry is slow to factorise, and unreadable either way


def delay_jacobians(model: Model, at: Any = None) -> dict[sympy.Expr, sympy.Matrix]:
    """Give the derivatives by the present state, under the key 0, and by each delayed state.

    Near an equilibrium, D x = J₀ x(t) + Σ Jᵢ x(t − τᵢ). `at` is as for `jacobian`.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.delay_jacobians(fe.Model({"y": "-y - 3*y(t - tau)"}, {"tau": 1}, {"y": 1}))
    {0: Matrix([[-1]]), tau: Matrix([[-3]])}
    """
    check_model(model)
    state = {} if at is None else state_formulas(model, at)
    branches: LocalBranches = ()
    is_whole = len(state) == len(model.compartments)
    if is_whole and names_in(sympy.Tuple(*state.values())) <= model.parameters.keys():
        values = {name: value_of(state[name], model.parameters) for name in model.compartments}
        branches = local_branches(model, values)

    def make() -> dict[sympy.Expr, sympy.Matrix]:
        return {
            delay: sympy.Matrix(array).applyfunc(lambda entry: _at_state(entry, state))
            for delay, array in jacobian_arrays(model, branches, None).items()
        }

    matrices = cached(model, "jacobians", (branches, *state.items()), make)
    return {delay: matrix.copy() for delay, matrix in matrices.items()}


def jacobian(model: Model, at: Any = None) -> sympy.Matrix:
    """Give the Jacobian, with rows and columns in the order of ``model.compartments``.

    For a model with delays it is the sum of `delay_jacobians`, and does not decide stability.

    Parameters
    ----------
    model
        The model.
    at
        ``"disease-free"``, ``"endemic"``, an `Equilibrium`, or a mapping from compartments to
        numbers or expressions. The default leaves the compartments as symbols.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.jacobian(fe.Model({"y": "r*y*(1 - y)"}, {"r": 2}, {"y": 0.1}), at={"y": 1})
    Matrix([[-r]])
    """
    first, *others = delay_jacobians(model, at).values()
    return sum(others, first)


def _at_state(entry: sympy.Expr, state: Mapping[str, sympy.Expr]) -> sympy.Expr:
    """Substitute a state into an entry. The zeros go in first, since they remove the most."""
    used = {x: state[x.name] for x in entry.free_symbols if x.name in state}
    if not used:
        return entry
    zeros = {x: value for x, value in used.items() if value == 0}
    result = substitute(substitute(entry, zeros), used)
    if result.has(sympy.nan, sympy.zoo) or entry.xreplace(used).has(sympy.nan):
        raise AnalysisError(f"The derivative {entry} is undefined at this state.")
    return shorter_form(result)


def shorter_form(entry: sympy.Expr) -> sympy.Expr:
    """Give an expression as it is or factorised, whichever has fewer symbols."""
    if entry.is_Atom or not is_short(entry, _MAX_FACTORISED):
        return entry
    return min(entry, factorised(entry), key=lambda form: form.count(sympy.Symbol))
