"""Derivatives of a model's rates, as formulas or as numbers.

Both come from forward-mode differentiation, which applies the chain rule once to each distinct
subexpression. A total population that appears in every equation is thus differentiated only once.

A rate that switches, such as min(rI, c), is first replaced by the branch that holds near the state.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..errors import AnalysisError
from ..model import Model, cached, structure, undelayed
from ..model.expressions import holds, names_in, value_of

_AT_SWITCH = 1e-9  # a switch within this relative distance of the state counts as being at it
_SWITCH_PROBES = 8  # nearby states at which each switch is evaluated

#: Each switch in a model's rates, paired with the smooth expression that it equals near a state.
LocalBranches = tuple[tuple[sympy.Expr, sympy.Expr], ...]


@functools.lru_cache(maxsize=1024)
def derivative(expression: sympy.Expr, variable: sympy.Expr) -> sympy.Expr:
    """Differentiate by a compartment or a delayed value with SymPy, taking every symbol as real."""
    if variable.is_Symbol and not expression.has(sympy.Abs):
        return expression.diff(variable)
    symbols = expression.atoms(sympy.Symbol, AppliedUndef) | {variable}
    real = {symbol: sympy.Dummy(real=True) for symbol in symbols}
    modulus = sympy.Function("modulus", real=True)  # Abs, with the derivative sign(u) u'
    modulus.fdiff = lambda self, _=1: sympy.sign(self.args[0], evaluate=False)
    result = expression.xreplace(real).replace(sympy.Abs, modulus).diff(real[variable])
    return result.replace(modulus, sympy.Abs).xreplace({new: old for old, new in real.items()})


class Gradient:
    """Differentiates expressions by several variables at once.

    Parameters
    ----------
    model
        The model to which the expressions belong. A delayed value is evaluated as the present one.
    variables
        Symbols and delayed values.
    values
        The value of each name. The results are then floats, with NaN for what is undefined. Without
        values, they are SymPy expressions.
    """

    def __init__(
        self, model: Model, variables: Iterable[sympy.Expr], values: Mapping[str, float] | None
    ) -> None:
        @functools.cache
        def evaluate(node: sympy.Expr) -> Any:
            node = undelayed(node, model)
            return node if values is None else value_of(node, values)

        self._evaluate, self._variables = evaluate, set(variables)
        # Taking SymPy's factors two at a time would multiply a number into a bracket.
        self._product: Any = sympy.Mul.fromiter if values is None else math.prod
        self.derivatives = functools.cache(self._derivatives)

    def __call__(self, node: sympy.Expr) -> tuple[Any, dict[sympy.Expr, Any]]:
        """Give an expression's value, and its derivative by each variable that it contains."""
        return self._evaluate(node), self.derivatives(node)

    def _derivatives(self, node: sympy.Expr) -> dict[sympy.Expr, Any]:
        if node in self._variables:
            return {node: 1}
        if node.is_Atom:
            return {}
        partials: list[Any]  # by each argument of the node
        if node.is_Add:
            partials = [1] * len(node.args)
        elif node.is_Mul:
            factors = list(map(self._evaluate, node.args))
            partials = [self._product(factors[:k] + factors[k + 1 :]) for k in range(len(factors))]
        elif node.is_Pow and node.exp.is_Number:
            partials = [self._evaluate(node.exp * node.base ** (node.exp - 1)), 0]
        elif hasattr(node, "partials"):  # a function of this package, such as a spectral radius
            partials = node.partials(*map(self._evaluate, node.args))
        else:
            contained = node.atoms(sympy.Symbol, AppliedUndef) & self._variables
            return {x: self._evaluate(derivative(node, x)) for x in contained}
        result: dict[sympy.Expr, Any] = {}
        for outer, argument in zip(partials, node.args, strict=True):
            for variable, inner in self.derivatives(argument).items():
                result[variable] = result.get(variable, 0) + outer * inner
        return result


def jacobian_arrays(
    model: Model, branches: LocalBranches, values: Mapping[str, float] | None
) -> dict[sympy.Expr, np.ndarray]:
    """Give the Jacobian for each delay, starting with 0. `values` is as for `Gradient`."""
    variables = {sympy.Symbol(name): (name, sympy.S.Zero) for name in model.compartments}
    variables |= structure(model).lagged
    gradient = Gradient(model, variables, values)
    size, kind = len(model.compartments), object if values is None else float
    arrays = {x: np.zeros((size, size), kind) for x in (sympy.S.Zero, *structure(model).delays)}
    for row, rate in enumerate(model.equations.values()):
        for variable, entry in gradient.derivatives(with_branches(rate, branches)).items():
            name, delay = variables[variable]
            arrays[delay][row, model.compartments.index(name)] += entry
    return arrays


def numeric_jacobians(model: Model, state: Mapping[str, float]) -> list[tuple[float, np.ndarray]]:
    """Give each delay's value and Jacobian at a state, starting with the delay 0."""
    values = {**model.parameters, **state}
    arrays = jacobian_arrays(model, local_branches(model, state), values)
    for row, column in np.argwhere(~np.isfinite(sum(arrays.values()))):
        raise AnalysisError(
            f"The equation for {model.compartments[row]} has no derivative by "
            f"{model.compartments[column]} at this state, so it cannot be linearised there."
        )
    return [(value_of(delay, values), array) for delay, array in arrays.items()]


def summed_jacobian(model: Model, state: Mapping[str, float]) -> np.ndarray:
    """Give the Jacobian at a state, as it would be if every delay were 0."""
    return sum(array for _, array in numeric_jacobians(model, state))  # type: ignore[return-value]


def block_eigenvalues(
    model: Model, state: Mapping[str, float], names: Collection[str]
) -> np.ndarray:
    """Give the eigenvalues of the rows and columns of `summed_jacobian` for some compartments."""
    block = [name in names for name in model.compartments]
    return np.linalg.eigvals(summed_jacobian(model, state)[block][:, block])


def _switches(model: Model) -> list[sympy.Expr]:
    """Give the subexpressions that may fail to be smooth in the state.

    A power such as I^p is among them, since SymPy writes its derivative as p·I^p/I.
    """
    kinds = sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.floor, sympy.Pow
    rates = sympy.Tuple(*model.equations.values(), *(model.new_infections or {}).values())
    switches = (
        node
        for node in rates.atoms(*kinds)
        if not (node.is_Pow and node.exp.is_Number)
        and not names_in(node.base if node.is_Pow else node).isdisjoint(model.compartments)
    )
    return sorted(switches, key=str)


def local_branches(model: Model, state: Mapping[str, float]) -> LocalBranches:
    """Pair each switch with what it equals, to first order, at non-negative states near this one.

    So max(I, 0) is I at I = 0. A rate with a corner or a jump at the state is refused.
    """
    switches = cached(model, "switches", None, lambda: _switches(model))
    if not switches:
        return ()
    values = {**model.parameters, **state}
    point = np.array(list(state.values()))
    shifts = np.random.default_rng(0).uniform(-1, 1, (_SWITCH_PROBES, len(point)))
    shifts[0], shifts[1] = 1, -1
    nearby = np.where(point == 0, 1e-30 * 100**shifts, point * (1 + _AT_SWITCH * shifts))
    probes = [values | dict(zip(state, row, strict=True)) for row in nearby.tolist()]

    def value(node: sympy.Expr, at: Mapping[str, float] = values) -> float:
        return value_of(undelayed(node, model), at)

    def branch_at(switch: sympy.Expr, at: Mapping[str, float]) -> sympy.Expr:
        if switch.is_Piecewise:
            return next(case for case, when in switch.args if holds(undelayed(when, model), at))
        if isinstance(switch, sympy.floor):
            return sympy.Integer(value(switch, at))
        cases = (switch.args[0], -switch.args[0]) if switch.func is sympy.Abs else switch.args
        return (min if switch.func is sympy.Min else max)(cases, key=lambda x: value(x, at))

    found = []
    for switch in switches:
        if switch.is_Pow:
            if value(switch.base) == 0 and (power := value(switch.exp)) >= 1:
                found.append((switch, switch.base ** (1 if power == 1 else 2)))
            continue
        try:
            branch, *others = {branch_at(switch, probe) for probe in probes}
            limit = value(branch)
        except (ArithmeticError, TypeError, KeyError):
            continue  # it depends on time, or is undefined; either is refused where it matters
        if others or not (math.isnan(limit) or math.isclose(limit, value(switch))):
            raise AnalysisError(
                f"{switch} has a corner or a jump at this state, so the model cannot be linearised."
            )
        found.append((switch, branch))
    return tuple(found)


def with_branches(expression: sympy.Expr, branches: LocalBranches) -> sympy.Expr:
    """Replace each switch by its branch, from the outside in."""
    while branches and (changed := expression.xreplace(dict(branches))) != expression:
        expression = changed
    return expression
