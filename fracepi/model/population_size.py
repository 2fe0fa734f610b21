"""A warning for sweeps and fits whose initial values stop adding up to the population size.

A rate such as beta*S*I/N assumes that the compartments add up to N. If a sweep or a fit varies N
or one initial value alone, that assumption fails.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence

import sympy

from .expressions import TIME, names_in, value_of
from .model import Model, initial_formulas
from .population import populations, size_parameters
from .stoichiometry import without_delays
from .tokens import quoted

#: Initial values within this fraction of a size are meant to add up to it, as S = N and I = 1 are.
_INTENDED_MATCH = 0.05
#: A change in the total of less than this fraction of the population is not worth a warning.
_NEGLIGIBLE_CHANGE = 0.01
#: With more compartments than this, inferring the flows would take longer than many sweeps do.
_MAX_COMPARTMENTS_GROUPED = 60


def broken_total(model: Model, names: Collection[str], copies: Iterable[Model]) -> str | None:
    """Give a warning if some copy's initial values do not add up as the model's own do.

    The `copies` differ from the model in the parameters and initial values called `names`.
    """
    used = names_in(sympy.Tuple(*model.equations.values()))
    sizes = [p for p in size_parameters(model) if p in used]
    in_initial_values = names_in(sympy.Tuple(*initial_formulas(model).values()))
    if in_initial_values.union(model.compartments, sizes).isdisjoint(names):
        return None
    everyone = model.compartments
    groups = populations(model) if len(everyone) <= _MAX_COMPARTMENTS_GROUPED else []
    totals = _assumed_totals(model, groups, sizes) or _assumed_totals(model, [everyone], sizes)
    for copy, (group, size) in itertools.product(copies, totals):
        if abs(_total(copy, group, size) - _total(model, group, size)) > _NEGLIGIBLE_CHANGE:
            listed = " + ".join(group if len(group) <= 8 else [*group[:2], "...", group[-1]])
            assumed = f"{size} = {copy.parameters[size]:.6g}" if size else "1"
            return (
                f"{listed} starts at {_total(copy, group):.6g}, but the rates assume {assumed}. "
                "To keep them equal, give each initial value that varies a parameter of its own, "
                "and vary only parameters. Write the largest compartment as the remainder, as in "
                f"initial={{'S': '{quoted(size) if size else 1} - I0', 'I': 'I0'}}."
            )
    return None


def _total(model: Model, group: Sequence[str], size: str | None = None) -> float:
    """Give a group's initial total, divided by the parameter `size` if one is named."""
    divisor = model.parameters[size] if size else 1
    return sum(model.initial[name] for name in group) / (divisor or math.nan)


def _assumed_totals(
    model: Model, groups: Sequence[Sequence[str]], sizes: list[str]
) -> list[tuple[Sequence[str], str | None]]:
    """Give the groups that add up to one of the `sizes`, each with it, or with None for 1."""
    found = []
    for group in groups:
        matching = [
            p
            for p in sizes
            if abs(_total(model, group, p) - 1) <= _INTENDED_MATCH
            if p[0] == "N" or model.parameters[p] > 2  # A divisor near 1 may be any constant.
        ]
        is_one = abs(_total(model, group) - 1) <= _INTENDED_MATCH
        if len(group) > 1 and (matching or (is_one and _keeps_unit_total(model, group))):
            # If two populations have the same size, N_h belongs with S_h.
            found.append((group, max(matching, key=lambda p: p[1:] == group[0][1:], default=None)))
    return found


def _keeps_unit_total(model: Model, group: Sequence[str]) -> bool:
    """Say whether the group's rates cancel at an arbitrary state whose total is 1."""
    weights = {name: math.sqrt(k + 2) for k, name in enumerate(group)}
    state = {name: weight / sum(weights.values()) for name, weight in weights.items()}
    values = {TIME.name: 1.0, **model.parameters, **model.initial, **state}
    tables = {sympy.Function(name)(TIME): sympy.S.Half for name in model.tables}
    equations = without_delays(model)
    rates = [value_of(equations[name].xreplace(tables), values) for name in group]
    return abs(sum(rates)) <= 1e-9 * sum(map(abs, rates))
