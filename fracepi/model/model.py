"""A compartment model: its equations and its values."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import sympy
from sympy.core.function import AppliedUndef

from ..errors import InputError
from ..names import Named, finite, listing
from ..tables import Table
from .arguments import (
    DeclaredFlow,
    declare,
    define,
    parse_all,
    parse_rates,
    read_flows,
    read_infected,
    resolve,
)
from .expressions import TIME, names_in, value_of
from .parsing import parse
from .scope import DELAY_RULE
from .structure import Structure
from .values import Formula, is_expression, read_formula, read_parameter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result = TypeVar("Result")
#: The number of results of one kind that `cached` keeps. A loop may ask for a new one each time.
MAX_CACHED = 256
MAX_COMPARTMENTS = 500  # the solver's Newton matrices are dense


class Model:
    """A compartment model, written once for solving, analysis and fitting. It is immutable.

    An expression is text, SymPy or a number. Text is parsed, never run as Python.

    Parameters
    ----------
    equations
        The right-hand side for each compartment. ``I(t - tau)`` is a delayed value.
    parameters
        The value of each parameter: a number, or constant text such as ``"1/(70*365)"``.
    initial
        The value of each compartment at the start. An expression in the parameters, such as
        ``"N - I0"``, follows them until a number is put in its place.
    infected
        The compartments that carry infection, for R0 and the disease-free state.
    history
        For any compartment, its value before the start, in ``t`` and the parameters.
        The default is the initial value.
    definitions
        Named sub-expressions, such as ``{"N": "S + I + R"}``.
    new_infections
        The rate of new infections into each infected compartment, where the rates found from
        the equations are not the ones meant.
    tables
        Named `Table` objects, or pandas Series, for quantities that follow data over time.

    Examples
    --------
    >>> import fracepi as fe
    >>> sir = fe.Model(
    ...     {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"},
    ...     parameters={"beta": 0.5, "gamma": 0.25, "N": 1000},
    ...     initial={"S": 999, "I": 1, "R": 0},
    ...     infected=["I"],
    ... )
    >>> sir.replace(parameters={"beta": 1}).evaluate("beta/gamma")
    4.0
    """

    compartments: tuple[str, ...]
    equations: Mapping[str, sympy.Expr]
    parameters: Mapping[str, float]
    initial: Mapping[str, float]
    infected: tuple[str, ...]
    history: Mapping[str, sympy.Expr]
    definitions: Mapping[str, sympy.Expr]
    new_infections: Mapping[str, sympy.Expr] | None
    flows: tuple[DeclaredFlow, ...]
    tables: Mapping[str, Table]
    _structure: Structure
    _formulas: Mapping[str, Formula]  # the initial values that were given as expressions

    def __init__(
        self,
        equations: Mapping[Any, Any],
        parameters: Mapping[Any, Any] | None = None,
        initial: Mapping[Any, Any] | None = None,
        infected: Iterable[Any] = (),
        history: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        new_infections: Mapping[Any, Any] | None = None,
        tables: Mapping[Any, Any] | None = None,
    ) -> None:
        self._build(
            equations,
            (),
            parameters,
            initial,
            infected,
            history,
            definitions,
            new_infections,
            tables,
        )

    @classmethod
    def from_flows(
        cls,
        flows: Iterable[tuple[Any, Any, Any]],
        parameters: Mapping[Any, Any] | None = None,
        initial: Mapping[Any, Any] | None = None,
        infected: Iterable[Any] = (),
        history: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        new_infections: Mapping[Any, Any] | None = None,
        tables: Mapping[Any, Any] | None = None,
    ) -> Model:
        """Build a model from the flows between its compartments.

        Parameters
        ----------
        flows
            Entries ``(source, target, rate)``. The rate is the whole flow, not per capita.
            A birth has the source None, and a death the target None.
        parameters, initial, infected, history, definitions, new_infections, tables
            As for `Model`. The compartments are those of `initial`, in its order.

        Examples
        --------
        >>> import fracepi as fe
        >>> flows = [(None, "S", "b"), ("S", None, "mu*S")]
        >>> fe.Model.from_flows(flows, {"b": 2, "mu": 0.1}, {"S": 5}).equations["S"]
        -S*mu + b
        """
        compartments = dict.fromkeys(resolve(initial, None, "initial"))
        model = object.__new__(cls)
        model._build(
            compartments,
            read_flows(flows, compartments),
            parameters,
            initial,
            infected,
            history,
            definitions,
            new_infections,
            tables,
        )
        return model

    def _build(
        self,
        equations: Any,
        flows: tuple[DeclaredFlow, ...],
        parameters: Any,
        initial: Any,
        infected: Any,
        history: Any,
        definitions: Any,
        new_infections: Any,
        tables: Any,
    ) -> None:
        equations = resolve(equations, None, "equations")
        parameters = resolve(parameters, None, "parameters")
        definitions = resolve(definitions, None, "definitions")
        tables = resolve(tables, None, "tables")
        if not 1 <= len(equations) <= MAX_COMPARTMENTS:
            raise InputError(
                f"A model has 1 to {MAX_COMPARTMENTS} compartments, not {len(equations)}."
            )
        kinds = declare(
            compartment=equations, parameter=parameters, definition=definitions, table=tables
        )
        scope = define(kinds, definitions)
        parsed, rates = parse_rates(equations, flows, scope)
        history = resolve(history, equations, "history", "compartment")
        infected = read_infected(infected, equations)
        new_infections = resolve(new_infections, infected, "new_infections", "infected compartment")
        tables = Named(
            (name, x if isinstance(x, Table) else Table(x)) for name, x in tables.items()
        )
        initial = resolve(initial, equations, "initial", "compartment")
        if missing := [name for name in equations if name not in initial]:
            raise InputError(
                f"The initial value is missing for {listing(missing)}. "
                f"Add it, as in initial={{{missing[0]!r}: 0, ...}}."
            )
        source = {
            "equations": equations,
            "flows": flows,
            "infected": infected,
            "history": history,
            "definitions": definitions,
            "new_infections": new_infections,
            "tables": tables,
        }
        history_rule = "a history is an expression in t and the parameters."
        vars(self).update(
            compartments=tuple(equations),
            equations=parsed,
            parameters=parameters,
            initial=dict.fromkeys(equations),
            infected=infected,
            history=parse_all(
                history, scope, "history", ("time", "parameter", "table"), history_rule
            ),
            definitions=Named((name, scope.definitions[name]) for name in definitions),
            new_infections=parse_all(new_infections, scope, "new infections") or None,
            flows=rates,
            tables=tables,
            _structure=Structure(scope, source, parsed),
            _formulas={},
        )
        self._set_values(parameters | initial)

    def _set_values(self, values: Mapping[str, Any]) -> None:
        """Set parameters and initial values, by name, in a model that is still being built.

        The initial values that are formulas in the parameters are evaluated again, and the delays
        are checked.
        """
        scope = self._structure.scope
        parameters, initial = dict(self.parameters), dict(self.initial)
        formulas = dict(self._formulas)
        for name, value in values.items():
            if name in parameters:
                parameters[name] = read_parameter(name, value, scope)
            elif is_expression(value):
                formulas[name] = read_formula(name, value, scope)
            else:
                initial[name] = finite(value, f"The initial value of {name!r}")
                formulas.pop(name, None)
        for name, formula in formulas.items():
            initial[name] = value_of(formula.expression, parameters)
            if math.isnan(initial[name]):
                raise InputError(
                    f"The initial value of {name!r} is not a finite real number "
                    "at these parameters."
                )
        for delay in self._structure.delays:
            if not value_of(delay, parameters) >= 0:
                raise InputError(f"The delay {delay} is negative or not finite. {DELAY_RULE}")
        vars(self).update(parameters=Named(parameters), initial=Named(initial), _formulas=formulas)

    def replace(
        self, parameters: Mapping[Any, Any] | None = None, initial: Mapping[Any, Any] | None = None
    ) -> Model:
        """Give a copy with some parameters or initial values changed. It shares compiled code."""
        return with_values(
            self,
            resolve(parameters, self.parameters, "parameters", "parameter")
            | resolve(initial, self.initial, "initial", "compartment"),
        )

    def parse(self, expression: Any) -> sympy.Expr:
        """Give text or SymPy as an expression in the model's names, definitions written out."""
        return parse(expression, self._structure.scope)

    def evaluate(self, expression: Any) -> float:
        """Give the value of text or SymPy at the model's parameters and initial values."""
        parsed = timeless(self, expression)
        value = value_of(parsed, {**self.parameters, **self.initial})
        if math.isnan(value):
            raise InputError(
                f"{expression} is not a finite real number at the model's values. "
                "Look for a division by zero, an overflow, or a root or log of a negative number."
            )
        return value

    def diagram(
        self, ax: Axes | None = None, positions: Mapping[str, tuple[float, float]] | None = None
    ) -> Axes:
        """Draw the compartments and the flows between them.

        For a model given as equations, a term that one compartment loses and others gain, whole
        or in part, is a flow. If terms cannot be paired in just one way, it is refused.

        Parameters
        ----------
        ax
            The axes to draw on. The default is a new figure of a fitting size.
        positions
            A place (x, y) for every compartment, in any unit. Columns widen to fit the rates.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .diagram import draw_diagram  # imports matplotlib, which is slow

        return draw_diagram(self, ax, positions)

    def _identity(self) -> dict[str, Any]:
        """Give what equal models share: every attribute, but not the text that was parsed."""
        return vars(self) | {"_structure": None, "_formulas": initial_formulas(self)}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        # Equal models have equal values, and those are quick to hash.
        return hash(frozenset({**self.parameters, **self.initial}.items()))

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(
            "A model cannot be changed. Use model.replace(...) for a changed copy."
        )

    __delattr__ = __setattr__

    def __getstate__(self) -> dict[str, Any]:
        initial = {**self.initial, **{name: x.source for name, x in self._formulas.items()}}
        return self._structure.source | {"parameters": self.parameters, "initial": initial}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._build(**state)

    def __repr__(self) -> str:
        return f"<Model of {listing(self.compartments)}; parameters {listing(self.parameters)}>"

    def _repr_latex_(self) -> str:
        from .typesetting import equations_as_latex

        equations, _, definitions = self._structure.as_written()
        return equations_as_latex(equations, definitions)


def check_model(model: Any) -> None:
    """Refuse anything but a model."""
    if not isinstance(model, Model):
        raise InputError(f"A Model is needed first, not {model!r:.60}.")


def structure(model: Model) -> Structure:
    """Give the model's names, source and delays."""
    return model._structure


def initial_formulas(model: Model) -> dict[str, sympy.Expr]:
    """Give the initial values that follow the parameters, as expressions in them."""
    return {name: x.expression for name, x in model._formulas.items() if not x.expression.is_number}


def used_names(model: Model) -> set[str]:
    """Give the names that appear in the model's equations, history or initial values."""
    written = *model.equations.values(), *model.history.values(), *initial_formulas(model).values()
    return cached(model, "used names", written, lambda: names_in(sympy.Tuple(*written)))


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """Give a copy with new values, in which a compartment's name stands for its initial value.

    The names must be in their declared spelling.
    """
    copy = object.__new__(type(model))
    vars(copy).update(vars(model))
    copy._set_values(values)
    return copy


def cached(model: Model, kind: str, key: Hashable, make: Callable[[], Result]) -> Result:
    """Give the result of `make()`, computed once for a model and its copies.

    This is the one cache for everything derived from a model. The copies differ in their values,
    so `key` must hold every value on which the result depends. A kind that is full is emptied.
    """
    store = model._structure.cache[kind]
    try:
        return store[key]
    except KeyError:
        pass
    if len(store) >= MAX_CACHED:
        store.clear()
    return store.setdefault(key, make())  # Threads that race all get the first result.


def undelayed(expression: sympy.Expr, model: Model) -> sympy.Expr:
    """Give an expression for a constant state, in which I(t - tau) equals I."""
    calls = (call for call in expression.atoms(AppliedUndef) if call.name in model.initial)
    return expression.xreplace({call: sympy.Symbol(call.name) for call in calls})


def timeless(model: Model, expression: Any) -> sympy.Expr:
    """Parse an expression that does not depend on time, with its delays ignored."""
    if isinstance(expression, sympy.Expr) and not expression.atoms(AppliedUndef):
        # Results of analysis may exceed the parser's limits, or hold complex radicals.
        meaning = {s: model._structure.scope.value(str(s)) for s in expression.free_symbols}
        parsed = expression.xreplace({s: new for s, new in meaning.items() if s != new})
    else:
        parsed = model.parse(expression)
    parsed = undelayed(parsed, model)
    if TIME in parsed.free_symbols:
        raise InputError(f"{expression} depends on the time t, so it has no single value.")
    return parsed
