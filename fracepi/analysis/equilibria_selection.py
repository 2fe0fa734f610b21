"""The state that an argument `at` means: "disease-free", "endemic", an equilibrium or a mapping."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from ..errors import AnalysisError, InputError
from ..model import Model, arguments
from ..model.expressions import names_in
from .derivatives import block_eigenvalues
from .equilibria import Equilibrium, find_equilibria, is_equilibrium
from .equilibria_equations import check_autonomous

_TYPED_IN = 1e-4  # a state that is given to about five digits still counts as an equilibrium
_NEUTRAL = 1e-10  # a growth rate this small, beside the largest eigenvalue, is 0
_MAX_LISTED = 6  # equilibria in a message
_WHY_ABSENT = {
    "disease-free": "With the infected compartments empty, some compartment still changes: look "
    "for imported cases, a population that grows without bound, or one that would be negative. "
    "fe.reproduction_number(model, at='initial') needs no such state.",
    "endemic": "None was found: R0 may be below 1, or a cumulative compartment may only ever grow.",
}


class NoEquilibrium(AnalysisError):
    """The equilibrium that was asked for does not exist at the model's values."""


def matching_equilibria(model: Model, kind: str) -> Sequence[Equilibrium]:
    """Give the equilibria that "disease-free" or "endemic" could mean: at least one.

    Of several disease-free states, those that are unstable even without infection are left out,
    such as extinction under logistic growth.
    """
    check_autonomous(model)
    if not model.infected:
        raise AnalysisError(
            f"The model names no infected compartments, so it has no {kind} state. Give "
            "infected=[...] to the model or, where a call takes `at`, one of fe.equilibria(model)."
        )
    found, has_family, _ = find_equilibria(model, kind == "disease-free")
    if not found:
        family = "Such states form a family that no conserved total explains."
        reason = family if has_family else _WHY_ABSENT[kind]
        raise NoEquilibrium(f"The model has no {kind} equilibrium at its values. {reason}")
    if kind == "disease-free" and len(found) > 1:
        return [one for one in found if is_stable_without_infection(model, one.values)] or found
    return found


def is_stable_without_infection(model: Model, state: Mapping[str, float]) -> bool:
    """Say whether no perturbation of the uninfected compartments grows, at order 1."""
    eigenvalues = block_eigenvalues(model, state, state.keys() - model.infected)
    return eigenvalues.real.max() <= _NEUTRAL * abs(eigenvalues).max()


def select_equilibrium(model: Model, kind: str) -> Equilibrium:
    """Give the one equilibrium that "disease-free" or "endemic" means, or refuse with a list."""
    if kind not in _WHY_ABSENT:
        raise _not_a_state(kind)
    found = matching_equilibria(model, kind)
    if len(found) > 1:
        listed = "; ".join(map(repr, found[:_MAX_LISTED]))
        raise AnalysisError(
            f"The model has several {kind} equilibria ({len(found)}), including {listed}. "
            "Choose one from fe.equilibria(model), and pass it as at=... to this call."
        )
    return found[0]


def _not_a_state(at: Any) -> InputError:
    return InputError(
        f"at is 'disease-free', 'endemic', an equilibrium or a mapping, not {at!r:.60}."
    )


def state_formulas(model: Model, at: Any) -> dict[str, sympy.Expr]:
    """Give the compartments that `at` fixes, as SymPy expressions."""
    if isinstance(at, str):
        at = select_equilibrium(model, at)
    if isinstance(at, Equilibrium):
        at = at.state
    if not hasattr(at, "items"):
        raise _not_a_state(at)
    given = arguments.resolve(at, model.compartments, "at", "compartment")
    return {x: v if isinstance(v, sympy.Expr) else model.parse(v) for x, v in given.items()}


def resolve_equilibrium(
    model: Model, at: Any
) -> tuple[Mapping[str, sympy.Expr], Mapping[str, float]]:
    """Give the equilibrium that `at` means, as SymPy expressions and as floats."""
    if isinstance(at, str):
        found = select_equilibrium(model, at)
        return found.state, found.values
    state = state_formulas(model, at)
    if missing := [name for name in model.compartments if name not in state]:
        raise InputError(f"at needs a value for every compartment, but lacks {missing[0]!r}.")
    values = {name: model.evaluate(state[name]) for name in model.compartments}
    if not is_equilibrium(model, values, _TYPED_IN):
        raise AnalysisError(
            "The state is not an equilibrium at the model's values. Take one from "
            "fe.equilibria(model), or pass 'disease-free' or 'endemic'. For R0 at any other state, "
            "start there with model.replace(initial=...) and pass at='initial'."
        )
    for name, formula in state.items():
        if not names_in(formula) <= model.parameters.keys():  # a compartment, at its initial value
            state[name] = sympy.Float(values[name])
    return state, values
