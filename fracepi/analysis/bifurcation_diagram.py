"""A bifurcation diagram: its branches and points, as a table and as a figure."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import plotting
from ..model import Model
from ..names import lookup

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_MARKERS = {"forward": "o", "backward": "s", "fold": "^", "Hopf": "D"}
#: The label, line style and colour of a branch, by its stability.
_LINES = {
    True: ("stable", "-", plotting.PALETTE[0]),
    False: ("unstable", "--", plotting.PALETTE[2]),
    None: ("unknown", ":", plotting.PALETTE[6]),
}


class BifurcationPoint(NamedTuple):
    """A bifurcation: the parameter's value, its kind, and each compartment's value there."""

    value: float
    kind: str
    state: Mapping[str, float]


class BranchPoint(NamedTuple):
    """An equilibrium on a branch. `stable` is None if its stability was not decided."""

    value: float
    state: Mapping[str, float]
    stable: bool | None


@dataclass(repr=False)
class Bifurcation:
    """A bifurcation diagram of a model over the parameter `name`. `bifurcation` gives it.

    Attributes
    ----------
    points
        The bifurcation points, in increasing order of the parameter.
    warnings
        The message of each warning that `bifurcation` gave.
    """

    model: Model
    name: str
    points: list[BifurcationPoint]
    warnings: list[str]
    # Each branch is a pair: whether it is disease-free, and its points in order.
    _branches: list[tuple[bool, list[BranchPoint]]]

    def to_frame(self) -> pandas.DataFrame:
        """Give a row for each point of each branch. `stable` is None where it is undecided."""
        import pandas

        rows = [
            (point.value, *point.state.values(), number, disease_free, point.stable)
            for number, (disease_free, branch) in enumerate(self._branches)
            for point in branch
        ]
        columns = [self.name, *self.model.compartments, "branch", "disease_free", "stable"]
        return pandas.DataFrame(rows, columns=columns)

    def plot(self, ax: Axes | None = None, of: str | None = None) -> Axes:
        """Draw the infected total, or the compartment `of`, with the points marked."""
        ax, every = plotting.new_axes(ax), self.model.compartments
        names = [lookup(of, every, "compartment")] if of else self.model.infected or every[:1]

        labels = set()

        def draw(points: Sequence[Any], label: str, style: str, colour: str) -> None:
            heights = [sum(point.state[name] for name in names) for point in points]
            values = [point.value for point in points]
            ax.plot(values, heights, style, color=colour, label="" if label in labels else label)
            labels.add(label)

        for _, branch in self._branches:
            line = branch[:1]
            for stable, run in itertools.groupby(branch[1:], lambda point: point.stable):
                line = [line[-1], *run]  # each line starts where the one before it ends
                draw(line, *_LINES[stable])
        for kind, marker in _MARKERS.items():
            if points := [point for point in self.points if point.kind == kind.lower()]:
                draw(points, kind, marker, "black")
        ax.set_xlabel(ax.get_xlabel() or plotting.label(self.name))
        ax.set_ylabel(
            ax.get_ylabel() or (plotting.label(names[0]) if len(names) == 1 else "infected")
        )
        if self._branches:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        points = "".join(f"; {point.kind} at {point.value:.6g}" for point in self.points)
        return f"<Bifurcation over {self.name}: {len(self._branches)} branches{points}>"
