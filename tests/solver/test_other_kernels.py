"""Caputo–Fabrizio, Atangana–Baleanu and fractal operators, against independent solutions."""

import json
import math
import warnings
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from promise import fraction_of_promise, operator_of, times_near
from pymittagleffler import mittag_leffler
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.special import gamma

import fracepi as fe

#: From an independent fixed-mesh solver, good to 1e-10.
CASES = {c["name"]: c for c in json.loads((Path(__file__).parent / "kernels.json").read_text())}
TOLERANCES = [1e-4, 1e-6, 1e-8]
FAST_GROWTH = pytest.mark.filterwarnings("ignore:.*times 1/c")
KINDS = [fe.CaputoFabrizio, fe.AtanganaBaleanu]
RELAX = fe.Model({"y": "-k*y"}, parameters={"k": 1}, initial={"y": 1})
SIR = fe.Model(
    {"S": "mu*(1 - S) - beta*S*I", "I": "beta*S*I - (gamma + mu)*I"},
    parameters={"beta": 0.5, "gamma": 0.25, "mu": 0},
    initial={"S": 1, "I": 1e-9},
)


def coefficients(kind, order):
    """c, w and p in y = y₀ + c f + w I^p f."""
    if kind is fe.CaputoFabrizio:
        return 1 - order, order, 1
    normalisation = 1 - order + order / math.gamma(order)
    return (1 - order) / normalisation, order / normalisation, order


def relaxation(kind, order, k, since, jump=True):
    c, w, p = coefficients(kind, order)
    argument = -w * k / (1 + c * k) * since**p
    smooth = np.exp(argument) if p == 1 else mittag_leffler(argument, p, 1.0).real
    return np.where(since > 0, smooth / (1 + c * k if jump else 1), 1.0)


def assert_promise(model, span, operator, times, exact, peaks=None):
    for rtol in TOLERANCES:
        run = fe.solve(model, span, operator, rtol=rtol)
        assert fraction_of_promise(run(times), exact, rtol, peaks=peaks) < 1, rtol


@pytest.mark.parametrize("start", [0, 2020.5])
@pytest.mark.parametrize("name", CASES)
def test_reference_trajectories_keep_the_promise(name, start):
    case = CASES[name]
    model, operator = fe.Model(**case["model"]), operator_of(case["operator"])
    if isinstance(operator, fe.Piecewise):
        operator = fe.Piecewise({start + time: piece for time, piece in operator.pieces})
    truth, peaks = ([case[key][c] for c in model.compartments] for key in ("values", "peaks"))
    span, times = start + np.array(case["span"]), start + np.array(case["times"])
    assert_promise(model, span, operator, times, truth, peaks)


@pytest.mark.parametrize("jump", [True, False])
@pytest.mark.parametrize("k", [-0.1, 1, 1e3, 1e8])
@pytest.mark.parametrize("order", [0.1, 0.5, 0.9, 1 - 1e-9, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_relaxation_follows_its_closed_form_at_every_time(kind, order, k, jump):
    times = np.concatenate([[0], np.logspace(-100, 1, 200), np.linspace(0, 30, 100)])
    exact = relaxation(kind, order, k, times, jump)
    assert_promise(
        RELAX.replace(parameters={"k": k}), (0, 30), kind(order, jump=jump), times, exact
    )


@pytest.mark.parametrize("start", [0, -7.3, 1e6])
@pytest.mark.parametrize("kind", KINDS)
def test_the_start_gives_the_initial_value_and_the_next_instant_the_jump(kind, start):
    run = fe.solve(RELAX, (start, start + 5), kind(0.7), rtol=1e-9)
    assert run(start)[0] == run["y"][0] == 1
    after = np.array([np.nextafter(start, np.inf) if start else 1e-200])
    np.testing.assert_allclose(run(after)[0], relaxation(kind, 0.7, 1, after - start), rtol=1e-8)


def test_normalisation_and_time_scale_multiply_the_rates():
    times = times_near(0, end=5)
    exact = relaxation(fe.CaputoFabrizio, 0.6, 3**0.4 / 2, times)
    assert_promise(RELAX, (0, 5), fe.CaputoFabrizio(0.6, 2, time_scale=3), times, exact)


def sir_under_caputo_fabrizio(model, order, times):
    """SciPy on u = y − c f(y), which obeys u′ = α f. I is the positive root of a quadratic."""
    beta, gamma_, mu = (model.parameters[name] for name in ("beta", "gamma", "mu"))
    c = 1 - order

    def state(u):
        s, i, keep, lose = u[0] + c * mu, np.exp(u[1]), 1 + c * mu, 1 + c * (gamma_ + mu)
        a, b = c * beta * lose, lose * keep - c * beta * (s + i)
        root = np.sqrt(b * b + 4 * a * keep * i)
        infected = np.where(b > 0, 2 * keep * i / (root + abs(b)), (root - b) / (2 * a))
        return s / (keep + c * beta * infected), infected

    def rates(_, u):
        S, I = state(u)
        return order * np.array(
            [mu * (1 - S) - beta * S * I, (beta * S - gamma_ - mu) * I / np.exp(u[1])]
        )

    start = [model.initial["S"], math.log(model.initial["I"])]
    options = {"rtol": 3e-14, "atol": 1e-15, "first_step": 1e-12, "max_step": 2}
    u = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, **options).y
    return np.array(state(u))


@pytest.mark.parametrize(
    ("values", "order", "end"),
    [
        ({}, 0.8, 300),
        ({"mu": 2e-4}, 0.9, 7000),  # The second wave grows from far below rounding.
        ({"beta": 4}, 0.5, 60),  # Growth is faster than 1/c, so the jump is an outbreak.
        ({"beta": 2.2}, 0.5, 60),
    ],
)
@FAST_GROWTH
def test_caputo_fabrizio_is_an_ordinary_equation_in_another_variable(values, order, end):
    model, times = SIR.replace(parameters=values), times_near(0, end=end)[1:]
    exact = sir_under_caputo_fabrizio(model, order, times)
    assert_promise(model, (0, end), fe.CaputoFabrizio(order), times, exact)


@FAST_GROWTH
def test_two_outbreaks_alike_both_jump_to_their_positive_roots():
    """Their determinant never changes sign, though each has a negative root close by."""
    rates = {f"S{k}": f"-4*S{k}*I{k}" for k in "ab"} | {
        f"I{k}": f"(4*S{k} - 1/4)*I{k}" for k in "ab"
    }
    model = fe.Model(rates, initial={"Sa": 1, "Sb": 1, "Ia": 1e-9, "Ib": 1e-9})
    times = np.array([1e-12, 1.0])
    exact = sir_under_caputo_fabrizio(SIR.replace(parameters={"beta": 4}), 0.5, times)
    assert_promise(model, (0, 1), fe.CaputoFabrizio(0.5), times, np.repeat(exact, 2, axis=0))


@FAST_GROWTH
@pytest.mark.parametrize("gap", [1e-7, 2e-7, 3e-7])
def test_a_state_beside_an_unstable_equilibrium_jumps_away_from_it(gap):
    """With c = 1/2, y − y₀ = c f has three roots. Raising c from 0 leads to the smallest."""
    start = 0.3 - gap
    model = fe.Model({"y": "40*y*(y - 0.3)*(1 - y)"}, initial={"y": start})
    run = fe.solve(model, (0, 1), fe.CaputoFabrizio(0.5), rtol=1e-9)
    roots = np.roots([20, -26, 7, -start])
    np.testing.assert_allclose(run(1e-12), roots.min(), rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rate", ["5*y", "y^2", "exp(y)"])
def test_a_jump_with_no_root_stops_the_run_and_says_so(kind, rate):
    model = fe.Model({"z": "-z", "y": rate}, initial={"z": 1, "y": 1})
    with pytest.raises(fe.SolverError, match=r"t = 0: y = 1 has no next value.*singular"):
        fe.solve(model, (0, 1), kind(0.5))


@pytest.mark.parametrize(
    ("rate", "start", "time"),
    [
        # y′ (1 − y) = y²/2 from the state after the jump, 1 − √0.8, until y = 1.
        ("y^2", 0.1, 2 * (1 / (1 - 0.8**0.5) + math.log(1 - 0.8**0.5) - 1)),
        ("t*y", 1, 2),
        ("Piecewise((0, t < 1), (5*y, True))", 1, 1),
    ],
)
def test_a_run_stops_where_its_matrix_turns_singular(rate, start, time):
    with pytest.raises(fe.SolverError, match="I − cJ turns singular") as caught:
        fe.solve(fe.Model({"y": rate}, initial={"y": start}), (0, 50), fe.CaputoFabrizio(0.5))
    assert caught.value.time == pytest.approx(time, rel=1e-4)
    assert np.isfinite(caught.value.solution.y).all()


@pytest.mark.parametrize("jump", [True, False])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("infection", ["beta*S*I", "beta*S*I(t - 0)"])
def test_growth_faster_than_one_over_c_draws_a_warning(kind, jump, infection):
    rates = {"S": f"-{infection}", "I": f"{infection} - I"}
    model = fe.Model(rates, {"beta": 12}, {"S": 0.999, "I": 0.001})
    growth = np.linalg.eigvals([[-0.012, -11.988], [0.012, 10.988]]).max()
    ratio = growth * coefficients(kind, 0.85)[0]
    with pytest.warns(fe.FracepiWarning, match=f"t = 0 .*{ratio:.4g} times 1/c") as caught:
        fe.solve(model, (0, 10), kind(0.85, jump=jump))
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        fe.solve(model.replace({"beta": 6}), (0, 10), kind(0.85, jump=jump))
        fe.solve(model, (0, 10), fe.Caputo(0.85))


def test_growth_that_begins_at_a_later_breakpoint_draws_the_warning_too():
    lifted = fe.Model(
        {"S": "-b*S*I", "I": "b*S*I - I"},
        initial={"S": 0.999, "I": 0.001},
        definitions={"b": "Piecewise((1, t < 3), (12, True))"},
    )
    operator = fe.AtanganaBaleanu(0.85)
    for chosen in (operator, fe.Piecewise({0: fe.Caputo(1), 3: operator})):
        with pytest.warns(fe.FracepiWarning, match="t = 3 .*times 1/c"):
            fe.solve(lifted, (0, 10), chosen)


@FAST_GROWTH
def test_without_the_jump_fast_growth_passes_for_decay():
    times = np.linspace(0, 3, 31)
    exact = relaxation(fe.CaputoFabrizio, 0.5, -5, times, jump=False)
    split = fe.Model({"y": "k*y"}, initial={"y": 1}, tables={"k": fe.Table([0, 1, 2], [5, 5, 5])})
    assert_promise(split, (0, 3), fe.CaputoFabrizio(0.5, jump=False), times, exact)


@pytest.mark.parametrize("jump", [True, False])
@pytest.mark.parametrize("delay", [0.0625, 0.734375, 2.5])
@pytest.mark.parametrize("order", [0.3, 0.8])
@pytest.mark.parametrize("kind", KINDS)
def test_the_jump_recurs_at_each_multiple_of_a_delay(kind, order, delay, jump):
    """D y = −y(t − τ) by the method of steps: powers of K = c + w I^p, applied to 1."""
    c, w, p = coefficients(kind, order)

    def power(k, since):
        if since <= 0:
            return 0.0
        terms = ((j, w * since**p) for j in range(k + 1))
        return sum(math.comb(k, j) * c ** (k - j) * x**j / gamma(j * p + 1) for j, x in terms)

    def exact(t):
        steps = range(int(t / delay) + 1)
        kept = 0 if jump else c * math.fsum((-1) ** k * power(k, t - k * delay) for k in steps)
        return 1 + kept - math.fsum((-1) ** k * power(k + 1, t - k * delay) for k in steps)

    end = min(40 * delay, 8)
    times = times_near(0, delay, 2 * delay, 3 * delay, 30 * delay, end=end)
    times = np.union1d(times[times % delay < delay * (1 - 1e-9)], [0, delay, 2 * delay])
    model = fe.Model({"y": "-y(t - tau)"}, {"tau": delay}, {"y": 1})
    assert_promise(model, (0, end), kind(order, jump=jump), times, [exact(t) for t in times])


@pytest.mark.parametrize("kind", KINDS)
def test_a_zero_delay_is_no_delay(kind):
    model = fe.Model({"y": "-1000*y(t - tau)"}, {"tau": 0}, {"y": 1}, history={"y": "5"})
    times = times_near(0, end=10)
    assert_promise(model, (0, 10), kind(0.7), times, relaxation(kind, 0.7, 1000, times))


@pytest.mark.parametrize("kind", KINDS)
def test_y_jumps_where_a_rate_does(kind):
    model = fe.Model({"y": "Piecewise((0, t < 2), (3, True)) - y"}, initial={"y": 0})
    times = np.union1d(times_near(0, 2, end=6), [2])
    exact = 3 - 3 * relaxation(kind, 0.6, 1, np.maximum(times - 2, 0))
    assert_promise(model, (0, 6), kind(0.6, jump=False), times, exact)


@pytest.mark.parametrize("stiffness", [1, 1e6])
@pytest.mark.parametrize("kind", KINDS)
def test_an_order_for_each_compartment_agrees_with_laplace_inversion(kind, stiffness):
    rates = {"x": "z - x", "y": "k*(x - 2*y)", "z": "y - z"}
    model = fe.Model(rates, {"k": stiffness}, {"x": 1, "y": 0, "z": 0})

    def transform(s):
        x, y = (s**p / (c * s**p + w) for c, w, p in (coefficients(kind, a) for a in (0.4, 0.8)))
        y = y / stiffness + 2
        return x / s / (x + 1 - 1 / (y * (s + 1))) / y

    times = [1e-6, 0.01, 0.5, 3, 20]
    exact = [float(mpmath.invertlaplace(transform, t, method="talbot")) for t in times]
    for rtol in TOLERANCES:
        run = fe.solve(model, (0, 20), kind({"x": 0.4, "y": 0.8}), t_eval=times, rtol=rtol)
        assert fraction_of_promise(run["y"], exact, rtol) < 1


def fractal_relaxation(order, dimension, since):
    """The series of Kilbas and Saigo for y = 1 − I^α (β t^(β−1) y)."""
    power, term, total = order + dimension - 1, np.ones_like(since), 1.0
    for k in range(600):
        ratio = math.lgamma(k * power + dimension) - math.lgamma(k * power + dimension + order)
        term = -term * dimension * math.exp(ratio) * since**power
        total = total + term
    return total


@pytest.mark.parametrize("start", [0, 1e3])
@pytest.mark.parametrize(
    ("order", "dimension"), [(0.7, 0.8), (1, 0.5), (1, 0.15), (0.9, 0.3), (0.3, 0.9), (0.5, 0.999)]
)
def test_fractal_caputo_follows_its_series(order, dimension, start):
    times = np.union1d(times_near(start, end=start + 2), start + np.logspace(-80, -12, 30))
    operator = fe.Fractal(fe.Caputo(order), dimension)
    exact = fractal_relaxation(order, dimension, times - start)
    assert_promise(RELAX, (start, start + 2), operator, times, exact)


@pytest.mark.parametrize("k", [1, 1e6])
@pytest.mark.parametrize("dimension", [0.2, 0.6, 0.95])
def test_fractal_caputo_fabrizio_is_a_quadrature(dimension, k):
    def loss(t):
        return 1 / (1 + t ** (1 - dimension) / (0.3 * k * dimension))

    times = np.geomspace(1e-5, 10, 40)
    lost = np.cumsum([quad(loss, a, b, epsabs=1e-13)[0] for a, b in zip([0, *times], times)])  # noqa: B905
    exact = np.exp(-0.7 / 0.3 * lost) * (1 - loss(times))
    operator = fe.Fractal(fe.CaputoFabrizio(0.7), dimension)
    assert_promise(RELAX.replace(parameters={"k": k}), (0, 10), operator, times, exact, [1])


@pytest.mark.parametrize("k", [0, 1, 1e5])
@pytest.mark.parametrize("dimension", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("order", [0.3, 0.8])
def test_manufactured_solution_of_fractal_atangana_baleanu(order, dimension, k):
    """f = 1 on the solution, which is infinite at the start."""
    c, w, _ = coefficients(fe.AtanganaBaleanu, order)
    values = {"c": c * dimension, "w": w * gamma(dimension + 1) / gamma(order + dimension)}
    values |= {"a": order, "b": dimension, "k": k}
    model = fe.Model({"y": "1 + k*(1 + (c + w*t^a)*t^(b - 1) - y)"}, values, {"y": 1})
    times = np.geomspace(1e-5, 10, 60)
    exact = 1 + (values["c"] + values["w"] * times**order) * times ** (dimension - 1)
    assert_promise(model, (0, 10), fe.Fractal(fe.AtanganaBaleanu("a"), "b"), times, exact)


def test_each_piece_jumps_from_the_state_reached():
    pieces = [
        (0, fe.AtanganaBaleanu(0.5), lambda s: relaxation(fe.AtanganaBaleanu, 0.5, 1, s)),
        (1, fe.Fractal(fe.Caputo(0.7), 0.8), lambda s: fractal_relaxation(0.7, 0.8, s)),
        (2, fe.CaputoFabrizio(0.6), lambda s: relaxation(fe.CaputoFabrizio, 0.6, 1, s)),
        (3, fe.Caputo(1), lambda s: np.exp(-s)),
        (
            4,
            fe.AtanganaBaleanu(0.8, jump=False),
            lambda s: relaxation(fe.AtanganaBaleanu, 0.8, 1, s, jump=False),
        ),
    ]
    times = np.union1d(times_near(0, 1, 2, 3, 4, end=5), range(5))
    exact = math.prod(solution(np.clip(times - start, 0, 1)) for start, _, solution in pieces)
    operator = fe.Piecewise({start: piece for start, piece, _ in pieces})
    assert_promise(RELAX, (0, 5), operator, times, exact)


@pytest.mark.parametrize("kind", KINDS)
def test_an_order_can_be_swept_and_fitted(kind):
    model = fe.Model({"y": "-k*y"}, {"k": 1, "a": 0.9}, {"y": 1000})
    times, orders = np.arange(1.0, 13), [0.4, 0.7, 1]
    table = fe.sweep(model, (0, 12), kind("a"), {"a": orders}, t_eval=times)
    exact = 1000 * np.concatenate([relaxation(kind, order, 1, times) for order in orders])
    np.testing.assert_allclose(table["y"], exact, atol=1e-2)
    data = pd.Series(1000 * relaxation(kind, 0.7, 0.3, times), times)
    found = fe.fit(model, kind("a"), {"y": data}, {"k": (0.05, 2), "a": (0.3, 1)}, progress=False)
    assert found.model.parameters == pytest.approx({"k": 0.3, "a": 0.7}, rel=1e-3)


@pytest.mark.parametrize("scheme", fe.schemes.__all__)
@pytest.mark.parametrize(
    "operator", [fe.CaputoFabrizio(0.7), fe.AtanganaBaleanu(0.7), fe.Fractal(fe.Caputo(1), 0.8)]
)
def test_the_schemes_refuse_these_operators_by_name(operator, scheme):
    with pytest.raises(fe.InputError, match=f"{scheme} does not solve {type(operator).__name__}"):
        fe.solve(RELAX, (0, 1), operator, method=getattr(fe.schemes, scheme)(0.1))


def test_a_jump_passes_a_kink_in_a_rate():
    """y = 1 − 50 min(y, 0.1) has its root below the kink, where the slope is another."""
    model = fe.Model({"y": "-100*min(y, 0.1)"}, initial={"y": 1})
    times = times_near(0, end=3)
    exact = relaxation(fe.CaputoFabrizio, 0.5, 100, times)
    assert_promise(model, (0, 3), fe.CaputoFabrizio(0.5), times, exact)


def test_without_the_jump_empty_stages_fill_beside_a_full_one():
    """The linear equation is y′ = α (I − cA)⁻¹ A y."""
    rates = {"x0": "-2*x0"} | {f"x{k}": f"2*(x{k - 1} - x{k})" for k in range(1, 30)}
    start, matrix = 1e8 * np.eye(30)[0], 2 * (np.eye(30, k=-1) - np.eye(30))
    model = fe.Model(rates, initial=dict(zip(rates, start, strict=True)))
    matrix, times = 0.6 * np.linalg.solve(np.eye(30) - 0.4 * matrix, matrix), np.linspace(0, 60, 31)
    exact = np.transpose([expm(matrix * t) @ start for t in times])
    assert_promise(model, (0, 60), fe.CaputoFabrizio(0.6, jump=False), times, exact)


def test_a_delay_propagates_an_infinite_start_without_harm():
    """D y = −y(t − 1) on its second interval, where the rate is minus y on its first."""
    model, c, w = fe.Model({"y": "-y(t - 1)"}, initial={"y": 1}), 0.3, 0.7

    def forcing(t):
        return -0.4 * t**-0.6 * (1 - c * 0.4 * (t - 1) ** -0.6 - w * (t - 1) ** 0.4)

    def exact(t):
        memory = mpmath.quad(lambda u: forcing(1 + u**5) * 5 * u**4, [1e-6, (t - 1) ** 0.2])
        return float(1 - w + c * forcing(t) + w * (memory + 0.4 * c * 1e-12))

    times = np.linspace(1.01, 2, 12)
    with mpmath.workdps(50):
        truth = [exact(mpmath.mpf(t)) for t in times]
    assert_promise(model, (0, 2), fe.Fractal(fe.CaputoFabrizio(0.7), 0.4), times, truth, [1])


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_run_passes_a_kink_that_no_shorter_step_softens(sign):
    """u = y − f/2 obeys u′ = f/2. At t = 3, y passes 1, where the slope of f changes."""
    model = fe.Model({"y": "s - 100*max(s*(y - 1), 0)*s"}, {"s": sign}, {"y": 1 - 2 * sign})
    times = times_near(0, 3, end=9)[1:]
    beyond = np.where(times < 3, times / 2 - 1.5, -np.expm1(-50 / 51 * (times - 3)) / 100)
    assert_promise(model, (0, 9), fe.CaputoFabrizio(0.5), times, 1 + sign * beyond)


@pytest.mark.parametrize("dimension", [0.2, 0.5])
def test_a_cumulative_compartment_falls_from_an_infinite_start_and_keeps_its_digits(dimension):
    times = np.geomspace(1e-2, 10, 30)
    exact = 1 + 0.3 * dimension * times ** (dimension - 1) + 0.7 * times**dimension
    operator = fe.Fractal(fe.CaputoFabrizio(0.7), dimension)
    assert_promise(fe.Model({"y": "1"}, initial={"y": 1}), (0, 10), operator, times, exact)


@pytest.mark.parametrize("order", [0.3, 0.7])
def test_an_empty_compartment_needs_no_absolute_tolerance_without_the_jump(order):
    """The solution is I = E_α(−γ w t^α / (1 + cγ)), and R is the rest."""
    model = fe.Model({"I": "-I/4", "R": "I/4"}, initial={"I": 1, "R": 0})
    operator = fe.AtanganaBaleanu(order, normalisation=1, jump=False)
    ill = mittag_leffler(-order / (4 + 1 - order), order, 1.0).real
    run = fe.solve(model, (0, 1), operator, rtol=1e-10, atol=0)
    np.testing.assert_allclose(run(1), [ill, 1 - ill], rtol=1e-9)


@pytest.mark.parametrize("dimension", [0.1, 0.2, 0.3])
@pytest.mark.parametrize("end", [1, 15, 100])
def test_a_low_dimension_keeps_an_outbreak_on_its_positive_root(dimension, end):
    """Before the memory counts, S (1 + 12 R/1000) = S₀ at any c. The other root has R < 0."""
    rates = {"S": "-3*S*I/1000", "I": "3*S*I/1000 - I/4", "R": "I/4"}
    model = fe.Model(rates, initial={"S": 997, "I": 3, "R": 0})
    run = fe.solve(model, (0, end), fe.Fractal(fe.AtanganaBaleanu(0.85), dimension))
    assert run(np.geomspace(1e-6, 1, 50) * end).min() > 0
    left, _, recovered = run(1e-9 * end)
    assert left * (1 + 0.012 * recovered) == pytest.approx(997, rel=1e-3) and left < 100
