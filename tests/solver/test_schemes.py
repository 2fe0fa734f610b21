"""The papers' schemes, against their textbook sums, exact solutions and the references."""

import numpy as np
import pytest
from promise import CASES, operator_of
from pymittagleffler import mittag_leffler
from scipy.special import gamma

import fracepi as fe
from fracepi.schemes import NewtonPolynomial, PredictorCorrector, Theta, TwoStep

pytestmark = pytest.mark.filterwarnings("error")

DECAY = fe.Model({"y": "-y"}, initial={"y": 1})
LOGISTIC = fe.Model({"y": "y*(1 - y) + sin(t)/5"}, initial={"y": 0.2})
EVERY = [PredictorCorrector, Theta, NewtonPolynomial, TwoStep]


def logistic(t, y):
    return y * (1 - y) + np.sin(t) / 5


def measured_order(model, end, operator, scheme, truth, steps):
    runs = [fe.solve(model, (0, end), operator, method=scheme(end / count)) for count in steps]
    errors = [np.abs(run(end) - truth).max() for run in runs]
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    ("text", "order"), [(0.4, lambda t: 0.4), ("1 - t/8", lambda t: 1 - t / 8)]
)
def test_predictor_corrector_gives_the_textbook_sums(text, order):
    h, y = 0.01, [0.2]
    for n in range(500):
        a, j, t = order((n + 1) * h), np.arange(n + 1.0), (n + 1) * h
        f = logistic(j * h, np.array(y))
        guess = y[0] + h**a / gamma(a + 1) * ((n + 1 - j) ** a - (n - j) ** a) @ f
        weights = (n - j + 2) ** (a + 1) + (n - j) ** (a + 1) - 2 * (n - j + 1) ** (a + 1)
        weights[0] = n ** (a + 1) - (n - a) * (n + 1) ** a
        y.append(y[0] + h**a / gamma(a + 2) * (logistic(t, guess) + weights @ f))
    run = fe.solve(LOGISTIC, (0, 5), fe.Volterra(text), method=PredictorCorrector(h))
    np.testing.assert_allclose(run["y"], y, rtol=1e-10)


@pytest.mark.parametrize("theta", [0, 0.5, 1])
def test_theta_gives_the_grunwald_letnikov_sums(theta):
    h, q, y = 0.01, 0.7, [1.0]
    for n in range(400):
        a, k, past = 0.95 - 0.1 * n * h, np.arange(1, n + 2), np.array(y[::-1])
        on_value, on_slope = (1 - a) * q**a * h ** (1 - a), a * q ** (1 - a) / h**a
        integral, derivative = np.cumprod(1 - a / k), np.cumprod(1 - (a + 1) / k)
        known = on_value * integral @ past + on_slope * (derivative @ (past - y[0]) - y[0])
        rate = 2 * 3 ** (1 - a)
        y.append((-known - theta * rate * y[-1]) / (on_value + on_slope + (1 - theta) * rate))
    operator = fe.ProportionalCaputo("0.95 - 0.1*t", q=q, time_scale=3)
    model = fe.Model({"y": "-2*y"}, initial={"y": 1})
    run = fe.solve(model, (0, 4), operator, method=Theta(h, theta))
    np.testing.assert_allclose(run["y"], y, atol=1e-11)


@pytest.mark.parametrize(
    ("scheme", "order", "expected"),
    [
        (PredictorCorrector, 0.7, 1.7),
        (PredictorCorrector, 1, 2),
        (Theta, 0.7, 1),
        (Theta, 1, 1),
        (lambda step: Theta(step, 1), 0.7, 1),
        (lambda step: Theta(step, 0.5), 1, 2),
        (NewtonPolynomial, 0.7, 1.7),
        (NewtonPolynomial, 1, 3),
        (TwoStep, 1, 2),
    ],
)
def test_order_of_convergence_on_relaxation(scheme, order, expected):
    truth = mittag_leffler(-1.0, order, 1).real
    found = measured_order(DECAY, 1, fe.Caputo(order), scheme, truth, [1000, 2000, 4000])
    assert found == pytest.approx(expected, abs=0.1)


def test_newton_polynomial_is_third_order_where_the_rate_is_smooth():
    model = fe.Model({"y": "24*t^3.5/gamma(4.5) + t^4 - y"}, initial={"y": 0})
    found = measured_order(model, 1, fe.Caputo(0.5), NewtonPolynomial, 1, [200, 400, 800])
    assert found == pytest.approx(3, abs=0.1)


def solvers_of(case):
    operator = str(case["operator"])
    varies = "t" in str(case["operator"].get("order", ""))
    hybrid, volterra = "Proportional" in operator, "Volterra" in operator
    yield from [Theta] * (not (volterra and varies))
    yield from [PredictorCorrector] * (not hybrid and (volterra or not varies))
    yield from [NewtonPolynomial] * (not hybrid and not varies)


@pytest.mark.parametrize(
    ("name", "scheme"), [(name, scheme) for name in CASES for scheme in solvers_of(CASES[name])]
)
def test_schemes_converge_to_the_references_on_steps_that_divide_nothing(name, scheme):
    case = CASES[name]
    model, operator = fe.Model(**case["model"]), operator_of(case["operator"])
    truth = np.array([case["values"][c] for c in model.compartments])
    peaks = np.array([[case["peaks"][c]] for c in model.compartments]) + 1e-9
    later = np.array(case["times"]) > 0.1  # Within the first step, a line stands for t^α.
    errors = []
    for count in (6007.3, 48058.4):
        method = scheme((case["span"][1] - case["span"][0]) / count)
        run = fe.solve(model, case["span"], operator, method=method, t_eval=case["times"])
        errors.append((np.abs(run.y - truth) / peaks)[:, later].max())
    assert errors[1] < min(errors[0] / 4, 5e-3) or errors[1] < 1e-9


@pytest.mark.parametrize("scheme", EVERY)
@pytest.mark.parametrize(("end", "step", "nodes"), [(0.3, 0.1, 4), (1, 0.3, 5), (0.2, 7, 2)])
def test_a_run_ends_exactly_at_the_end_of_the_span(scheme, end, step, nodes):
    run = fe.solve(DECAY, (0, end), method=scheme(step))
    assert (len(run.t), run.t[-1]) == (nodes, end)
    assert run["y"][-1] == pytest.approx(np.exp(-end), abs=0.05)


@pytest.mark.parametrize("scheme", EVERY)
@pytest.mark.parametrize(("delay", "truth"), [(0, np.exp(-1)), (1e-7, np.exp(-1)), (5, -1)])
def test_delays_far_shorter_than_a_step_or_longer_than_the_span(scheme, delay, truth):
    model = fe.Model({"y": "-y(t - tau)"}, {"tau": delay}, {"y": 1}, history={"y": "2"})
    assert fe.solve(model, (0, 1), method=scheme(1e-4))(1)[0] == pytest.approx(truth, abs=1e-4)


def test_two_step_warns_and_misses_the_solution_below_order_one():
    with pytest.warns(fe.FracepiWarning, match="does not converge"):
        run = fe.solve(DECAY, (0, 1), fe.Caputo(0.7), method=TwoStep(1e-5))
    assert run(1)[0] == pytest.approx(0.3864, abs=1e-4)


@pytest.mark.parametrize("scheme", [*EVERY[::2], TwoStep, lambda step: Theta(step, 1)])
def test_an_unstable_step_is_never_silent(scheme):
    stiff = fe.Model({"y": "-1000*y"}, initial={"y": 1})
    with pytest.warns(fe.FracepiWarning, match="unstable"):
        fe.solve(stiff, (0, 0.3), method=scheme(0.1))
    with pytest.raises(fe.SolverError, match="y blows up") as caught:
        fe.solve(stiff, (0, 100), method=scheme(0.1))
    assert np.isfinite(caught.value.solution.y).all()


def test_the_implicit_scheme_takes_stiff_nonlinear_steps():
    stiff = fe.Model({"y": "-1000*(y^3 - 1)"}, initial={"y": 3})
    run = fe.solve(stiff, (0, 1), fe.Caputo(0.7), method=Theta(0.1))
    assert run(1)[0] == pytest.approx(1 + 2 / 3000 / gamma(0.3), abs=2e-5)


def test_a_pulse_between_two_nodes_draws_a_warning():
    pulse = fe.Model({"y": "Piecewise((1, 0.51 < t < 0.52), (0, True))"}, initial={"y": 1})
    with pytest.warns(fe.FracepiWarning, match="near t = 0.51"):
        fe.solve(pulse, (0, 1), method=PredictorCorrector(0.1))


@pytest.mark.parametrize(
    ("scheme", "operator", "advice"),
    [
        (PredictorCorrector, fe.Caputo("1 - t/4"), "Volterra"),
        (PredictorCorrector, fe.ProportionalCaputo(0.9), "Theta"),
        (Theta, fe.Volterra("1 - t/4"), "PredictorCorrector"),
        (NewtonPolynomial, fe.Piecewise({0: fe.Caputo(1), 0.5: fe.Caputo("1 - t/4")}), "constant"),
        (TwoStep, fe.Volterra("1 - t/4"), "constant"),
    ],
)
def test_a_scheme_refuses_an_operator_that_it_does_not_solve(scheme, operator, advice):
    with pytest.raises(fe.InputError, match=f"{scheme.__name__} does not solve.*{advice}"):
        fe.solve(DECAY, (0, 1), operator, method=scheme(0.01))


def test_bad_steps_are_refused():
    for step in (0, -1, np.nan, "0.1"):
        with pytest.raises(fe.InputError, match="step"):
            PredictorCorrector(step)
    with pytest.raises(fe.InputError, match=r"\[0, 1\]"):
        Theta(0.1, theta=2)
    with pytest.raises(fe.InputError, match="limit"):
        fe.solve(DECAY, (0, 1), method=Theta(1e-300))


@pytest.mark.parametrize(
    ("scheme", "kind"),
    [(PredictorCorrector, fe.Volterra), (Theta, fe.Caputo), (Theta, fe.ProportionalCaputo)],
)
def test_unconnected_compartments_keep_their_own_orders(scheme, kind):
    """Compartments of equal order share their weights, wherever they stand in the model."""
    orders = {"u": 0.6, "v": "0.9 - t/4", "w": 1, "x": 0.6, "y": "0.5 + t/4", "z": "0.9 - t/4"}
    model = fe.Model({name: f"-{name}" for name in orders}, initial=dict.fromkeys(orders, 1))
    together = fe.solve(model, (0, 1), kind(orders), method=scheme(0.01))
    for name, order in orders.items():
        alone = fe.solve(DECAY, (0, 1), kind(order), method=scheme(0.01))
        np.testing.assert_allclose(together[name], alone["y"], rtol=1e-12)
