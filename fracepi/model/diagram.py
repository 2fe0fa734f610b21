"""Flow diagrams. Lengths are in inches, and a point is a complex number.

The compartments are placed first. Each arrow and each label then has a short list of possible
places, in order of preference. It takes the first of those that overlap least with what is drawn.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from scipy.spatial.distance import pdist

from ..errors import InputError
from ..names import pair
from ..plotting import PALETTE, label, new_axes
from .arguments import resolve
from .diagram_layout import arrange
from .flows import written_flows
from .model import Model
from .typesetting import matplotlib_text

MAX_DRAWN = 40  # compartments; no one can read more on a page
MAX_ARROWS = 200
_MAX_INCHES = 16  # a larger drawing is shrunk to this
_NAME_POINTS, _RATE_POINTS = 14, 11
_BOX = 0.3 + 0.24j  # half the least width, and half the height, of a compartment
_GAP = 0.05  # shapes that are closer than this count as overlapping
_CLEARANCE = 0.15  # a label that is closer than this to a second arrow may be taken for its rate
_PITCH = 1.5  # the least distance between the centres of compartments
_OUTSIDE_LENGTH = 0.57  # the room for a birth's or a death's arrow
_SPREADS = (1, 1.2, 1.5, 1.9)  # magnifications of the layout, tried until no text is covered
_BENDS = (0, 0.6, -0.6, 1.6, -1.6, 2.6, -2.6, 4, -4, 5.6, -5.6)  # four times an arrow's bulge
_ALONG = np.linspace(0, 1, 81)
# The sides of a box for an arrow from or to the outside, in degrees anticlockwise from the right.
_BIRTH_ANGLES = (180, 90, 270, 0, 135, 225, 45, 315)
_DEATH_ANGLES = (270, 90, 0, 180, 315, 225, 45, 135)
_COVERED_TEXT = 20  # as bad as this many crossings of arrows


class _Shape(NamedTuple):
    """A compartment, a label or an arrow.

    Attributes
    ----------
    points
        The centre of a compartment or a label, or an array of points along an arrow.
    half
        The offset from the centre to the top right corner. It is 0 for an arrow.
    text
        The name or the rate. It is empty for an arrow.
    """

    points: Any
    half: complex = 0
    text: str = ""

    def gaps(self, other: _Shape) -> np.ndarray:
        """Give the gap from each point to the other shape: across or up, whichever is larger."""
        offset, reach = np.reshape(self.points, (-1, 1)) - other.points, self.half + other.half
        return np.maximum(abs(offset.real) - reach.real, abs(offset.imag) - reach.imag).min(axis=1)

    def beside(self, point: complex, direction: complex, gap: float) -> _Shape:
        """Give a copy whose rectangle begins a gap away from a point, in a unit direction."""
        reach = abs(direction.real) * self.half.real + abs(direction.imag) * self.half.imag
        return self._replace(points=point + direction * (reach + gap))


_Flow = tuple[str | None, str | None, _Shape]  # source, target and label


def draw_diagram(model: Model, ax: Axes | None, positions: Mapping[str, Any] | None) -> Axes:
    """Draw a model's compartments and flows. The arguments are those of `Model.diagram`."""
    names, written = model.compartments, written_flows(model)
    if len(names) > MAX_DRAWN or len(written) > MAX_ARROWS:
        raise InputError(
            f"A diagram holds at most {MAX_DRAWN} compartments and {MAX_ARROWS} arrows, "
            f"but this model has {len(names)} and {len(written)}."
        )
    flows = [(a, b, _measured(matplotlib_text(rate, names))) for a, b, rate in written]
    rates = {(names.index(a), names.index(b)): rate for a, b, rate in flows if a and b}
    cells = arrange(len(names), list(rates)) if positions is None else _cells(positions, names)
    boxes = list(map(_box, names))
    centres = _centres(cells, max(box.half.real for box in boxes), rates)
    drawings: dict[int, list[_Shape]] = {}  # by the number of texts that are covered
    for spread in _SPREADS:
        placed = {x: boxes[k]._replace(points=spread * centres[k]) for k, x in enumerate(names)}
        shapes = _place_flows(placed, flows)
        covered = sum(_cost(shapes[:k], shape) // _COVERED_TEXT for k, shape in enumerate(shapes))
        drawings.setdefault(covered, shapes)
        if not covered:
            break
    colours = [PALETTE[2 if name in model.infected else 0] for name in names]
    return _render(drawings[min(drawings)], colours, ax)


def _measured(text: str, size: float = _RATE_POINTS) -> _Shape:
    """Give a text in the rectangle that it fills."""
    font = FontProperties(size=size)
    width, height, _ = text_to_path.get_text_width_height_descent(text, font, text[0] == "$")
    return _Shape(0, complex(width, max(height, size)) / 72 / 2, text)


def _box(name: str) -> _Shape:
    """Give a compartment's box. A lone letter is set in italics, as it is in the rates."""
    title = _measured(f"${name}$" if re.fullmatch("[A-Za-z]", name) else label(name), _NAME_POINTS)
    return title._replace(half=complex(max(title.half.real + 2 * _GAP, _BOX.real), _BOX.imag))


def _cells(positions: Any, names: Sequence[str]) -> np.ndarray:
    """Scale the user's positions so that the two nearest are 1 apart."""
    given = resolve(positions, names, "positions", "compartment")
    cells = np.array([pair(given.get(x), f"`positions` for {x!r}", "(x, y)") for x in names])
    nearest = pdist(cells, "chebyshev").min(initial=np.inf)
    if not nearest:
        raise InputError("`positions` puts two compartments in one place. Move one.")
    return cells @ (1, 1j) / nearest


def _centres(cells: np.ndarray, half_width: float, rates: Mapping[Any, _Shape]) -> np.ndarray:
    """Turn cells into inches. The columns move apart until each rate fits between its two boxes."""
    centres = _PITCH * cells + 2 * (half_width - _BOX.real) * cells.real
    for ends, rate in rates.items():
        left, right = sorted(centres.real.take(ends))
        needed = 2 * (half_width + rate.half.real + _CLEARANCE)
        if _GAP < right - left < needed:
            centres[centres.real >= right] += left + needed - right
    return centres


def _place_flows(boxes: Mapping[Any, _Shape], flows: Sequence[_Flow]) -> list[_Shape]:
    """Give the boxes, followed by the arrows and their labels.

    The arrows between compartments are placed first, then their labels, and then the births and
    deaths. Each takes the place that costs least, given the shapes that are placed before it.
    """
    shapes = list(boxes.values())
    cost = functools.partial(_cost, shapes)
    ends = [flow[:2] for flow in flows]
    label_places = []
    for source, target, rate in flows:
        if source and target:
            # The two arrows of an exchange cannot be straight.
            bends = _BENDS[1:] if (target, source) in ends else _BENDS
            arrow = min((_arrow(boxes[source], boxes[target], bend) for bend in bends), key=cost)
            shapes.append(arrow)
            label_places.append(_labels_along(arrow.points, rate))
    for places in label_places:
        shapes.append(min(places, key=cost))
    for source, target, rate in flows:
        if not (source and target):
            sides = _outside_arrows(boxes[source or target], rate, is_birth=not source)
            shapes += min(sides, key=lambda side: sum(map(cost, side)))
    return shapes


def _cost(others: Sequence[_Shape], shape: _Shape) -> int:
    """Give the cost of drawing a shape among others, in units of one crossing of arrows.

    Touching another shape costs 1, or much more if either is a text. There is a further 1 for a
    shape that is too close to a label, or that runs beside an arrow for a third of its length.
    """
    cost = 0
    for other in others:
        gaps = np.sort(shape.gaps(other))
        if gaps[0] < _GAP:
            cost += _COVERED_TEXT if shape.text or other.text else 1
        cost += gaps[len(gaps) // 3] < _CLEARANCE
    return cost


def _arrow(start: _Shape, end: _Shape, bend: float = 0) -> _Shape:
    """Give the part of a parabola between two rectangles that lies outside both."""
    chord = end.points - start.points
    bulge = 1j * np.sign(chord) * bend * _ALONG * (1 - _ALONG)
    curve = _Shape(start.points + chord * _ALONG + bulge)
    return _Shape(curve.points[np.minimum(curve.gaps(start), curve.gaps(end)) > _GAP])


def _labels_along(curve: np.ndarray, rate: _Shape) -> Iterator[_Shape]:
    """Give places for a label on both sides of an arrow, beginning at its middle."""
    normals = 1j * np.sign(np.gradient(curve))  # The sign of a complex number z is z/|z|.
    for along, side in itertools.product((0.5, 0.35, 0.65, 0.2, 0.8), (1, -1)):
        index = int(along * len(curve))
        yield rate.beside(curve[index], side * normals[index], 1.5 * _GAP)


def _outside_arrows(box: _Shape, rate: _Shape, is_birth: bool) -> Iterator[list[_Shape]]:
    """Give the label and the arrow of a birth or a death, on each side of its compartment."""
    for angle in np.radians(_BIRTH_ANGLES if is_birth else _DEATH_ANGLES):
        direction = np.exp(1j * angle)
        outside = _Shape(box.beside(box.points, direction, _OUTSIDE_LENGTH).points)
        arrow = _arrow(outside, box) if is_birth else _arrow(box, outside)
        yield [rate.beside(outside.points, direction, 0), arrow]


def _xy(points: Any) -> Any:
    """Give a point, or each of several, as the pair (x, y)."""
    return np.transpose([np.real(points), np.imag(points)])


def _render(shapes: Sequence[_Shape], colours: Sequence[str], ax: Axes | None) -> Axes:
    """Draw the shapes, scaled to fit. The first are the boxes, with one colour for each."""
    corners = np.hstack([shape.points + sign * shape.half for shape in shapes for sign in (1, -1)])
    bounds = Path(_xy(corners)).get_extents().padded(2 * _GAP)
    extent: Any = bounds.size
    if ax is None:
        scale = min(1, _MAX_INCHES / max(extent))
        ax = new_axes(size=extent * scale)
    else:
        scale = min(ax.get_window_extent().size / extent) / ax.figure.dpi
    ax.set(xlim=bounds.intervalx, ylim=bounds.intervaly, aspect="equal")
    ax.set_axis_off()
    for (points, half, text), colour in itertools.zip_longest(shapes, colours):
        if colour:
            outline = _xy(points - half), *_xy(2 * half), "round,pad=0,rounding_size=0.08"
            ax.add_patch(FancyBboxPatch(*outline, fc=(colour, 0.15), ec=colour, lw=1.5 * scale))
        if text:
            size = _NAME_POINTS if colour else _RATE_POINTS
            ax.text(points.real, points.imag, text, size=size * scale, ha="center", va="center")
        else:
            # A parabola is a quadratic Bézier curve, whose mean is that of its control points.
            controls = points[0], 3 * points.mean() - points[0] - points[-1], points[-1]
            ax.add_patch(
                FancyArrowPatch(
                    path=Path(_xy(controls), [Path.MOVETO, Path.CURVE3, Path.CURVE3]),
                    arrowstyle="-|>",
                    mutation_scale=13 * scale,
                    color="#333333",
                    lw=1.1 * scale,
                )
            )
    return ax
