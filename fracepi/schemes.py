"""The papers' fixed-step schemes, corrected, for the `method` argument of `solve`.

Each takes delays, an order for each compartment and `Piecewise` operators. A step that does not
divide a piece is shortened until it does, and values between nodes are interpolated. None has
error control, so a result is compared with a quick adaptive run, and draws a warning if it is off
by half of a compartment's largest value.
"""

from __future__ import annotations

from dataclasses import dataclass

from .errors import InputError
from .kernels import grid
from .names import finite
from .operators import Form
from .solver.fixed import Scheme
from .solver.problem import Problem

__all__ = ["NewtonPolynomial", "PredictorCorrector", "Theta", "TwoStep"]


class PredictorCorrector(Scheme):
    """The fractional Adams scheme of Diethelm, Ford and Freed, as Khalil et al. (2023) use it.

    It predicts with f constant on each step, and corrects once with f linear. Its order is
    1 + α. At variable order it takes `Volterra` only, since that is the equation it solves.

    Examples
    --------
    >>> import fracepi as fe
    >>> decay = fe.Model({"y": "-y"}, initial={"y": 1})
    >>> method = fe.schemes.PredictorCorrector(0.001)
    >>> fe.solve(decay, (0, 1), fe.Caputo(0.7), method=method)(1).round(5)
    array([0.39961])
    """

    _kind = grid.PREDICTOR_CORRECTOR
    _forms = Scheme._forms | {Form.VARYING_INTEGRAL}


class NewtonPolynomial(Scheme):
    """The scheme of El-Shorbagy (2025), for classical and constant-order Caputo pieces.

    On each step f is the parabola through its last three values. The first two steps of each
    piece use the trapezoidal rule. Its order is 3 where f is smooth, as on a classical piece, and
    1 + α after the usual singular start of a Caputo piece.

    Examples
    --------
    >>> import fracepi as fe
    >>> decay = fe.Model({"y": "-y"}, initial={"y": 1})
    >>> fe.solve(decay, (0, 1), method=fe.schemes.NewtonPolynomial(0.01))(1).round(5)
    array([0.36788])
    """

    _kind = grid.NEWTON_POLYNOMIAL
    _degree = 2


class TwoStep(Scheme):
    """The two-step scheme of Zhang et al. (2022), derived again without its errors.

    One line through the last two values of f stands for the whole past. At order 1 that is the
    second-order Adams–Bashforth method. Below order 1 it does not converge to the solution, and
    it warns. The first step uses the trapezoidal rule.

    Examples
    --------
    >>> import fracepi as fe
    >>> decay = fe.Model({"y": "-y"}, initial={"y": 1})
    >>> fe.solve(decay, (0, 1), method=fe.schemes.TwoStep(0.001))(1).round(5)
    array([0.36788])
    """

    _kind = grid.TWO_STEP

    def _known_warning(self, problem: Problem) -> str:
        if all(piece.lowest_order == 1 for piece in problem.pieces):
            return super()._known_warning(problem)
        return (
            "Below order 1, TwoStep does not converge to the solution, however short the step. "
            "Use it to study the scheme, and leave out `method` to solve the equation."
        )


@dataclass(frozen=True)
class Theta(Scheme):
    """The Grünwald–Letnikov scheme of Sweilam et al. (2024), which is first order.

    It solves `Caputo` and `ProportionalCaputo`, at constant or variable order. The right-hand side
    is (1 − θ) times the new f plus θ times the old, so θ = 0 is implicit, as in the paper. Each
    step is solved by Newton's method. The weight of the initial value is the partial sum of the
    Grünwald–Letnikov weights, so that the Caputo part sends a constant to zero.

    Examples
    --------
    >>> import fracepi as fe
    >>> decay = fe.Model({"y": "-y"}, initial={"y": 1})
    >>> fe.solve(decay, (0, 1), fe.Caputo(0.7), method=fe.schemes.Theta(0.001))(1).round(3)
    array([0.4])
    """

    theta: float = 0.0
    _kind = grid.THETA
    _forms = Scheme._forms | {Form.VARYING_DERIVATIVE, Form.HYBRID}

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "theta", finite(self.theta, "theta"))
        if not 0 <= self.theta <= 1:
            raise InputError(f"theta must be in [0, 1], not {self.theta:g}.")
