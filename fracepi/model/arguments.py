"""Reading and checking the arguments of `Model`."""

from __future__ import annotations

import graphlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sympy

from ..errors import InputError
from ..names import MAX_NAME_LENGTH, Named, find, lookup, unicode_normalised
from .parsing import mentioned_names, parse
from .scope import Scope

#: A flow as the user declares it: source, target and rate. None is the outside.
DeclaredFlow = tuple[str | None, str | None, sympy.Expr]


def _read_name(name: Any, known: Collection[str] | None, kind: str) -> str:
    """Give a name that may have come as a SymPy symbol, or as S(t).

    If names are `known`, it must be one of them, and is given in its declared spelling.
    """
    text = name if isinstance(name, str) else getattr(name, "name", None)
    if not isinstance(text, str) or not 0 < len(text.strip()) <= MAX_NAME_LENGTH:
        raise InputError(f"A name is text of 1 to {MAX_NAME_LENGTH} characters, not {name!r:.120}.")
    text = str(text).strip()
    return text if known is None else lookup(text, known, kind)


def resolve(
    mapping: Any, known: Collection[str] | None, argument: str, kind: str = "name"
) -> dict[str, Any]:
    """Give the mapping that was passed as `argument`, with each key as a name.

    Each key must spell one of the `known` names, and is given in its declared spelling. For a
    mapping that declares new names, `known` is None. An error message calls a key a `kind`.
    """
    if mapping is None:
        return {}
    if not hasattr(mapping, "items"):
        raise InputError(
            f"`{argument}` must be a mapping such as {{name: ...}}, not a {type(mapping).__name__}."
        )
    resolved = {}
    for key, value in mapping.items():
        name = _read_name(key, known, f"{kind} in `{argument}`:")
        if name in resolved:
            raise InputError(f"{name!r} is given twice in `{argument}`. Keep one.")
        resolved[name] = value
    return resolved


def declare(**groups: Iterable[str]) -> dict[str, str]:
    """Give the kind of each name, from arguments such as ``parameter=["beta"]``."""
    kinds = {}
    # For each name that is taken, the reason why it cannot be declared.
    objections = {"t": "It is time. Choose another name."}
    for kind, names in groups.items():
        for name in names:
            spelling = unicode_normalised(name)
            if spelling in objections:
                raise InputError(f"{name!r} cannot be a {kind}. {objections[spelling]}")
            objections[spelling] = (
                f"It is declared twice, first as the {kind} {name!r}. Rename or remove one."
            )
            kinds[name] = kind
    return kinds


def define(kinds: Mapping[str, str], definitions: Mapping[str, Any]) -> Scope:
    """Parse the definitions, each after those that it uses."""
    uses = {
        name: definitions.keys() & {find(word, kinds) for word in mentioned_names(source, kinds)}
        for name, source in definitions.items()
    }
    scope = Scope(kinds)
    try:
        for name in graphlib.TopologicalSorter(uses).static_order():
            scope.definitions[name] = parse(definitions[name], scope, f"the definition of {name}")
    except graphlib.CycleError as error:
        cycle = " uses ".join(reversed(error.args[1]))
        raise InputError(f"The definitions are circular: {cycle}.") from None
    return scope


def parse_all(
    sources: Mapping[str, Any],
    scope: Scope,
    what: str,
    allowed: Collection[str] | None = None,
    rule: str = "",
) -> Named[sympy.Expr]:
    """Parse one expression for each name, with `allowed` and `rule` as for `parse`.

    An error message calls the expression "the `what` for name".
    """
    return Named(
        (name, parse(source, scope, f"the {what} for {name}", allowed, rule))
        for name, source in sources.items()
    )


def parse_rates(
    equations: Mapping[str, Any], flows: Iterable[DeclaredFlow], scope: Scope
) -> tuple[Named[sympy.Expr], tuple[DeclaredFlow, ...]]:
    """Parse the equations and the flows. If there are flows, they determine the equations."""
    parsed = tuple((a, b, parse(rate, scope, f"the flow from {a} to {b}")) for a, b, rate in flows)
    if not parsed:
        return parse_all(equations, scope, "equation"), ()
    terms = defaultdict(list)
    for source, target, rate in parsed:
        terms[source].append(-rate)
        terms[target].append(rate)
    return Named((name, sympy.Add(*terms[name])) for name in equations), parsed


def read_infected(infected: Any, compartments: Collection[str]) -> tuple[str, ...]:
    """Give the infected compartments, from one name or several. A set is sorted."""
    if isinstance(infected, str) or not isinstance(infected, Iterable):
        infected = [] if infected is None else [infected]
    names = [_read_name(name, compartments, "infected compartment") for name in infected]
    if len(set(names)) < len(names):
        raise InputError(f"`infected` names {max(names, key=names.count)!r} twice. Keep one.")
    return tuple(sorted(names) if isinstance(infected, (set, frozenset)) else names)


def read_flows(flows: Any, compartments: Collection[str]) -> tuple[DeclaredFlow, ...]:
    """Check the flows' form, and put their ends in the declared spelling."""
    form = "A flow is (source, target, rate), such as ('S', 'I', 'beta*S*I')"
    kind, checked = "compartment in a flow (each needs a value in `initial`):", []
    for flow in flows if isinstance(flows, Iterable) else [flows]:
        if not isinstance(flow, (tuple, list)) or len(flow) != 3:
            raise InputError(f"{form}, not {flow!r:.120}.")
        source, target = (
            None if end is None else _read_name(end, compartments, kind) for end in flow[:2]
        )
        if source == target:
            raise InputError(f"The flow {flow!r:.120} goes nowhere: its two ends must differ.")
        checked.append((source, target, flow[2]))
    if not checked:
        raise InputError(f"There are no flows. {form}.")
    return tuple(checked)
