"""Placing the compartments of a flow diagram on a square grid, by simulated annealing.

A cell of the grid is a complex number x + iy, and a layout has one cell for each compartment. Its
cost C is the length of its arrows, plus a penalty for each defect, such as a crossing. Each step of
the search makes a batch of random moves. It takes one of them, with a probability proportional to
exp(−C/T). The temperature T falls to zero as the search goes on.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.random import RandomState

_Flows: TypeAlias = "Sequence[tuple[int, int]]"  # the indices of each source and target

# The cost of each defect, in units of one arrow's length.
_CROSSING = 4.0
_BLOCKED = 0.8  # the arrow must bend round a compartment
_SIDEWAYS = 1.2  # a one-way flow reads best from left to right
_SLANTED = 0.8  # a two-way exchange reads best along the grid
_SKEW = 0.6  # neither along the grid nor along its diagonals
_LENGTH_POWER = 0.7  # under 1, so that a chain stays straight and one long arrow returns
_TIE_BREAK = 0.1  # settles ties: a compact picture, with what is written first at top left
_READING_ANGLE = -0.4  # to the right and a little downwards, in radians
_FIRST_TEMPERATURE = 0.7
_STEPS = 12  # of one search, for each compartment
_MAX_STEPS_TIMES_SIZE = 1500  # steps times compartments, so that large models stay quick
_SEARCHES = 3  # one search alone often ends in a local minimum
_BATCH = 20  # moves of each kind in one step


def arrange(count: int, flows: _Flows) -> np.ndarray:
    """Give a cell for each compartment. The same flows always give the same cells."""
    generator = RandomState(0)
    row = np.arange(count, dtype=complex)
    layouts = np.array([row] + [_anneal(row, flows, generator) for _ in range(_SEARCHES)])
    return layouts[_costs(layouts, flows).argmin()]


def _anneal(cells: np.ndarray, flows: _Flows, generator: RandomState) -> np.ndarray:
    """Give the layout in which one search ends."""
    steps = min(_STEPS * len(cells), _MAX_STEPS_TIMES_SIZE // len(cells))
    for temperature in np.linspace(_FIRST_TEMPERATURE, 0, steps):
        layouts = _moves(cells, generator)
        # Gumbel noise makes the minimum a draw from the Boltzmann distribution.
        noise = generator.gumbel(size=len(layouts))
        cells = layouts[np.argmin(_costs(layouts, flows) - temperature * noise)]
    return cells


def _moves(cells: np.ndarray, generator: RandomState) -> np.ndarray:
    """Give layouts that differ from this one by one move, one to a row.

    There are three kinds of move. A compartment goes next to another, which is called the anchor,
    and swaps with any that is there. Or everything to the right of the anchor shifts by one step.
    Or the picture is turned upside down. The layout itself is included, so the search can stay.
    """
    movers, anchors = generator.choice(cells, (2, _BATCH, 1))
    steps = generator.randint(-1, 2, (_BATCH, 2)) @ [[1], [1j]]
    places = anchors + steps
    swapped = np.where(cells == movers, places, np.where(cells == places, movers, cells))
    shifted = cells + steps * (cells.real > anchors.real)
    layouts = np.vstack([cells, cells.conj(), swapped, shifted])
    return layouts[np.diff(np.sort(layouts)).all(axis=1)]  # no two compartments in one cell


def _obstructions(
    layouts: np.ndarray, sources: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give whether each arrow passes through a compartment, and how many arrows it crosses.

    For a compartment c and an arrow from a to b, the product (c − a) conj(c − b) is real and
    negative if c lies between a and b. Otherwise the sign of its imaginary part tells on which side
    c lies. Two arrows cross if the ends of each lie on opposite sides of the other.
    """
    offsets = layouts[..., None] - layouts[:, None]
    products = offsets[..., sources] * offsets[..., targets].conj()  # by layout, compartment, arrow
    is_between = (products.imag == 0) & (products.real < 0)
    straddles = products.imag[:, sources] * products.imag[:, targets] < 0
    return is_between.any(axis=1), np.sum(straddles & straddles.mT, axis=1)


def _costs(layouts: np.ndarray, flows: _Flows) -> np.ndarray:
    """Add up the lengths of the arrows and the costs of the defects, for each layout."""
    sources, targets = np.array(flows, int).reshape(-1, 2).T
    is_exchange = [(target, source) in flows for source, target in flows]
    arrows = layouts[:, targets] - layouts[:, sources]
    angles = np.angle(arrows)
    slanted = _SLANTED * abs(np.sin(2 * angles))
    # A flow back to an earlier compartment, such as R to S, may point either way.
    sideways = -_SIDEWAYS * np.sign(arrows.real) * (sources < targets)
    is_blocked, crossings = _obstructions(layouts, sources, targets)
    costs = (
        abs(arrows) ** _LENGTH_POWER
        + np.where(is_exchange, slanted, sideways)
        + _SKEW * abs(np.sin(4 * angles))
        + _BLOCKED * is_blocked
        + _CROSSING / 2 * crossings  # Both arrows count the crossing.
        - _TIE_BREAK * np.cos(angles - _READING_ANGLE) / np.arange(1, len(flows) + 1)
    )
    return costs.sum(axis=1) + _TIE_BREAK * (np.ptp(layouts.real, 1) + 2 * np.ptp(layouts.imag, 1))
