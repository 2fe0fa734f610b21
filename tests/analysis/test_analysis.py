"""Equilibria, Jacobians and R0, against textbook formulas, the papers' numbers and SciPy."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fracepi as fe
from fracepi.symbolic.algebra import factorised

VALUES = {"beta": 0.6, "g": 0.1, "s": 0.3, "mu": 0.02, "w": 0.05, "p": 0.4, "k": 0.7, "N": 1000}


def build(equations, start, infected, definitions=None, **options):
    values = {name: x for name, x in VALUES.items() if name not in (definitions or {})}
    values |= options.pop("parameters", {})
    initial = dict(zip(equations, start, strict=True))
    return fe.Model(equations, values, initial, infected.split(), None, definitions, **options)


def same(model, found, expected):
    return sympy.simplify(found - model.parse(expected)) == 0


SIR = {"S": "-beta*S*I/N", "I": "beta*S*I/N - g*I", "R": "g*I"}
SIRS = SIR | {"S": "w*R - beta*S*I/N", "R": "g*I - w*R"}
OPEN = {"S": "mu - beta*S*I - mu*S", "I": "beta*S*I - (g + mu)*I"}
TEXTBOOK = {
    "closed SIR": (build(SIR, [999, 1, 0], "I"), "beta/g"),
    "SIR with immune people": (build(SIR, [600, 10, 390], "I"), "beta/g"),
    "SIR with N defined": (build(SIR, [50, 1, 0], "I", {"N": "S + I + R"}), "beta/g"),
    "SIR with cumulative cases": (
        build(SIR | {"C": "beta*S*I/N"}, [990, 10, 0, 10], "I"),
        "beta/g",
    ),
    "SIR with deaths": (
        build(SIR | {"I": "beta*S*I/N - (g + mu)*I"}, [999, 1, 0], "I"),
        "beta/(g + mu)",
    ),
    "SIS in one equation": (build({"I": "beta*I*(N - I)/N - g*I"}, [1], "I"), "beta/g"),
    "one bracket": (build(OPEN | {"I": "I*(beta*S - g - mu)"}, [1, 0], "I"), "beta/(g + mu)"),
    "SEIRS with births": (
        build(
            {
                "S": "mu*N - beta*S*I/N - mu*S + w*R",
                "E": "beta*S*I/N - (s + mu)*E",
                "I": "s*E - (g + mu)*I",
                "R": "g*I - (mu + w)*R",
            },
            [990, 0, 10, 0],
            "E I",
            {"N": "S + E + I + R"},
        ),
        "beta*s/((s + mu)*(g + mu))",
    ),
    "leaky vaccine at birth": (
        build(
            {
                "S": "mu*(1 - p) - beta*S*I - mu*S",
                "V": "mu*p - (1 - k)*beta*V*I - mu*V",
                "I": "beta*I*(S + (1 - k)*V) - (g + mu)*I",
            },
            [1, 0, 0.1],
            "I",
        ),
        "beta*(1 - p*k)/(g + mu)",
    ),
    "two ways out of latency": (
        build(
            {
                "S": "-beta*S*(I + k*A)",
                "E": "beta*S*(I + k*A) - s*E",
                "I": "p*s*E - g*I",
                "A": "(1 - p)*s*E - w*A",
            },
            [0.99, 0.01, 0, 0],
            "E I A",
        ),
        "beta*(p/g + k*(1 - p)/w)",
    ),
    "Ross and Macdonald": (
        build({"x": "beta*y*(1 - x) - g*x", "y": "k*x*(1 - y) - w*y"}, [0.1, 0], "x y"),
        "sqrt(beta*k/(g*w))",
    ),
    "shedding into water": (
        build(
            {"S": "mu*(N - S) - k*S*B/(p + B)", "I": "k*S*B/(p + B) - g*I", "B": "s*I - w*B"},
            [1000, 1, 0],
            "I B",
        ),
        "k*N*s/(p*g*w)",
    ),
    "logistic hosts": (
        build({"S": "s*S*(1 - S/N) - beta*S*I", "I": "beta*S*I - g*I"}, [10, 1], "I"),
        "beta*N/g",
    ),
    "delayed latency": (
        build(
            OPEN | {"I": "exp(-mu*k)*beta*S(t - k)*I(t - k) - (g + mu)*I"},
            [1, 0],
            "I",
        ),
        "beta*exp(-mu*k)/(g + mu)",
    ),
    "guarded and capped rates": (
        build(OPEN | {"I": "beta*S*max(I, 0) - mu*abs(I) - min(g*I, k)"}, [1, 0], "I"),
        "beta/(g + mu)",
    ),
    "a power of one": (
        build(OPEN | {"I": "beta*S*I^p - g*I"}, [1, 0], "I", parameters={"p": 1}),
        "beta/g",
    ),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_r0_is_the_textbook_formula(name):
    model, expected = TEXTBOOK[name]
    assert same(model, fe.reproduction_number(model), expected)


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (fe.papers.zhang2022, {}, 1.222829),
        (fe.papers.zhang2022, {"tau": 0.5}, 0.952340),
        (fe.papers.khalil2023, {}, 2 / 3),
        (fe.papers.khalil2023, {"mu2": 0.05}, 1.123308),
        (fe.papers.elshorbagy2025, {}, 3.338990),
    ],
)
def test_r0_of_the_papers(model, values, expected):
    # The formula is derived at the defaults, where some parameters are zero.
    formula = fe.reproduction_number(model())
    assert model().replace(values).evaluate(formula) == pytest.approx(expected, abs=1e-6)


def strains(**values):
    equations = {
        "S": "mu - beta*S*I - k*S*J - mu*S",
        "I": "beta*S*I - (g + mu)*I",
        "J": "k*S*J - (g + mu)*J",
    }
    return build(equations, [1, 0.1, 0.1], "I J", parameters=values)


def test_the_fitter_strain_sets_r0_and_excludes_the_other():
    model = strains()
    formula = fe.reproduction_number(model)
    assert model.evaluate(formula) == pytest.approx(0.7 / 0.12)
    assert model.replace({"beta": 2}).evaluate(formula) == pytest.approx(2 / 0.12)
    stable = [e for e in fe.equilibria(model) if fe.stability(model, fe.Caputo(1), e).stable]
    assert [(e.values["I"], e.values["S"]) for e in stable] == [(0, pytest.approx(0.12 / 0.7))]
    with pytest.raises(fe.AnalysisError, match="several endemic"):
        fe.stability(model, fe.Caputo(1), "endemic")


def test_equal_strains_are_said_to_form_a_family():
    with pytest.warns(fe.FracepiWarning, match="family"):
        fe.equilibria(strains(k=0.6))


@pytest.mark.parametrize("size", [2, 3, 8])
def test_r0_of_mixing_groups_is_the_radius_of_the_contact_matrix(size):
    contacts = np.random.default_rng(size).uniform(0, 0.2, (size, size))
    flows, initial, values = [], {}, {"g": 0.25}
    for i in range(size):
        force = " + ".join(f"c{i}_{j}*I{j}/N{j}" for j in range(size))
        flows += [(f"S{i}", f"I{i}", f"S{i}*({force})"), (f"I{i}", f"R{i}", f"g*I{i}")]
        initial |= {f"S{i}": 100 * (i + 1) - 1, f"I{i}": 1, f"R{i}": 0}
        values |= {f"N{i}": 100 * (i + 1)} | {f"c{i}_{j}": contacts[i, j] for j in range(size)}
    model = fe.Model.from_flows(flows, values, initial, [f"I{i}" for i in range(size)])
    formula = pickle.loads(pickle.dumps(fe.reproduction_number(model)))
    expected = abs(np.linalg.eigvals(contacts)).max() / 0.25
    assert model.evaluate(formula) == pytest.approx(expected, rel=1e-12)
    assert model.replace({"g": 0.5}).evaluate(formula) == pytest.approx(expected / 2, rel=1e-12)


def test_new_infections_can_be_given():
    equations = {"S": "mu - beta*S*B - mu*S", "I": "beta*S*B - g*I", "B": "s*I - w*B"}
    model = build(equations, [1, 0, 0], "I B", new_infections={"I": "beta*S*B", "B": "s*I"})
    new, other = fe.next_generation(model)
    assert other == sympy.diag(*sympy.symbols("g w"))
    assert new - other == fe.jacobian(model, "disease-free")[1:, 1:]
    assert same(model, fe.reproduction_number(model), "sqrt(beta*s/(g*w))")


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (build(SIR, [999, 1, 0], ""), "infected"),
        (build(OPEN | {"I": "beta*S*I - g*I + w"}, [1, 0], "I"), "no disease-free"),
        (build(OPEN | {"S": "mu - beta*S*I"}, [1, 0], "I"), "no disease-free"),
        (build(OPEN | {"S": "S*(S - 1)*(2 - S) - beta*S*I"}, [1, 0], "I"), "several disease-free"),
        (build(OPEN | {"I": "beta*(1 + cos(t))*S*I - g*I"}, [1, 0], "I"), "the time t"),
        (
            build(OPEN | {"I": "c*S*I - g*I"}, [1, 0], "I", tables={"c": fe.Table([0, 1], [1, 2])}),
            "the table 'c'",
        ),
        (build(SIR, [999, 1, 0], "I R"), "do not all empty"),
        (build(OPEN | {"I": "beta*S*sqrt(I) - g*I"}, [1, 0], "I"), "derivative"),
        (build(OPEN | {"I": "beta*S*I^p - g*I"}, [1, 0], "I"), "derivative"),
        (build(OPEN | {"I": "beta*S*I - Piecewise((k, I > 0), (0, True))"}, [1, 0], "I"), "jump"),
    ],
)
def test_r0_is_refused_with_the_cause(model, cause):
    with pytest.raises(fe.AnalysisError, match=cause):
        fe.reproduction_number(model)


def test_closed_populations_keep_their_total():
    (free,) = fe.equilibria(build(SIR, [990, 4, 6], "I"))
    assert free.disease_free and free.state == {"S": sympy.Symbol("N"), "I": 0, "R": 0}
    model = build(SIRS, [990, 10, 0], "I")
    endemic = fe.equilibria(model)[1]
    assert same(model, endemic.state["I"], "N*w*(1 - g/beta)/(g + w)")
    larger = fe.equilibria(model.replace(initial={"S": 1990}))
    assert [sum(e.values.values()) for e in larger] == pytest.approx([2000, 2000])


def test_a_rate_of_zero_closes_a_population():
    (free,) = fe.equilibria(build(OPEN, [2, 1], "I", parameters={"mu": 0}))
    assert free.values == {"S": 3, "I": 0}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (fe.papers.zhang2022(), [0.817776, 0.044133, 0.035287, 0.070822, 0.031982]),
        (fe.papers.elshorbagy2025(), [16326.0, 557.45, 4294.07, 1323.85, 35.784]),
    ],
)
def test_endemic_states_of_the_papers_have_closed_forms(model, expected):
    free, endemic = fe.equilibria(model)
    assert free.disease_free and not endemic.disease_free
    assert list(endemic.values.values()) == pytest.approx(expected, rel=2e-5)
    moved = model.replace({name: 1.05 * x for name, x in list(model.parameters.items())[::2]})
    state = {name: moved.evaluate(formula) for name, formula in endemic.state.items()}
    rates = [moved.replace(initial=state).evaluate(rate) for rate in model.equations.values()]
    assert rates == pytest.approx([0] * 5, abs=1e-12 * max(expected))


@pytest.mark.parametrize(
    "model",
    [
        fe.papers.khalil2023().replace({"mu2": 0.05}),
        build(
            {"S": "1e6 - 1e-9*exp(-I/1e6)*S*I - S/1000", "I": "1e-9*exp(-I/1e6)*S*I - g*I"},
            [1e8, 1e5],
            "I",
        ),
    ],
)
def test_a_state_found_in_numbers_is_where_scipy_settles(model):
    symbols = sympy.symbols(model.compartments)
    rates = sympy.Matrix(list(model.equations.values())).subs(dict(model.parameters))
    f = sympy.lambdify([symbols], list(rates))
    end = solve_ivp(lambda t, y: f(y), (0, 1e5), list(model.initial.values()), "LSODA", rtol=1e-10)
    assert list(fe.equilibria(model)[-1].values.values()) == pytest.approx(end.y[:, -1], rel=1e-7)


def test_both_endemic_states_of_a_backward_bifurcation_are_found():
    model = build({"S": "1 - beta*S*I^p - g*S", "I": "beta*S*I^p - s*I"}, [1, 1], "I")
    found = [e.values["I"] for e in fe.equilibria(model.replace({"p": 2}))]
    assert found == pytest.approx([0, *sorted(np.roots([0.6 * 0.3, -0.6, 0.3 * 0.1]))])


def test_below_the_threshold_only_the_disease_free_state_is_feasible():
    assert len(fe.equilibria(fe.papers.zhang2022().replace({"tau": 0.5}))) == 1
    assert len(fe.equilibria(fe.papers.khalil2023())) == 1


def test_threads_give_the_same_equilibria():
    model = fe.papers.elshorbagy2025()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fe.equilibria, [model] * 2)) == [fe.equilibria(model)] * 2


def test_the_jacobian_agrees_with_differences():
    model = build(OPEN | {"I": "beta*S*I(t - k)/(1 + abs(S - 2)) - min(I^2, S)"}, [0.8, 0.3], "I")
    matrix = fe.jacobian(model).applyfunc(model.evaluate)
    for column, (name, x) in enumerate(model.initial.items()):
        up, down = (model.replace(initial={name: x + step}) for step in (1e-6, -1e-6))
        slopes = [(up.evaluate(f) - down.evaluate(f)) / 2e-6 for f in model.equations.values()]
        assert list(map(float, matrix[:, column])) == pytest.approx(slopes, abs=1e-8)


def test_nested_absolute_values_of_a_delayed_state_are_differentiated():
    model = build({"x": "-abs(sqrt(g)*abs(x(t - k))^p)"}, [2], "")
    assert model.evaluate(fe.jacobian(model)[0]) == pytest.approx(-(0.1**0.5) * 0.4 * 2**-0.6)


def test_each_delay_has_its_own_jacobian():
    model = build({"x": "-g*x + x(t - k)*y(t - 2)", "y": "x(t - k)^2"}, [1, 1], "")
    g, k = sympy.symbols("g k")
    assert fe.delay_jacobians(model, {"x": 3, "y": "g"}) == {
        0: sympy.Matrix([[-g, 0], [0, 0]]),
        k: sympy.Matrix([[g, 0], [6, 0]]),
        2: sympy.Matrix([[0, 3], [0, 0]]),
    }


def test_zhangs_quartic():
    model = fe.papers.zhang2022()
    polynomial = fe.characteristic_polynomial(fe.jacobian(model, "endemic")[:4, :4])
    found = [model.evaluate(term) for term in polynomial.all_coeffs()]
    assert found == pytest.approx([1, 3.898014, 3.635678, 1.135786, 0.085848], abs=1e-6)


def test_the_polynomials_variable_is_not_a_parameter_called_lambda():
    rate = sympy.Symbol("lambda")
    polynomial = fe.characteristic_polynomial([[-rate, 1], [0, -2]])
    assert sympy.expand(polynomial.as_expr() - (polynomial.gen + rate) * (polynomial.gen + 2)) == 0


@pytest.mark.parametrize("degree", range(1, 9))
def test_routh_hurwitz_agrees_with_the_roots(degree):
    random = np.random.default_rng(degree)
    symbols = sympy.symbols(f"a:{degree + 1}")
    general = sympy.lambdify(symbols, fe.routh_hurwitz(symbols))
    verdicts = set()
    for _ in range(30):
        matrix = random.normal(size=(degree, degree)) - 0.8 * degree**0.5 * np.eye(degree)
        terms = random.choice([-3.0, 2.0]) * np.poly(matrix)
        stable = np.linalg.eigvals(matrix).real.max() < 0
        assert all(x > 0 for x in fe.routh_hurwitz(terms)) == stable
        assert all(x > 0 for x in general(*terms)) == stable
        verdicts.add(stable)
    assert len(verdicts) == 2


@pytest.mark.parametrize("bad", ["x + 1", ["1", "2"], [0, 0], [1, float("nan")], [1, 1j], None])
def test_routh_hurwitz_refuses_what_is_no_real_polynomial(bad):
    with pytest.raises(fe.InputError):
        fe.routh_hurwitz(bad)


def test_routh_hurwitz_refuses_a_huge_degree_before_listing_its_coefficients():
    with pytest.raises(fe.AnalysisError, match="too large"):
        fe.routh_hurwitz(sympy.Symbol("x") ** 10**9 + 1)


def test_factorising_keeps_a_value_and_gives_up_on_a_huge_one():
    a, b, c, d = sympy.symbols("a b c d")
    factored = (a + b) ** 2 * (a * c - d) * (c + 2 * d) / (b + c) / 3
    assert factorised(sympy.expand(factored)) == factored
    huge = (a + b + c + d) ** 90 + 1
    assert factorised(huge) == huge


RATE = st.floats(0.05, 3).map(lambda x: round(x, 2))


@st.composite
def flow_models(draw):
    """Stages of infection with random progress, recovery, vaccination and forms of contact."""
    stages = [f"I{k}" for k in range(draw(st.integers(1, 3)))]
    names, flows, values = ["S", "V", *stages, "R"], [], {}

    def flow(source, target, term):
        values[f"k{len(values)}"] = draw(RATE)
        flows.append((source, target, f"k{len(values) - 1}*{term}"))

    if draw(st.booleans()):
        flow(None, "S", "1")
        for name in names:
            flow(name, None, f"{name}/10")
    for source, target in [("S", "V"), ("V", "S"), ("R", "S"), *((x, "R") for x in stages)]:
        flow(source, target, source)
    stage = st.sampled_from(stages)
    for source, target in draw(st.lists(st.tuples(stage, stage), max_size=3)):
        if source != target:
            flow(source, target, source)
    shapes = st.sampled_from(["1", f"({' + '.join(names)})", "(1 + I0)"])
    contacts = st.tuples(st.sampled_from("SVR"), stage, stage, shapes)
    for source, target, infector, shape in [
        ("S", "I0", stages[-1], "1"),
        *draw(st.lists(contacts, max_size=2)),
    ]:
        flow(source, target, f"{source}*{infector}/{shape}")
    return fe.Model.from_flows(flows, values, dict.fromkeys(names, 1), stages)


@pytest.mark.filterwarnings("ignore:R0 is 0")
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(flow_models(), st.sampled_from([1, 0.6]))
def test_r0_exceeds_one_exactly_when_the_disease_free_state_is_unstable(model, order):
    number = model.evaluate(fe.reproduction_number(model))
    assume(abs(number - 1) > 1e-6)
    assert (number > 1) == (not fe.stability(model, fe.Caputo(order), "disease-free").stable)


@pytest.mark.parametrize("waning", ["0", "R{}/50"])
def test_r0_of_many_closed_areas_in_a_ring(waning):
    flows, initial = [], {}
    for k in range(56):
        s, i, r = (f"{name}{k}" for name in "SIR")
        force = f"beta*{s}*({i} + I{(k + 1) % 56}/4)"
        flows += [(s, i, force), (i, r, f"g*{i}"), (r, s, waning.format(k))]
        initial |= {s: 0.9, i: 0.1, r: 0}
    model = fe.Model.from_flows(flows, VALUES, initial, [f"I{k}" for k in range(56)])
    assert model.evaluate(fe.reproduction_number(model)) == pytest.approx(1.25 * 0.6 / 0.1)
