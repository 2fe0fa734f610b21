"""The memory of a power-law kernel as a sum of exponentials, so that a step's cost does not grow.

For 0 < b < 1, t^(b−1)/Γ(b) = sin(πb)/π ∫ exp((1−b)x) exp(−eˣ t) dx. The trapezoidal rule in x
turns the kernel into modes with rates λ = eˣ. For a signal v, each mode's amplitude
∫ exp(−λ(t−s)) v(s) ds is carried from step to step. Only the weights depend on b, so the order is
free to vary.

Mode 0 has rate 0. Step sizes h lie on a geometric grid with half the spacing of the rates, so λh
takes few values and one table serves every step.

References
----------
G. Beylkin and L. Monzón, "On approximation of functions by exponential sums", Appl. Comput.
Harmon. Anal., 2005.
W. McLean, "Exponential sum approximations for t^(−β)", 2016.
N. Guglielmi and E. Hairer, "A fast and memoryless numerical method for solving fractional
differential equations", 2025.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .arrays import STAGES, Fields, Floats, Records, StageValues, aligned_zeros
from .compiling import entry, kernel
from .radau import RADAU_POINTS, TO_LEGENDRE
from .vectors import Vector, broadcast, load, matvec, scatter, store

#: Below λh = exp(−38), exp(−λh) rounds to 1, and the table's first row serves.
TABLE_FLOOR = -38.0
#: From this λh on, the recurrence for the moments is stable upwards.
UPWARD_FROM = 32.0
#: Marks a step whose size is not on the grid, as when it ends on a breakpoint.
OFF_GRID = 2**40


class Mode(Fields):
    """How one mode responds to one step."""

    decay: StageValues  # exp(−λh x) at each point x.
    gain: StageValues  # What the signal at each point adds to the amplitude, over h.


class Memory(NamedTuple):
    spacing: float  # Of the logarithms of the rates.
    slowest: int  # Mode m ≥ 1 has the rate exp((slowest + m) × spacing).
    fastest: float  # The log(λh) past which a mode has died away by a step's first point.
    table: Records  # A `Mode` for each λh on the grid.
    modes: Records  # A `Mode` for each rate, for the step being tried.
    # Signals are kept in blocks of eight, so that a vector holds one number for each of a block.
    amplitudes: Floats  # Block × mode × signal.
    signals: Floats  # Block × point × signal: their values over the last step.


def mode_spacing(error: float) -> float:
    """Give the spacing for a relative error, which is at most about 20 exp(−π²/spacing)."""
    return math.pi**2 / math.log(20 / error)


def slowest_mode(spacing: float, span: float) -> int:
    """Give `Memory.slowest`. Modes 0 and 1 stand for slower ones, with an error of (λ₁ span)²/8."""
    return math.floor((1.5 - math.pi**2 / spacing / 2 - math.log(span)) / spacing) - 1


def mode_responses(products: Floats) -> Records:
    """Give a `Mode` for each value of λh."""
    modes = aligned_zeros(products.shape, Mode.dtype)
    fill_responses(products, modes)
    return modes


@functools.lru_cache
def _tabulated(error: float) -> tuple[float, float, Records]:
    """Give `Memory`'s spacing, fastest and table."""
    spacing = mode_spacing(error)
    fastest = math.log(math.pi**2 / spacing / RADAU_POINTS[0])
    levels = np.arange(int(2 * TABLE_FLOOR / spacing), int(2 * fastest / spacing) + 3)
    return spacing, fastest, mode_responses(np.exp(levels * spacing / 2))


def new_memory(error: float, signals: int, span: float, shortest: float) -> Memory:
    """Allocate a memory whose kernel has this relative error, for steps down to `shortest`."""
    spacing, fastest, table = _tabulated(error)
    slowest = slowest_mode(spacing, span)
    count = int((fastest - math.log(shortest)) / spacing) - slowest + 3
    blocks, modes = math.ceil(signals / 8), aligned_zeros((count,), Mode.dtype)
    amplitudes, values = aligned_zeros((blocks, count, 8)), aligned_zeros((blocks, STAGES, 8))
    return Memory(spacing, slowest, fastest, table, modes, amplitudes, values)


@kernel
def fill_response(z: float, mode: Mode) -> None:
    """Set the decay and the gain of a mode with λh = z.

    The gain comes from the moments ∫ exp(−z(1−x)) P_k(x) dx = exp(−z/2) i_k(z/2), where i_k is the
    modified spherical Bessel function. For small z, the ratios of successive moments come from a
    continued fraction.
    """
    moments = mode.gain
    moments[0] = -math.expm1(-z) / z if z > 0 else 1.0
    if z > UPWARD_FROM:
        moments[1] = (1 + math.exp(-z) - 2 * moments[0]) / z
        for k in range(1, STAGES - 1):
            moments[k + 1] = moments[k - 1] - (4 * k + 2) / z * moments[k]
    else:
        ratio = 0.0
        for k in range(STAGES + (2 if z < 0.01 else 7 + int(z / 2)), 0, -1):
            ratio = z / (4 * k + 2 + z * ratio)
            if k < STAGES:
                moments[k] = ratio
        for k in range(1, STAGES):
            moments[k] *= moments[k - 1]
    store(mode.gain, matvec(TO_LEGENDRE, moments))
    for a in range(STAGES):
        mode.decay[a] = math.exp(-z * RADAU_POINTS[a])


@entry()
def fill_responses(products: Floats, modes: Records) -> None:
    for m in range(len(modes)):
        fill_response(products[m], modes[m])


@kernel
def prepare_modes(memory: Memory, size: float, level: int, last_size: float, current: int) -> int:
    """Fill `modes` for a step of `size` = exp(level × spacing/2), and count those that it feels.

    Faster modes are not carried forward, so only the first `current` amplitudes are up to date.
    Any others that this step needs depend on the last step alone, and are rebuilt from it. If there
    is no last step, they are zero.
    """
    spacing, slowest, modes = memory.spacing, memory.slowest, memory.modes
    count = math.floor((memory.fastest - math.log(size)) / spacing) - slowest + 1
    for m in range(current, count):
        if last_size:
            fill_response(last_size * math.exp((slowest + m) * spacing), modes[m])
        for block in range(len(memory.signals)):
            gain = matvec(memory.signals[block], modes[m].gain)
            store(memory.amplitudes[block], last_size * gain if last_size else broadcast(0.0), m)
    first_level = int(2 * TABLE_FLOOR / spacing)
    for m in range(count):
        if m and level == OFF_GRID:
            fill_response(size * math.exp((slowest + m) * spacing), modes[m])
        else:
            row = memory.table[max(2 * (slowest + m) + level - first_level, 0) if m else 0]
            store(modes[m].decay, load(row.decay))
            store(modes[m].gain, load(row.gain))
    return count


@kernel
def fill_mode_weights(
    spacing: float, slowest: int, exponent: float, scale: float, weights: Floats
) -> float:
    """Fill the first weights for the kernel scale × t^(−exponent)/Γ(1 − exponent).

    The exponent is in [0, 1]. From mode 2 on, each weight is a fixed multiple of the one before,
    and that ratio is returned.
    """
    ratio = math.exp(exponent * spacing)
    weight = scale * spacing / math.pi * math.sin(math.pi * min(exponent, 1 - exponent))
    weight *= math.exp(exponent * slowest * spacing)
    for m in range(1, len(weights)):
        weight *= ratio
        weights[m] = weight
    # The endless tail of slower modes is a geometric series, and so is its first moment in λ.
    tail = weights[1] / math.expm1(exponent * spacing) if exponent > 0 else scale
    moment = weights[1] / math.expm1((1 + exponent) * spacing)
    weights[0] = tail - moment
    weights[1] += moment
    return ratio


@kernel
def history_integral(memory: Memory, count: int, signal: int, weights: Floats) -> Vector:
    """Give the kernel's integral against a signal over all earlier steps, at this step's points.

    The rows of `weights` hold, at each point, the weights of modes 0 to 2 and then their ratio.
    """
    integral, weight = broadcast(0.0), load(weights)
    amplitudes = memory.amplitudes[signal // 8, :, signal % 8]
    for m in range(count):
        weight = load(weights, m) if m < 3 else weight * load(weights, 3)
        integral += weight * load(memory.modes[m].decay) * amplitudes[m]
    return integral


@kernel
def record_signal(memory: Memory, signal: int, values: Vector) -> None:
    """Keep a signal's values over an accepted step, for `advance_memory`."""
    scatter(memory.signals[signal // 8, :, signal % 8], values)


@kernel
def advance_memory(memory: Memory, count: int, size: float) -> None:
    """Carry the amplitudes over the step whose signals have been recorded."""
    modes = memory.modes
    for block in range(len(memory.signals)):
        signals, amplitudes = memory.signals[block], memory.amplitudes[block]
        for m in range(count):
            gain = size * matvec(signals, modes[m].gain)
            store(amplitudes, load(amplitudes, m) * modes[m].decay[-1] + gain, m)
