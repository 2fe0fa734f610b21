"""The branches of equilibria over a parameter, and their bifurcation points.

The diagram is built in four steps.

1. `equilibria` is called at several values of the parameter.
2. Each equilibrium that is not on a known branch starts a new one. Continuation follows it in both
   directions, and finds its folds.
3. Stability is tested at each point of the branch. Where the number of unstable roots changes,
   bisection finds the place. Either a complex pair of roots crosses the imaginary axis there, which
   is a Hopf bifurcation, or a real root passes through zero.
4. Where a root passes through zero, the branch should fold or meet another. If neither has been
   found, more equilibria are sought close by, and if that fails too there is a warning.
"""

from __future__ import annotations

import functools
import itertools
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import AnalysisError, FracepiWarning
from ..model import Model
from ..operators import Caputo, Operator
from .bifurcation_continuation import CurveEnd, CurvePoint, EquilibriumCurve
from .bifurcation_diagram import Bifurcation, BifurcationPoint, BranchPoint
from .derivatives import block_eigenvalues
from .equilibria import equilibria, find_equilibria
from .stability import Stability, checked_range, final_declaration, linear_stability

#: The fractions of the range at which branches are sought. They avoid round numbers, at which a
#: threshold is likely to lie exactly.
_SEEDS = (1.1e-6, 1.1e-3, *np.linspace(0.013, 0.983, 14).tolist(), 0.9999)
_NEARBY_SEEDS = (1e-3, -1e-3, 1e-5, -1e-5)  # the same, measured from an unexplained zero root
_MEETING_VALUE = 1e-3  # two branches meet if they come within this fraction of the range,
_MEETING_STATE = 1e-2  # and within this fraction of the largest compartment
_VANISHED = 1e-3  # at a curve's limit, a compartment that has shrunk by this factor is empty
_ZERO_ROOT = 1e-4  # an eigenvalue that shrinks by this factor within one step has passed through 0
#: The verdict where the test of stability fails. Its count of roots is unequal to every number.
_UNDECIDED = Stability(None, np.nan, 0, None)  # type: ignore[arg-type]


def bifurcation(
    model: Model, operator: Operator, name: str, bracket: Sequence[float]
) -> Bifurcation:
    """Give every branch of feasible equilibria over a parameter, with its stability.

    Parameters
    ----------
    model, operator
        As for `stability`. Under an operator that has no test of stability, such as `Fractal` or a
        variable order, the branches are given and their stability is left undecided.
    name
        A parameter: a rate, a delay, or one that the operator uses as its order.
    bracket
        Its lowest and highest values.

    Returns
    -------
    Bifurcation
        It has ``.to_frame()``, ``.plot(ax=None, of=None)``, ``.warnings`` and ``.points``. Each
        point has a ``.value``, a ``.state`` and a ``.kind``: ``"forward"`` or ``"backward"`` where
        an endemic branch meets the disease-free one, ``"fold"`` or ``"hopf"``.

    Warns
    -----
    FracepiWarning
        If a branch is lost, or its stability cannot be decided.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.bifurcation(fe.papers.zhang2022(), fe.Caputo(0.9), "tau", (0, 1))
    <Bifurcation over tau: 2 branches; forward at 0.402333>
    """
    name, low, high = checked_range(model, name, bracket)
    tracer = _BranchTracer(model, operator, name, low, high)
    for fraction in _SEEDS:
        tracer.trace_branches_at(low + fraction * (high - low))
    for curve, crossing in list(tracer.zero_crossings):
        tracer.explain_zero_crossing(curve, crossing)
    messages = list(tracer.warnings.values())
    for message in messages:
        warnings.warn(message, FracepiWarning, stacklevel=2)
    branches = [(curve.disease_free, rows) for curve, rows in tracer.branches.items()]
    branches.sort(key=lambda branch: not branch[0])  # the disease-free ones first
    tracer.points.sort(key=lambda point: point.value)
    return Bifurcation(model, name, tracer.points, messages, branches)


class _BranchTracer:
    """Follows each branch once, and finds its bifurcation points.

    Attributes
    ----------
    branches
        The rows of the diagram for each curve.
    steps
        The pairs of neighbouring points on the curves that have been followed. The key is the
        curve's support, which is the compartments that are not empty.
    points
        The bifurcation points.
    zero_crossings
        A pair (curve, point) for each place at which a root passes through zero.
    warnings
        The first message on each topic.
    """

    def __init__(
        self, model: Model, operator: Operator, name: str, low: float, high: float
    ) -> None:
        self.model, self.operator, self.name, self.low, self.high = model, operator, name, low, high
        self.branches: dict[EquilibriumCurve, list[BranchPoint]] = {}
        self.steps: dict[tuple[str, ...], list[tuple[CurvePoint, CurvePoint]]] = defaultdict(list)
        self.points: list[BifurcationPoint] = []
        self.zero_crossings: list[tuple[EquilibriumCurve, CurvePoint]] = []
        self.warnings: dict[object, str] = {}
        self.verdict = functools.cache(self._verdict)
        self.decides_stability = True
        for end in (low, high):
            declared = final_declaration(self.model_at(end), operator)
            if declared.drift:  # the zeros of the right-hand side are not steady states
                raise AnalysisError(declared.no_symbol)
            if declared.no_symbol:
                # The zero roots are the same under every operator, so order 1 serves to find them.
                self.operator, self.decides_stability = Caputo(1), False
                self.warnings["operator"] = f"Stability is not decided. {declared.no_symbol}"

    def model_at(self, value: float) -> Model:
        """Give the model with this value of the parameter."""
        return self.model.replace({self.name: value})

    def warn(self, topic: object, value: float, text: str) -> None:
        """Keep a message for the user, unless there is one on the same topic."""
        self.warnings.setdefault(topic, f"At {self.name} = {value:.6g}: {text}")

    def add_point(self, kind: str, point: CurvePoint) -> None:
        """Add a bifurcation point to the diagram."""
        self.points.append(BifurcationPoint(point.value, kind, point.state))

    def trace_branches_at(self, value: float) -> None:
        """Add the branch through each equilibrium at this value, unless it is known."""
        with warnings.catch_warnings(
            record=True, action="always", category=FracepiWarning
        ) as caught:
            seeds = equilibria(self.model_at(value))
        for warning in caught:
            self.warn("search", value, str(warning.message))
        for seed in seeds:
            support = tuple(name for name, x in seed.values.items() if x)
            curve = EquilibriumCurve(
                self.model, self.name, self.low, self.high, support, seed.disease_free
            )
            start = curve.position(value, seed.values)
            if any(curve.passes_through(*step, start) for step in self.steps[support]):
                continue
            points, end = curve.follow(start, -1)
            rows = self.half_branch(curve, points, end)[::-1]
            if end is not CurveEnd.LOOP:  # both halves hold the start, so one copy is dropped
                rows += self.half_branch(curve, *curve.follow(start, 1))[1:]
            self.branches[curve] = rows

    def half_branch(
        self, curve: EquilibriumCurve, points: list[CurvePoint], end: CurveEnd
    ) -> list[BranchPoint]:
        """Give the rows from a curve's start to one of its ends, and record the points on the way.

        At a fold, the parameter's component of the tangent changes sign.
        """
        for first, second in itertools.pairwise(points):
            self.steps[curve.support].append((first, second))
            before, after = first.tangent[-1], second.tangent[-1]
            if before * after < 0 and abs(after - before) > curve.stationary:
                self.add_point("fold", curve.bisect(first, second, lambda x: x.tangent[-1] > 0)[1])
        last = points[-1]
        if end is CurveEnd.LIMIT:
            # Close to the limit one root is close to 0, and rounding hides its sign.
            margin = 10 * curve.stationary
            distant = [x for x in points if abs(x.position - last.position)[-1] > margin]
            points = distant or points[:1]
            self.classify_limit(curve, points, last)
        rows = self.rows_with_stability(curve, points)
        if end is CurveEnd.FAILURE:
            text = "a branch could not be followed further. Look for a corner or a jump in a rate."
            self.warn(f"failure {last.value:.4g}", last.value, text)
        elif end is not CurveEnd.LOOP:
            value = curve.nearer_end(last) if end is CurveEnd.RANGE else last.value
            rows.append(BranchPoint(value, last.state, rows[-1].stable))
        return rows

    def classify_limit(
        self, curve: EquilibriumCurve, points: list[CurvePoint], limit: CurvePoint
    ) -> None:
        """Empty the compartments that vanish at a curve's limit, and record any bifurcation there.

        There is one if the limit lies on a disease-free branch. It is forward if the infection can
        invade that branch on the side where the curve's `points` lie. Otherwise it is backward.
        """
        for name in curve.support:
            if limit.state[name] < _VANISHED * max(point.state[name] for point in points):
                limit.state[name] = 0.0
        infected = [name for name in curve.support if name in self.model.infected]
        if not infected or any(limit.state[name] for name in infected):
            return
        nearby = points[-1].value
        for free in find_equilibria(self.model_at(nearby), disease_free=True).equilibria:
            if _is_close(limit.state, free.values):
                invades = self.can_invade(nearby, free.values, infected)
                return self.add_point("forward" if invades else "backward", limit)

    def can_invade(self, value: float, state: Mapping[str, float], infected: Sequence[str]) -> bool:
        """Say whether an infection in these compartments grows from a disease-free state."""
        try:
            return block_eigenvalues(self.model_at(value), state, infected).real.max() > 0
        except AnalysisError:  # an incidence such as S·√I grows infinitely fast at I = 0
            return True

    def _verdict(self, point: CurvePoint) -> Stability:
        """Test the stability of a point."""
        model = self.model_at(point.value)
        try:
            verdict = linear_stability(model, self.operator, point.state, self.decides_stability)
        except AnalysisError as error:
            self.warn("stability", point.value, f"stability is not decided. {error}")
            return _UNDECIDED
        if verdict.caution:
            self.warn("caution", point.value, verdict.caution)
        return verdict

    def rows_with_stability(
        self, curve: EquilibriumCurve, points: list[CurvePoint]
    ) -> list[BranchPoint]:
        """Give a row for each point, and one on each side of every change of stability."""

        def roots(point: CurvePoint) -> float:
            return self.verdict(point).unstable_roots

        tested = points[:1]
        for point in points[1:]:
            while abs(roots(tested[-1]) - roots(point)) > 0:  # false if either is undecided
                sides = curve.bisect(tested[-1], point, roots)
                self.classify_change(curve, (tested[-1], point), sides)
                tested += sides
            tested.append(point)
        rows = []
        for point in tested:
            stable = self.verdict(point).stable if self.decides_stability else None
            rows.append(BranchPoint(point.value, point.state, stable))
        return rows

    def classify_change(
        self, curve: EquilibriumCurve, step: Sequence[CurvePoint], sides: Sequence[CurvePoint]
    ) -> None:
        """Record a change in the number of unstable roots as a zero root or as a Hopf point.

        The two points of `sides` lie just before and after the change, within `step`.
        """
        before, after, *ends = map(self.verdict, (*sides, *step))
        if after is _UNDECIDED or bool(before.caution) != bool(after.caution):
            return  # undecided, or a root has passed through infinity

        # Skip the eigenvalues that conserved totals keep at 0, and look at the next smallest.
        rank = min(*(end.zero_roots for end in ends), len(after.eigenvalues) - 1)
        here, *at_ends = (sorted(abs(verdict.eigenvalues))[rank] for verdict in (after, *ends))
        if here < _ZERO_ROOT * max(at_ends):
            # On a disease-free branch, an endemic one is expected only where R0 passes 1.
            invades = (self.can_invade(x.value, x.state, self.model.infected) for x in step)
            if not curve.disease_free or len(set(invades)) == 2:
                self.zero_crossings.append((curve, sides[1]))
        elif self.decides_stability and (after.unstable_roots - before.unstable_roots) % 2 == 0:
            self.add_point("hopf", sides[1])

    def explain_zero_crossing(self, curve: EquilibriumCurve, crossing: CurvePoint) -> None:
        """Seek a fold or another branch where a root passes through zero, or warn of none."""
        value, width = crossing.value, self.high - self.low
        for offset in (0, *_NEARBY_SEEDS):
            if offset and self.low < value + offset * width < self.high:
                self.trace_branches_at(value + offset * width)
            others: list[Any] = [rows for other, rows in self.branches.items() if other != curve]
            for other in itertools.chain(self.points, *others):
                is_near = abs(other.value - value) <= _MEETING_VALUE * width
                if is_near and _is_close(crossing.state, other.state):
                    return
        text = (
            "R0 passes 1 about here, but no endemic branch was found. There is none in a single "
            "outbreak, or in a model with a cumulative compartment."
            if curve.disease_free
            else "a real root crosses zero on an endemic branch, but no other branch was found "
            "there. There may be a whole line of equilibria at this one value, as when two strains "
            "have the same R0."
        )
        self.warn((text, f"{value:.4g}"), value, text)


def _is_close(state: Mapping[str, float], other: Mapping[str, float]) -> bool:
    """Say whether two states agree, on the scale of the largest compartment."""
    return all(abs(other[n] - x) <= _MEETING_STATE * max(state.values()) for n, x in state.items())
