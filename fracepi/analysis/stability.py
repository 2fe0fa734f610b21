"""Local stability under a fractional operator, and the value of a parameter at which it changes.

Near an equilibrium, a perturbation x obeys D x = J₀ x(t) + Σ Jₖ x(t − τₖ). The Laplace transform
turns the operator D into its symbol σ(s), which is s^α for Caputo's derivative. The equilibrium is
unstable if the characteristic equation

    det(diag σ(s) − J₀ − Σ Jₖ exp(−s τₖ)) = 0

has a root with Re s > 0. `stability_roots` counts those roots, and gives the sources.
"""

from __future__ import annotations

import functools
import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import operators
from ..errors import AnalysisError, FracepiWarning, InputError
from ..model import Model
from ..model.expressions import value_of
from ..names import lookup, pair
from ..operators import Declaration, Integral, Operator
from .derivatives import numeric_jacobians
from .equilibria import find_equilibria, is_equilibrium
from .equilibria_equations import check_autonomous
from .equilibria_selection import NoEquilibrium, resolve_equilibrium, select_equilibrium
from .stability_roots import count_roots

_SCAN_STEPS = 48  # equal steps in which a bracket is searched for the first change
_PRECISION = 1e-10  # to which bisection locates a change


@dataclass(frozen=True)
class Stability:
    """What the linearisation says of an equilibrium. `stability` gives it.

    Attributes
    ----------
    stable
        Whether every characteristic root, apart from those at zero, has a negative real part.
    unstable_roots
        The number of roots with a positive real part, with multiplicity. Under `CaputoFabrizio` and
        `AtanganaBaleanu` a delay propagates a jump, and the number is infinite if the jump grows.
    zero_roots
        The number of zero eigenvalues. Each conserved total gives one. Any beyond those marks a
        family of equilibria or a threshold, along which the linearisation decides nothing.
    eigenvalues
        Those of the summed Jacobian, largest real part first. With delays or unequal orders they
        do not decide stability.
    caution
        Empty, or why the verdict misleads. `stability` also warns of it.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.stability(fe.papers.zhang2022(), fe.Caputo(0.7), "disease-free")
    Stability(stable=False, unstable_roots=1, zero_roots=0)
    """

    stable: bool
    unstable_roots: float
    zero_roots: int
    eigenvalues: np.ndarray = field(repr=False, compare=False)
    caution: str = field(default="", repr=False, compare=False)

    def __bool__(self) -> bool:
        return self.stable


def final_declaration(model: Model, operator: Operator) -> Declaration:
    """Give the declaration of the operator that acts in the long run: a `Piecewise`'s last."""
    return operators.pieces(operator, model, np.finfo(float).max, math.inf)[-1][1].declare(model)


def laplace_symbol(model: Model, operator: Operator) -> Integral:
    """Give the coefficients c, w and p of the operator's Laplace symbol s^p / (c s^p + w)."""
    declared = final_declaration(model, operator)
    if declared.no_symbol or declared.integral is None:
        raise AnalysisError(declared.no_symbol or f"{operator} has no Laplace symbol to test with.")
    return declared.integral


def linear_stability(
    model: Model,
    operator: Operator,
    state: Mapping[str, float],
    delayed: bool = True,
    count_all: bool = True,
) -> Stability:
    """Test a state that is known to be an equilibrium.

    Without `delayed`, every delay is taken as 0. Without `count_all` the verdict is the same, but
    distant unstable roots may go uncounted.
    """
    symbol = laplace_symbol(model, operator)
    jacobians: dict[float, Any] = defaultdict(int)
    for delay, matrix in numeric_jacobians(model, state):
        jacobians[delay * delayed] += matrix
    unstable, zero, on_axis = count_roots(symbol, jacobians, count_all)
    eigenvalues = np.sort(np.linalg.eigvals(sum(jacobians.values())))[::-1]
    caution = _fast_growth_caution(np.array(symbol.instants)[:, None] * jacobians[0])
    return Stability(not (unstable or on_axis), unstable, zero, eigenvalues, caution)


def _fast_growth_caution(product: np.ndarray) -> str:
    """Give a caution if cJ₀ has a real eigenvalue of 1 or more.

    I − cJ₀ has then passed through a singular matrix as c rose from 0, which is its value at order
    1. There an unstable root left the right half-plane through infinity.
    """
    eigenvalues = np.linalg.eigvals(product)
    largest = eigenvalues.real[abs(eigenvalues.imag) <= 1e-6 * abs(eigenvalues)].max(initial=0.0)
    if largest < 1 - 1e-12:
        return ""
    return (
        f"The Jacobian has a real eigenvalue that is {largest:.4g} times 1/c, where c is the "
        "operator's weight on the present rate. Growth that fast passes the linear test for decay, "
        "because the linear equation's solution jumps to the opposite sign. But the model itself "
        "can jump from the smallest perturbation to a large outbreak, or have no solution. Raise "
        "the order, write the rates in a shorter unit of time, or use fe.Caputo."
    )


def stability(model: Model, operator: Operator, at: Any) -> Stability:
    """Test an equilibrium's local stability, with the delays and the orders taken into account.

    It counts the zeros of det(diag(σ(s)) − J₀ − Σ Jᵢ exp(−s τᵢ)) with Re s > 0, where σ is the
    operator's Laplace symbol: by Matignon's sector for one order and no delay, and otherwise by
    the argument principle.

    Parameters
    ----------
    model
        A model whose rates do not depend on time.
    operator
        Any with a Laplace symbol, at constant orders. Of a `Piecewise`, the last piece decides.
    at
        ``"disease-free"``, ``"endemic"``, an `Equilibrium`, or a value for every compartment.

    Raises
    ------
    AnalysisError
        If the theory does not cover the operator, or `at` does not mean exactly one equilibrium.

    Examples
    --------
    >>> import fracepi as fe
    >>> model = fe.papers.zhang2022().replace(parameters={"beta1": 10, "beta2": 10, "tau": 0.5})
    >>> fe.stability(model, fe.Caputo(1), "endemic").unstable_roots
    2
    """
    check_autonomous(model)
    laplace_symbol(model, operator)
    verdict = linear_stability(model, operator, resolve_equilibrium(model, at)[1])
    _warn(verdict)
    return verdict


def _warn(*verdicts: Stability | None) -> None:
    if cautions := [one.caution for one in verdicts if one is not None and one.caution]:
        warnings.warn(cautions[0], FracepiWarning, stacklevel=3)


def critical_value(
    model: Model, operator: Operator, name: str, bracket: Sequence[float], at: Any
) -> float:
    """Give the lowest value of a parameter, within a bracket, at which stability changes.

    The equilibrium moves with the parameter, and need not exist over the whole bracket. The
    bracket is scanned in 48 steps, so a change that is undone within one step can be missed.

    Parameters
    ----------
    model, operator, at
        As for `stability`.
    name
        A parameter: a delay, a rate, or one that the operator uses as its order.
    bracket
        The lowest and highest values to try.

    Raises
    ------
    AnalysisError
        If stability does not change in the bracket.

    Examples
    --------
    >>> import fracepi as fe
    >>> model = fe.Model({"y": "-y - 3*y(t - tau)"}, {"tau": 0}, {"y": 1})
    >>> round(fe.critical_value(model, fe.Caputo(1), "tau", (0, 2), {"y": 0}), 6)
    0.675511
    """
    name, low, high = checked_range(model, name, bracket)
    locate = _equilibrium_tracker(model, at)

    @functools.cache
    def verdict_at(value: float) -> Stability | None:
        """Give None where the equilibrium does not exist."""
        changed = model.replace({name: value})
        laplace_symbol(changed, operator)
        try:
            return linear_stability(changed, operator, locate(changed), count_all=False)
        except NoEquilibrium:
            return None

    def status(value: float) -> str:
        verdict = verdict_at(value)
        return "absent" if verdict is None else "unstable" if verdict.unstable_roots else "stable"

    grid = np.linspace(low, high, _SCAN_STEPS + 1)
    if 0 < 100 * low < high:  # the bracket spans decades, so scan on a logarithmic scale too
        grid = np.union1d(grid, np.geomspace(low, high, _SCAN_STEPS // 2)[1:-1])
    ending = ""
    for a, b in itertools.pairwise(grid.tolist()):
        while (before := status(a)) != status(b):
            a = _first_change(status, a, b)
            if "absent" not in (before, status(a)):
                margin = 1e-6 * (high - low)
                _warn(verdict_at(max(a - margin, low)), verdict_at(min(a + margin, high)))
                return a
            ending = ending or f" It appears or vanishes at {name} = {a:.6g}."
            a += 1e-5 * (b - a)  # at the threshold itself, rounding hides the sign of one root
    _warn(verdict_at(low), verdict_at(high))
    verdicts = " or ".join(sorted(set(map(status, grid)) - {"absent"}))
    span = f"for {name} from {low:g} to {high:g}"
    if not verdicts:
        raise AnalysisError(f"The equilibrium does not exist {span}.")
    raise AnalysisError(f"Stability does not change {span}: the equilibrium is {verdicts}.{ending}")


def checked_range(model: Model, name: str, bracket: Any) -> tuple[str, float, float]:
    """Give a parameter's declared name, and the ends of its range."""
    check_autonomous(model)
    if name == "order" and name not in model.parameters:
        raise InputError(
            "To vary the order, make it a parameter of the model, say alpha, and pass "
            "fe.Caputo('alpha') and the name 'alpha'."
        )
    name = lookup(name, model.parameters, "parameter")
    low, high = pair(bracket, "The bracket")
    if not low < high:
        raise InputError(f"The bracket must run from low to high, not from {low:g} to {high:g}.")
    return name, low, high


def _first_change(classify: Callable[[float], Any], a: float, b: float) -> float:
    """Give a value just past where a function first differs from its value at `a`, by bisection."""
    before, smallest = classify(a), 1e-6 * (b - a)
    while b - a > _PRECISION * max(min(abs(b), 1), abs(b) * 1e-3, smallest):
        middle = (a + b) / 2
        a, b = (middle, b) if classify(middle) == before else (a, middle)
    return b


def _equilibrium_tracker(model: Model, at: Any) -> Callable[[Model], Mapping[str, float]]:
    """Give a function that finds the equilibrium that `at` means, in a copy with other values.

    It tries the equilibrium's formulas first, and then the equilibria that have the same empty
    compartments. It raises `NoEquilibrium` if there is none.
    """
    if isinstance(at, str):
        return lambda changed: select_equilibrium(changed, at).values
    formulas, start = resolve_equilibrium(model, at)
    disease_free = bool(model.infected) and not any(start[name] for name in model.infected)

    def candidates(changed: Model) -> list[Mapping[str, float]]:
        states = (found.values for found in find_equilibria(changed, disease_free)[0])
        return [s for s in states if all((s[name] > 0) == (x > 0) for name, x in start.items())]

    def distance(state: Mapping[str, float]) -> float:
        return sum(math.log(state[name] / x) ** 2 for name, x in start.items() if x > 0)

    def locate(changed: Model) -> Mapping[str, float]:
        state = {name: value_of(formula, changed.parameters) for name, formula in formulas.items()}
        is_feasible = all(x >= 0 for x in state.values()) or min(start.values()) < 0
        if is_feasible and is_equilibrium(changed, state):
            return state
        before, now = candidates(model), candidates(changed)
        if not now:
            raise NoEquilibrium
        if len(now) == len(before):  # branches keep their order until two of them meet
            return now[before.index(min(before, key=distance))]
        return min(now, key=distance)

    return locate
