"""A test, from degree theory, of whether a list of equilibria can be complete.

No finite search proves that it has found every root, but the index theorem gives a necessary
condition. An equilibrium is *saturated* if none of its empty compartments can be invaded, and its
index is the sign of det(−J). If solutions stay bounded and non-negative, then

    Σ sign det(−J) = 1,

where the sum is over the saturated equilibria. So below R0 = 1, endemic equilibria come in pairs.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping

import numpy as np
import sympy

from ..errors import AnalysisError
from .derivatives import local_branches, summed_jacobian
from .equilibria_equations import FlowBalance

_NO_GAIN = 1e-8  # a term adds nothing to the total if its coefficients cancel to this fraction
_ZERO_EIGENVALUE = 1e-10  # relative to the largest
_NEARLY_EMPTY = 1e-30  # stands for 0 where a rate such as I·√I is differentiated


def _theorem_applies(balance: FlowBalance) -> bool:
    """Say whether the solutions can be taken to stay bounded, and away from a singular origin.

    A model that names its infected is taken to describe a bounded population. In any other model,
    no rate may jump, and only constant terms may add to the sum of all compartments.
    """
    model, matrix = balance.model, balance.matrix
    at_origin = balance.summands(np.zeros((1, len(matrix))))
    # With a rate such as SI/N and no recruitment, the missing equilibrium may be extinction.
    may_die_out = np.isnan(at_origin).any() and not (balance.weights.size or (at_origin > 0).any())
    if may_die_out or not (matrix < 0).any(axis=1).all():  # or a compartment only grows
        return False
    gains = (matrix - _NO_GAIN * abs(matrix)).sum(axis=0) > 0
    may_grow = any(itertools.compress(balance.equations.terms, gains))
    may_jump = any(rate.has(sympy.Piecewise, sympy.floor) for rate in model.equations.values())
    return bool(model.infected) or not (may_grow or may_jump)


def indices_are_inconsistent(balance: FlowBalance, states: Iterable[Mapping[str, float]]) -> bool:
    """Say whether the index theorem applies, and shows that these cannot be all the equilibria."""
    if not _theorem_applies(balance):
        return False
    total = 0
    for state in states:
        try:
            local_branches(balance.model, state)  # refuses a rate with a corner or a jump there
            nearby = {name: value or _NEARLY_EMPTY for name, value in state.items()}
            jacobian = summed_jacobian(balance.model, nearby)
        except AnalysisError:
            return False
        # Each conserved total gives a zero eigenvalue. This shift makes only those negative.
        shift = abs(jacobian).max() * balance.weights.T @ balance.weights
        eigenvalues = np.linalg.eigvals(jacobian - shift)
        rounding = _ZERO_EIGENVALUE * abs(eigenvalues).max()
        empty = [not value for value in state.values()]
        if any(np.linalg.eigvals(jacobian[empty][:, empty]).real > rounding):
            continue  # it can be invaded
        if abs(eigenvalues).min() <= rounding:
            return False
        total += (-1) ** sum(eigenvalues.real > 0)
    return total != 1
