"""The operators with a non-singular kernel, which are solved in their integral forms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import Model
from .base import Declaration, Form, Integral, PlainOperator, compartment_orders, constant_value


class _NonSingular(PlainOperator):
    """y = y₀ + (1−α)/M f + α/M I^p f, where the kernel decides p and the usual M."""

    normalisation: Any
    time_scale: Any
    jump: bool

    def _kernel(self, order: float) -> tuple[float, float]:
        """Give the order p of the integral, and the default normalisation M."""
        return 1.0, 1.0

    def _checked(self, name: str, value: Any) -> Any:
        if name == "jump":
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"jump must be True or False, not {value!r:.60}.")
            return bool(value)
        return None if name == "normalisation" and value is None else super()._checked(name, value)

    def declare(self, model: Model) -> Declaration:
        orders = compartment_orders(self.order, model)
        if not all(isinstance(order, float) for order in orders):
            raise InputError(
                f"{self} has an order that varies in time, but {type(self).__name__} needs a "
                "constant one. To change it at set times, use Piecewise."
            )
        scale = constant_value(self.time_scale, model, "time_scale")
        given = constant_value(self.normalisation, model, "normalisation")
        forms, coefficients = [], []
        for order in orders:
            power, usual = self._kernel(order)
            factor = scale ** (1 - order) / (given or usual)
            forms.append(Form.CLASSICAL if order == factor == 1 else Form.BOUNDED)
            coefficients.append(((1 - order) * factor, order * factor, power))
        integral = Integral(*zip(*coefficients, strict=True))
        declared = Declaration(tuple(forms), orders, scale, integral=integral)
        if not any(integral.instants):
            return declared
        if self.jump:
            return declared._replace(jumps=True)
        return declared._replace(
            no_minimum="With jump=False the initial rate is subtracted from the equation at all "
            "times, which can make an empty compartment negative."
        )


@dataclass(frozen=True, repr=False)
class CaputoFabrizio(_NonSingular):
    r"""The Caputo–Fabrizio derivative, whose kernel is an exponential.

    .. math::

        y(t) = y_0 + \frac{1-\alpha}{M} f(t) + \frac{\alpha}{M} \int_{t_0}^t f(s)\,ds

    Here f includes the factor Λ^(1−α). Unless f is zero at the start, this cannot hold there
    with y = y₀.

    Parameters
    ----------
    order
        As for `Caputo`, but constant in time.
    normalisation
        M: a positive number, or an expression in the parameters. It serves every compartment,
        so one of order 1 obeys M y′ = f.
    time_scale
        Λ, as for `Caputo`. It does not make the solution independent of the unit of time.
    jump
        If true, the equation is solved as written, and y jumps at the start. If false, the term
        (1−α)/M f at the start is subtracted from the right side, and y is continuous there.

    Notes
    -----
    The usual two-step Adams–Bashforth scheme for this derivative converges to the solution with
    ``jump=False``, and not to the default.

    The solution depends on the unit of time, because Λ multiplies only the rates. A time scale
    inside the kernel, K(t/Λ)/Λ, removes that dependence. To obtain it, measure time in units of Λ:
    multiply every rate by Λ, divide the span and any delay by Λ, leave ``time_scale=1``, and
    multiply the times of the result by Λ.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.CaputoFabrizio(0.7, jump=False)
    CaputoFabrizio(0.7, jump=False)
    """

    order: Any
    normalisation: Any = 1
    time_scale: Any = 1
    jump: bool = True


@dataclass(frozen=True, repr=False)
class AtanganaBaleanu(_NonSingular):
    r"""The Atangana–Baleanu derivative in Caputo's sense, with a Mittag-Leffler kernel.

    .. math::

        y(t) = y_0 + \frac{1-\alpha}{B} f(t) + \frac{\alpha}{B} I^{\alpha} f(t)

    I is the Riemann–Liouville integral, and f includes the factor Λ^(1−α).

    Parameters
    ----------
    order, time_scale, jump
        As for `CaputoFabrizio`.
    normalisation
        B, as M is for `CaputoFabrizio`. None means 1 − α + α/Γ(α), at each compartment's order.

    Notes
    -----
    The scheme of Toufik and Atangana converges to the solution with the default, ``jump=True``.

    The solution depends on the unit of time, even with `time_scale`. The notes on `CaputoFabrizio`
    say how to put a time scale inside the kernel, which removes that dependence.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.AtanganaBaleanu(0.7, normalisation=1)
    AtanganaBaleanu(0.7, normalisation=1.0)
    """

    order: Any
    normalisation: Any = None
    time_scale: Any = 1
    jump: bool = True

    def _kernel(self, order: float) -> tuple[float, float]:
        return order, 1 - order + order / math.gamma(order)
