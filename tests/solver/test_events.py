"""Peaks and crossings, against closed forms."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erfcx, lambertw

import fracepi as fe

CHAIN = fe.Model({"E": "-E", "I": "E - I"}, {"w": 1e-3}, {"E": 1, "I": 0})  # I = t exp(-t)


@pytest.fixture(scope="module")
def run():
    return fe.solve(CHAIN, (0, 10), rtol=1e-10, atol=1e-12, t_eval=[0, 10])


@pytest.mark.parametrize(
    ("expression", "time", "value"),
    [
        ("I", 1, 1 / math.e),
        ("E", 0, 1),
        ("-E", 10, -math.exp(-10)),
        ("I*E", 0.5, 0.5 / math.e),
        ("t*I", 2, 4 / math.e**2),
        ("I(t - 2.5)", 3.5, 1 / math.e),
        ("min(I, 0.2)", -lambertw(-0.2).real, 0.2),
        ("Piecewise((I, t < 0.5), (0, True))", 0.5, 0.5 * math.exp(-0.5)),
        ("Piecewise((I, t > 3), (0, True))", 3, 3 * math.exp(-3)),
        ("Piecewise((1, 7.00001 < t < 7.00002), (I, True))", 7.00001, 1),
        ("exp(-((t - 7.123)/w)^2)", 7.123, 1),
        ("3", 0, 3),
    ],
)
def test_a_peak_is_found_wherever_it_is(run, expression, time, value):
    assert run.peak(expression) == pytest.approx((time, value), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("level", [0.01, 0.2, 1 / math.e - 1e-7])
def test_both_crossings_are_found_however_near_the_peak(run, level):
    exact = [-lambertw(-level, branch).real for branch in (0, -1)]
    np.testing.assert_allclose(run.crossings("I", level), exact, atol=1e-6)


def test_to_start_on_a_level_or_stay_on_it_is_not_to_pass_it(run):
    for expression, level in [("I", 0), ("E", 1), ("I", 5), ("min(I, 0.2)", 0.2)]:
        assert run.crossings(expression, level).shape == (0,)
    closed = fe.Model({"S": "-S*I", "I": "S*I"}, initial={"S": 9, "I": 1})
    assert not len(fe.solve(closed, (0, 3), fe.Caputo(0.6)).crossings("S + I", 10))


def test_jumps_and_fast_waves_cross(run):
    np.testing.assert_allclose(run.crossings("Piecewise((1, 2 < t < 3), (0, True))", 0.5), [2, 3])
    np.testing.assert_allclose(run.crossings("E*sin(50*pi*t + pi/2)", 0), np.arange(0.5, 500) / 50)


def test_a_fractional_run_and_a_jump_in_its_order():
    decay = fe.Model({"y": "-y"}, initial={"y": 1})
    half = fe.solve(decay, (0, 9), fe.Caputo(0.5), rtol=1e-9)  # y = erfcx(sqrt(t))
    assert half.crossings("y", erfcx(2)) == pytest.approx([4], rel=1e-7)
    fill = fe.Model({"y": 1}, initial={"y": 0})  # y = t^a / Gamma(1 + a), at the current a
    run = fe.solve(fill, (0, 5), fe.Volterra("Piecewise((1, t <= 4), (0.5, True))"))
    assert run.peak("y") == pytest.approx((4, 4))
    assert run.crossings("y", 3) == pytest.approx([3, 4])


def test_a_delay_reads_the_history_of_a_run_that_starts_late():
    model = fe.Model({"y": 0}, initial={"y": 0}, history={"y": "1 - (t - 8)^2"})
    assert fe.solve(model, (10, 20)).peak("y(t - 5)") == pytest.approx((13, 1))


def test_a_delay_reads_a_history_that_follows_a_table():
    spike = fe.Table([-3.00002, -3.00001, -3], [0, 7, 0])
    model = fe.Model({"y": 0}, initial={"y": 0}, history={"y": "spike"}, tables={"spike": spike})
    assert fe.solve(model, (0, 10)).peak("y(t - 5)") == pytest.approx((1.99999, 7))


def test_a_schemes_peak_is_its_highest_node():
    run = fe.solve(CHAIN, (0, 10), method=fe.schemes.PredictorCorrector(0.125))
    assert run.peak("I") == pytest.approx((run.t[run["I"].argmax()], run["I"].max()))
    assert run.crossings("E", 0.5) == pytest.approx([np.interp(-0.5, -run["E"], run.t)])


@pytest.mark.parametrize("name", ["solution", "stepped"])
def test_stored_solutions_have_peaks_and_crossings(name):
    folder = Path(__file__).parents[1] / "released" / "d2be26e"
    run = pickle.loads((folder / f"{name}.pickle").read_bytes())
    assert run.peak("I")[1] == pytest.approx(run(np.linspace(*run.t_span, 80001))[1].max())
    assert run.crossings("S", run(3.3)[0]) == pytest.approx([3.3])


def test_what_has_no_peak_is_refused(run):
    for expression, cause in [("1/I", "at t = 0"), ("log(E - 0.5)", "not a finite"), ("J", "'J'")]:
        with pytest.raises(fe.InputError, match=cause):
            run.peak(expression)
    with pytest.raises(fe.InputError, match="level"):
        run.crossings("I", math.nan)


def test_a_plot_tells_its_lines_apart_without_colour():
    names = [f"x{k}" for k in range(16)]
    run = fe.solve(fe.Model(dict.fromkeys(names, 1), initial=dict.fromkeys(names, 0)), (0, 1))
    ax = run.plot(Figure().subplots(), names[:15])
    run.plot(ax, names[15])
    assert len({(str(line._unscaled_dash_pattern), line.get_marker()) for line in ax.lines}) == 16
    chosen = run.plot(Figure().subplots(), names[:2], ls=":")
    assert [line.get_linestyle() for line in chosen.lines] == [":", ":"]


def test_a_level_may_be_an_expression(run):
    assert run.crossings("I", "E") == pytest.approx([1])
    assert run.crossings("E", "2*w") == pytest.approx([math.log(500)])


def test_a_pole_is_no_peak():
    run = fe.solve(fe.Model({"y": "-y"}, initial={"y": 1}), (0, 2))
    with pytest.raises(fe.InputError, match=r"without bound near t = 0\.693"):
        run.peak("1/(y - 0.5)")


@pytest.mark.parametrize(
    ("expression", "level", "time"),
    [
        ("max(y(t - 1), 0.1)", 0.5, 1 + np.log(2)),
        ("(1 if y(t - 1) > 0.5 else 0)", 0.5, 1 + np.log(2)),
        ("tanh(t + log(y(t - 1)))", np.tanh(0.5), 0.5),
    ],
)
def test_a_switch_may_read_a_delayed_value_that_the_model_does_not_use(expression, level, time):
    run = fe.solve(fe.Model({"y": "-y"}, initial={"y": 1}), (0, 4), rtol=1e-9)
    assert run.crossings(expression, level) == pytest.approx([time], rel=1e-7)
