"""The operators with a singular kernel, which is a power of the elapsed time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..model import Model
from .base import Declaration, Form, Integral, PlainOperator, compartment_orders, constant_value

_VARIABLE_ORDER = (
    "The order changes with time, so there is no characteristic equation and the theory of "
    "linear stability does not apply. Test a constant order, or solve the model."
)
_DRIFT = "Below order 1 the hybrid proportional-Caputo operator does not send a constant to zero"


def _power_law(operator: Any, model: Model, varying: Form) -> Declaration:
    """Caputo's derivative where an order is constant, and the form `varying` where it is not."""
    orders = compartment_orders(operator.order, model)
    scale = constant_value(operator.time_scale, model, "time_scale")
    forms = tuple(
        (Form.INTEGRAL if order < 1 else Form.CLASSICAL) if isinstance(order, float) else varying
        for order in orders
    )
    if varying in forms:
        return Declaration(forms, orders, scale, no_symbol=_VARIABLE_ORDER)
    weights = tuple(scale ** (1 - order) for order in orders)
    return Declaration(
        forms, orders, scale, integral=Integral((0.0,) * len(orders), weights, orders)
    )


@dataclass(frozen=True, repr=False)
class Caputo(PlainOperator):
    r"""The Caputo derivative, at constant or variable order.

    .. math::

        \frac{1}{\Gamma(1-\alpha(t))} \int_{t_0}^t (t-s)^{-\alpha(t)} y'(s)\,ds
        = \Lambda^{1-\alpha(t)} f

    At order 1 this is the ordinary derivative. It is the operator of Zhang et al. (2022), and
    definition (1) of Khalil, Arafa and Sayed (2023).

    Parameters
    ----------
    order
        A number in (0, 1], an expression in ``t`` and the model's parameters, or a mapping from
        compartment to either. Compartments left out have order 1.
    time_scale
        Λ: a positive number, or an expression in the parameters.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.Caputo({"I": "1 - 0.01*t"}, time_scale=0.99)
    Caputo({'I': '1 - 0.01*t'}, time_scale=0.99)
    """

    order: Any
    time_scale: Any = 1.0

    def declare(self, model: Model) -> Declaration:
        return _power_law(self, model, Form.VARYING_DERIVATIVE)


@dataclass(frozen=True, repr=False)
class Volterra(PlainOperator):
    r"""The integral equation, which equals `Caputo` only at constant order.

    .. math::

        y(t) = y_0 + \frac{1}{\Gamma(\alpha(t))} \int_{t_0}^t (t-s)^{\alpha(t)-1} f(s)\,ds

    Here f includes the factor Λ^(1−α). This is what the scheme of Khalil, Arafa and Sayed (2023)
    solves. A jump in the order makes y itself jump.

    Parameters
    ----------
    order, time_scale
        As for `Caputo`.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.Volterra("0.7 - 0.01*sin(pi*t)").order
    '0.7 - 0.01*sin(pi*t)'
    """

    order: Any
    time_scale: Any = 1.0

    def declare(self, model: Model) -> Declaration:
        declared = _power_law(self, model, Form.VARYING_INTEGRAL)
        if declared.integral:
            return declared
        reason = "The integral form has no extremum principle when its order varies."
        return declared._replace(no_minimum=reason, jumps=True)


@dataclass(frozen=True, repr=False)
class ProportionalCaputo(PlainOperator):
    r"""The constant proportional-Caputo operator of Sweilam, Zaghrout and Ali (2024).

    .. math::

        (1-\alpha) q^{\alpha} I^{1-\alpha} y + \alpha q^{1-\alpha} D^{\alpha} y
        = \Lambda^{1-\alpha} f

    I is the Riemann–Liouville integral and D the Caputo derivative, both at the current order.
    Below order 1 the operator does not send a constant to zero, so it does not conserve the
    population.

    Parameters
    ----------
    order, time_scale
        As for `Caputo`.
    q
        The paper's Q: a positive number, or an expression in the parameters.

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.ProportionalCaputo(0.9, q=0.5)
    ProportionalCaputo(0.9, q=0.5)
    """

    order: Any
    q: Any = 1.0
    time_scale: Any = 1.0

    def declare(self, model: Model) -> Declaration:
        declared = _power_law(self, model, Form.HYBRID)
        q = constant_value(self.q, model, "q")
        forms = tuple(form if form is Form.CLASSICAL else Form.HYBRID for form in declared.forms)
        if Form.HYBRID not in forms:
            return declared
        return declared._replace(
            forms=forms,
            q=q,
            integral=None,
            no_symbol=declared.no_symbol
            or f"{_DRIFT}, so the zeros of the right-hand side are not steady states and have no "
            "stability to test.",
            drift=f"{_DRIFT}.",
            leak=f"{_DRIFT}, so people are lost even where births and deaths balance.",
            no_minimum="The hybrid operator's integral can make an empty compartment negative.",
        )
