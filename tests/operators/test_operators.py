"""Operators check their numbers at once, and their expressions when they meet a model."""

import pickle

import numpy as np
import pytest

import fracepi as fe
from fracepi.operators import Form, order_parameters, parameters_used, pieces

MODEL = fe.Model({"S": 0, "I": 0}, {"a": 0.8, "b": 0, "T": 20}, {"S": 1, "I": 1})
ONE, HALF = fe.Caputo(1), fe.Caputo(0.5)


def orders(operator, model):
    return operator.declare(model).orders


@pytest.mark.parametrize("kind", [fe.Caputo, fe.Volterra, fe.ProportionalCaputo])
@pytest.mark.parametrize("order", [0, 1.2, np.nan, True, np.True_, None, {"S": -1}])
def test_an_order_outside_the_range_is_refused(kind, order):
    with pytest.raises(fe.InputError, match=r"\(0, 1\]"):
        kind(order)


@pytest.mark.parametrize(
    ("order", "message"), [("2*a", r"\(0, 1\]"), ("a*S", "state"), ({"X": 1}, "'X'"), ("z", "'z'")]
)
def test_an_order_that_does_not_suit_the_model_is_refused(order, message):
    with pytest.raises(fe.InputError, match=message):
        orders(fe.Caputo(order), MODEL)


def test_an_order_is_a_float_exactly_when_time_drops_out():
    operator = fe.Caputo({"I": "a - b*t"})
    assert orders(operator, MODEL) == (1.0, 0.8)
    assert orders(operator, MODEL.replace(parameters={"b": 0.1}))[1] == MODEL.parse("a - b*t")
    jump = "Piecewise((1, t <= T), (a, True))"
    assert orders(fe.Caputo(jump), MODEL)[0] == MODEL.parse(jump)
    assert orders(fe.Caputo(jump), MODEL.replace(parameters={"a": 1}))[0] == 1.0


def test_a_time_scale_is_positive_and_constant():
    assert fe.Caputo(1, "2*a").declare(MODEL).time_scale == 1.6
    for bad in ("b", "t", "S", 0):
        with pytest.raises(fe.InputError):
            fe.Caputo(1, time_scale=bad).declare(MODEL)


def test_pieces_are_those_in_force_over_the_span():
    operator = fe.Piecewise({0: ONE, "T": HALF})
    assert pieces(operator, MODEL, 5, 30) == [(5, ONE), (20, HALF)]
    assert pieces(operator, MODEL, 0, 20) == [(0, ONE)]
    assert pieces(operator, MODEL.replace(parameters={"T": 0}), 0, 30) == [(0, HALF)]
    with pytest.raises(fe.InputError, match="No piece covers"):
        pieces(operator, MODEL, -1, 30)
    with pytest.raises(fe.InputError, match="same time"):
        fe.Piecewise([(0, ONE), (0.0, HALF)])


def test_an_operator_pickles_hashes_and_knows_its_parameters():
    operator = fe.Piecewise({0: fe.Volterra({"S": "a"}), "T": fe.ProportionalCaputo(1, q="b + 1")})
    assert {pickle.loads(pickle.dumps(operator))} == {operator}
    assert parameters_used(operator, MODEL) == {"a", "b", "T"}


def test_the_orders_among_the_parameters_are_found_inside_other_operators():
    fractal = fe.Fractal(fe.Caputo({"S": "Piecewise((1, t < T), (a, True))"}, "T"), "b")
    assert order_parameters(fe.Piecewise({"T": fractal}), MODEL) == {"a", "b"}
    assert order_parameters(fe.CaputoFabrizio("a/2", normalisation="T"), MODEL) == set()


OPERATORS = [
    fe.Caputo,
    fe.Volterra,
    fe.ProportionalCaputo,
    fe.CaputoFabrizio,
    fe.AtanganaBaleanu,
    lambda order: fe.Fractal(fe.Caputo(order), 1),
    lambda order: fe.Piecewise({0: ONE, 0.5: fe.Caputo(order)}),
]


@pytest.mark.parametrize("order", [np.arange(0.5, 1.01, 0.05)[-1], sum([0.1] * 10)])
def test_an_order_within_rounding_of_one_gives_the_ordinary_derivative(order):
    assert order != 1
    model = fe.Model({"y": "-y"}, {"a": order, "b": 0}, {"y": 1})
    ways = order, "a", "a - b*t", {"y": order}, {"y": "a"}
    fractal = [fe.Fractal(fe.CaputoFabrizio(1), dimension) for dimension in (order, "a")]
    for operator in [kind(way) for kind in OPERATORS for way in ways] + fractal:
        assert pieces(operator, model, 0, 1)[-1][1].declare(model).forms == (Form.CLASSICAL,)
        assert fe.solve(model, (0, 1), operator)(1) == pytest.approx(np.exp(-1), rel=1e-6)
    assert fe.Caputo(1 - 1e-9).order < 1
    with pytest.raises(fe.InputError, match=r"\(0, 1\]"):
        fe.Caputo(1 + 1e-9)
