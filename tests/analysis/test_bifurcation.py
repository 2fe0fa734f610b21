"""Branches and their points, against hand calculation and `critical_value`."""

import math

import numpy as np
import pytest

import fracepi as fe

CAPUTO = fe.Caputo(0.8)


def treated(crowding=20, size=1):
    equations = {"S": "N - S - beta*S*I/N", "I": "beta*S*I/N - (1 + 3/(1 + k*I/N))*I"}
    return fe.Model(equations, {"beta": 3, "k": crowding, "N": size}, {"S": size, "I": 1}, ["I"])


def points(diagram):
    return [(point.kind, point.value) for point in diagram.points]


def near(*expected, rel=1e-7):
    return [(kind, pytest.approx(value, rel=rel)) for kind, value in expected]


def fold_of(k):
    """Where the discriminant of kβI² + (k + 4β − kβ)I + 4 − β vanishes."""
    return np.roots([(4 - k) ** 2 + 4 * k, 2 * k * (4 - k) - 16 * k, k**2]).max()


@pytest.mark.parametrize("operator", [fe.Caputo(1), CAPUTO, fe.AtanganaBaleanu(0.95)])
@pytest.mark.parametrize("size", [1, 1e7])
def test_saturated_treatment_turns_backward_and_folds(operator, size):
    diagram = fe.bifurcation(treated(size=size), operator, "beta", (0, 6))
    assert points(diagram) == near(("fold", 2.350710), ("backward", 4), rel=1e-6)
    assert not diagram.warnings


@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (fe.Fractal(CAPUTO, 0.9), "no Laplace symbol"),
        (fe.Piecewise({0: CAPUTO, 5: fe.Fractal(fe.AtanganaBaleanu(0.9), 0.9)}), "no Laplace"),
        (fe.Caputo("1 - t/100"), "changes with time"),
    ],
)
def test_branches_are_given_where_stability_cannot_be_decided(operator, cause):
    with pytest.warns(fe.FracepiWarning, match=f"Stability is not decided.*{cause}"):
        diagram = fe.bifurcation(treated(), operator, "beta", (1, 6))
    assert points(diagram) == near(("fold", fold_of(20)), ("backward", 4))
    frame = diagram.to_frame()
    assert frame.branch.nunique() == 2 and frame.stable.isna().all()


@pytest.mark.parametrize("force", ["1 - exp(-b*I)", "log(1 + b*I)", "tanh(b*I)"])
def test_a_force_of_infection_that_is_not_rational_is_followed_to_its_threshold(force):
    """Each force is bI to first order, so R0 = 4b/0.1."""
    equations = {"S": f"0.08 - 0.02*S - S*({force})", "I": f"S*({force}) - 0.1*I"}
    model = fe.Model(equations, {"b": 1}, {"S": 1, "I": 0.1}, ["I"])
    diagram = fe.bifurcation(model, CAPUTO, "b", (0.01, 1))
    assert points(diagram) == near(("forward", 0.025)) and not diagram.warnings


@pytest.mark.parametrize(
    ("force", "removal", "threshold"),
    [
        ("1 - exp(-b*I)", "0.05 + 0.05*exp(-I)", 0.025),
        ("1 - (1 + b*I/k)^(-k)", "0.1", 0.025),
        ("1 - (1 - b)^I", "0.1", 1 - math.exp(-0.025)),
    ],
)
def test_a_force_that_is_a_small_difference_gives_no_false_folds(force, removal, threshold):
    equations = {"S": f"0.08 - 0.02*S - S*({force})", "I": f"S*({force}) - ({removal})*I"}
    parameters = {"b": 0.1, "k": 0.5} if "k" in force else {"b": 0.1}
    model = fe.Model(equations, parameters, {"S": 1, "I": 0.1}, ["I"])
    diagram = fe.bifurcation(model, CAPUTO, "b", (0.01, 0.5))
    assert points(diagram) == near(("forward", threshold)) and not diagram.warnings


@pytest.mark.parametrize("width", [1e-3, 1e-4])
@pytest.mark.parametrize(
    ("kind", "value", "branches"), [("fold", fold_of(20), 2), ("backward", 4, 3)]
)
def test_a_narrow_range_has_each_branch_and_point_once(kind, value, branches, width):
    diagram = fe.bifurcation(treated(), CAPUTO, "beta", (value - width, value + 2 * width))
    assert points(diagram) == near((kind, value), rel=1e-9) and not diagram.warnings
    assert diagram.to_frame().branch.nunique() == branches


def test_each_row_is_an_equilibrium_with_its_own_stability():
    frame = fe.bifurcation(treated(), CAPUTO, "beta", (1, 6)).to_frame()
    free, endemic = frame[frame.disease_free], frame[~frame.disease_free]
    assert (free.beta.min(), free.beta.max(), endemic.beta.max()) == (1, 6, 6)
    np.testing.assert_allclose(endemic.beta * endemic.S, 1 + 3 / (1 + 20 * endemic.I), rtol=1e-6)
    away = free[abs(free.beta - 4) > 1e-6]
    assert (away.stable == (away.beta < 4)).all()
    turn = endemic.I[endemic.beta.idxmin()]
    away = endemic[abs(endemic.I - turn) > 1e-5]
    assert (away.stable == (turn < away.I)).all()


def test_a_narrow_backward_region_is_not_taken_for_forward():
    """The bifurcation turns backward at k = 16/3."""
    assert points(fe.bifurcation(treated(5.3), CAPUTO, "beta", (1, 9))) == near(("forward", 4))
    found = points(fe.bifurcation(treated(5.4), CAPUTO, "beta", (1, 9)))
    assert found == near(("fold", fold_of(5.4)), ("backward", 4))


@pytest.mark.parametrize(("order", "delay"), [(1, 0.436116), (0.7, 0.288288)])
def test_a_delay_brings_a_hopf_point(order, delay):
    model = fe.papers.zhang2022().replace({"beta1": 10, "beta2": 10})
    diagram = fe.bifurcation(model, fe.Caputo(order), "tau", (0, 0.6))
    assert points(diagram)[:1] == near(("hopf", delay), rel=2e-6)


def test_the_order_brings_a_hopf_point_at_matignons_angle():
    brusselator = fe.Model(
        {"x": "1 - 4*x + x^2*y", "y": "3*x - x^2*y"}, {"alpha": 1}, {"x": 1, "y": 1}
    )  # Its eigenvalues are at 60°.
    diagram = fe.bifurcation(brusselator, fe.Caputo("alpha"), "alpha", (0.2, 1))
    assert points(diagram) == near(("hopf", 2 / 3))


def test_a_closed_population_keeps_its_total_over_many_decades():
    flows = [("S", "I", "beta*S*I"), ("I", "R", "I/4"), ("R", "S", "R/100")]
    model = fe.Model.from_flows(flows, {"beta": 1e-6}, {"S": 999_999, "I": 1, "R": 0}, ["I"])
    diagram = fe.bifurcation(model, CAPUTO, "beta", (0, 1e-3))
    assert points(diagram) == near(("forward", 2.5e-7))
    np.testing.assert_allclose(diagram.to_frame()[["S", "I", "R"]].sum(axis=1), 1e6)


def test_twin_areas_that_cross_together_make_no_hopf_point():
    equations = {f"I{k}": f"beta*(1 - I{k})*I{k} - I{k}" for k in (1, 2)}
    model = fe.Model(equations, {"beta": 2}, {"I1": 0.1, "I2": 0.1}, ["I1", "I2"])
    diagram = fe.bifurcation(model, CAPUTO, "beta", (0.5, 2))
    assert set(kind for kind, _ in points(diagram)) == {"forward"}
    assert diagram.to_frame().branch.nunique() == 4


def test_a_second_unstable_root_of_the_disease_free_state_is_no_threshold():
    """The roots are β − 1 and β − 2, and only the first has a feasible branch."""
    equations = {
        "I": "beta*(1 - I)*I - I + (J - I)/2",
        "J": "beta*(1 - J)*J - J + (I - J)/2",
    }
    model = fe.Model(equations, {"beta": 2}, {"I": 0.1, "J": 0.1}, ["I", "J"])
    diagram = fe.bifurcation(model, CAPUTO, "beta", (0.5, 3))
    assert points(diagram) == near(("forward", 1)) and not diagram.warnings


def test_an_isolated_loop_is_followed_once():
    model = fe.Model({"x": "1 - (x - 3)^2 - (p - 2)^2"}, {"p": 2}, {"x": 1})
    diagram = fe.bifurcation(model, CAPUTO, "p", (0, 4))
    assert points(diagram) == near(("fold", 1), ("fold", 3))
    assert diagram.to_frame().branch.nunique() == 1


def test_a_branch_that_ends_at_a_jump_is_reported_and_not_joined():
    model = fe.Model({"x": "p - x - Piecewise((1, x > 2), (0, True))"}, {"p": 1}, {"x": 1})
    with pytest.warns(fe.FracepiWarning, match="could not be followed"):
        frame = fe.bifurcation(model, CAPUTO, "p", (1, 4)).to_frame()
    assert frame.branch.nunique() == 2 and not frame.p.between(2.001, 2.999).any()


def test_a_threshold_with_no_endemic_branch_is_reported():
    flows = [("S", "I", "beta*S*I"), ("I", "R", "I")]
    model = fe.Model.from_flows(flows, {"beta": 2}, {"S": 0.9, "I": 0.1, "R": 0}, ["I"])
    with pytest.warns(fe.FracepiWarning, match="beta = 1: R0 passes 1"):
        assert fe.bifurcation(model, CAPUTO, "beta", (0.5, 2)).points == []


def test_the_plot_tells_stability_by_its_dashes():
    ax = fe.bifurcation(treated(), CAPUTO, "beta", (1, 6)).plot()
    named = {line.get_label(): line for line in ax.lines}
    assert (named["stable"].get_linestyle(), named["unstable"].get_linestyle()) == ("-", "--")
    assert math.isclose(named["fold"].get_xdata()[0], fold_of(20))


@pytest.mark.parametrize(
    ("operator", "name", "bracket", "cause"),
    [
        (fe.ProportionalCaputo(0.9), "beta", (1, 6), "not steady states"),
        (CAPUTO, "betta", (1, 6), "Did you mean 'beta'"),
        (CAPUTO, "beta", (6, 1), "low to high"),
    ],
)
def test_what_has_no_diagram_is_refused(operator, name, bracket, cause):
    with pytest.raises(fe.InputError, match=cause):
        fe.bifurcation(treated(), operator, name, bracket)


def strains(first="b*S*I - 2*I", second="6*S*J - 2*J"):
    equations = {"S": "1 - S - b*S*I - 6*S*J", "I": first, "J": second}
    return fe.Model(equations, {"b": 3}, {"S": 1, "I": 0.1, "J": 0.1}, ["I", "J"])


def test_a_strain_turns_backward_although_its_rival_can_invade():
    model = strains("b*S*I - (1 + 3/(1 + 20*I))*I")
    found = points(fe.bifurcation(model, CAPUTO, "b", (1, 4.2)))
    assert ("backward", pytest.approx(4)) in found and ("fold", pytest.approx(fold_of(20))) in found


def test_two_strains_coexist_between_their_invasion_thresholds():
    """I invades J where b/3 + 1 = 2, and J invades I where 12/b = 2 + 3(1/2 − 1/b)."""
    model = strains("b*S*I - 2*I + 3*I*J", "6*S*J - 2*J - 3*I*J")
    frame = fe.bifurcation(model, CAPUTO, "b", (1, 8)).to_frame()
    both = frame[(frame.I > 0) & (frame.J > 0)]
    assert (both.b.min(), both.b.max()) == pytest.approx((3, 30 / 7), rel=1e-5)


def test_a_line_of_equilibria_at_one_value_is_reported():
    """Strains that only compete can coexist in any proportion when their R0 are equal."""
    with pytest.warns(fe.FracepiWarning, match="b = 6: a real root crosses"):
        fe.bifurcation(strains(), CAPUTO, "b", (1, 8))


def test_imperfect_vaccination_folds_where_its_quadratic_has_a_double_root():
    equations = {
        "S": "0.01 - beta*S*I - 0.31*S + I + 0.01*V",
        "V": "0.3*S - 0.1*beta*V*I - 0.02*V",
        "I": "beta*(S + 0.1*V)*I - 1.01*I",
    }
    model = fe.Model(equations, {"beta": 3}, {"S": 0.9, "V": 0, "I": 0.1}, ["I"])
    # With x = βI, β = x + 1.01(0.1x + 0.32)/(0.1x + 0.05), least where 0.1x + 0.05 = √0.02727.
    fold = 0.51 + 20 * math.sqrt(0.02727)
    found = points(fe.bifurcation(model, CAPUTO, "beta", (1, 10)))
    assert found == near(("fold", fold), ("backward", 1.01 * 0.32 / 0.05))


def test_logistic_hosts_oscillate_past_matignons_angle():
    equations = {"S": "S*(1 - S/K) - 2*S*I/(1 + S)", "I": "2*S*I/(1 + S) - I"}
    model = fe.Model(equations, {"K": 2}, {"S": 1, "I": 0.1}, ["I"])
    # The trace is (1 − 3/K)/2 and the determinant (1 − 1/K)/2.
    edge = 8 * math.cos(0.45 * math.pi) ** 2
    hopf = np.roots([1 - edge, edge - 6, 9]).max()
    found = points(fe.bifurcation(model, fe.Caputo(0.9), "K", (0.2, 10)))
    assert found == near(("forward", 1), ("hopf", hopf))


def test_the_size_of_a_closed_population_can_be_the_parameter():
    flows = [("S", "I", "S*I/10000"), ("I", "R", "I/4"), ("R", "S", "R/100")]
    model = fe.Model.from_flows(flows, {"N": 1000}, {"S": "N - 1", "I": 1, "R": 0}, ["I"])
    diagram = fe.bifurcation(model, CAPUTO, "N", (10, 1e4))
    assert points(diagram) == near(("forward", 2500))
    frame = diagram.to_frame()
    np.testing.assert_allclose(frame.S + frame.I + frame.R, frame.N, rtol=1e-6)


def test_a_delay_brings_a_hopf_point_under_caputo_fabrizio():
    """The symbol s/(0.2s + 0.8) must equal −exp(−sτ)/2 at s = iω."""
    model = fe.Model({"I": "2*I/(1 + I(t - tau)) - I"}, {"tau": 1}, {"I": 1.2}, ["I"])
    omega = 0.4 / math.sqrt(0.99)
    delay = (math.pi / 2 + math.atan(omega / 4)) / omega
    found = points(fe.bifurcation(model, fe.CaputoFabrizio(0.8), "tau", (0, 10)))
    assert found == near(("hopf", delay))
