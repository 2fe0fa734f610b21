"""R0 does not depend on how a rate is arranged, and can be asked for at any resting state."""

import re

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from literature import MODELS, build

import fracepi as fe


def apart(rate, name):
    x = sympy.Symbol(name)
    return sympy.apart(rate, x) if rate.has(x) and rate.is_rational_function(x) else rate


ARRANGEMENTS = [
    lambda rate, model: rate,
    lambda rate, model: sympy.expand(rate),
    lambda rate, model: sympy.factor(rate),
    lambda rate, model: sympy.together(rate),
    lambda rate, model: sympy.cancel(rate),
    lambda rate, model: apart(rate, model.infected[-1]),
]


def r0(model, at=None):
    return model.evaluate(fe.reproduction_number(model, at))


def rearranged(model, ways):
    pairs = zip(model.equations.items(), ways, strict=False)
    equations = {name: way(rate, model) for (name, rate), way in pairs}
    return fe.Model(equations, model.parameters, model.initial, model.infected)


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_what_one_case_causes_as_written_multiplied_out_and_over_one_denominator(name):
    model, expected = build(name)
    for way in ARRANGEMENTS[0], ARRANGEMENTS[1], ARRANGEMENTS[4]:
        assert r0(rearranged(model, [way] * 9)) == pytest.approx(expected, rel=1e-12)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    incidence=st.sampled_from(["b*S*I", "b*S*I/(S + I + R)", "b*S*I/(1 + a*I)"]),
    recovery=st.sampled_from(["r*I", "(g + (r - g)/(1 + I))*I", "r*a*I/(a + I)"]),
    in_numbers=st.booleans(),
    ways=st.lists(st.sampled_from(ARRANGEMENTS), min_size=3, max_size=3),
)
def test_flows_and_their_equations_in_any_arrangement_agree(incidence, recovery, in_numbers, ways):
    values = {"b": 2, "a": 3, "g": 0.125, "r": 0.75, "p": 0.25, "m": 0.0625}
    flows = [("S", "I", incidence), ("I", "R", f"(1 - p)*{recovery}"), (None, "S", "m")]
    flows += [(name, None, f"m*{name}") for name in "SIR"]
    if in_numbers:
        flows = [(a, b, "".join(str(values.get(c, c)) for c in rate)) for a, b, rate in flows]
    model = fe.Model.from_flows(flows, values, {"S": 0.9, "I": 0.1, "R": 0}, ["I"])
    assert [r0(model), r0(rearranged(model, ways))] == pytest.approx([2 / (0.75**2 + 0.0625)] * 2)


@pytest.mark.parametrize(("beta", "expected"), [(8, 2), (2, 0.5)])
def test_part_of_a_loss_is_not_taken_for_new_infections(beta, expected):
    equations = {"S": "1 - S - beta*S*I", "I": "beta*S*I - (m0 + (m1 - m0)/(1 + I))*I"}
    model = fe.Model(equations, {"beta": beta, "m0": 1, "m1": 4}, {"S": 1, "I": 0.1}, ["I"])
    assert fe.reproduction_number(model) == model.parse("beta/m1")
    assert r0(model) == expected


@pytest.mark.parametrize("rate", ["0.5*I*(1 - I)", "0.0005*I*(1000 - I)", "0.5*I*(1 - I/1000)"])
@pytest.mark.parametrize("recovery", [0.25, 0.75])
def test_numbers_that_add_up_when_multiplied_out_are_kept_apart(rate, recovery):
    model = fe.Model({"I": f"{rate} - {recovery}*I"}, {}, {"I": 0.1}, ["I"])
    assert r0(model) == pytest.approx(0.5 / recovery)


@pytest.mark.parametrize("infector", ["I", "I(t - 2)"])
def test_deaths_from_crowding_are_not_added_to_a_rate_of_infection_in_numbers(infector):
    model = fe.Model({"I": f"0.5*{infector}*(1 - I) - (0.2 + 0.1*I)*I"}, {}, {"I": 0.1}, ["I"])
    assert r0(model) == pytest.approx(0.5 / 0.2)


def test_an_incidence_in_partial_fractions_still_joins_a_closed_population():
    equations = {"S": "-b*S*I/(1 + I)", "I": "b*S*(1 - 1/(1 + I)) - I"}
    assert r0(fe.Model(equations, {"b": 2}, {"S": 0.9, "I": 0.1}, ["I"])) == pytest.approx(2)


def test_what_is_shed_at_the_rate_of_recovery_does_not_join_the_people():
    equations = {"S": "-b*S*B", "I": "b*S*B - g*I", "B": "g*I - w*B", "R": "g*I"}
    initial = {"S": 99, "I": 1, "B": 500, "R": 0}
    model = fe.Model(equations, {"b": 0.01, "g": 0.2, "w": 0.5}, initial, ["I", "B"])
    assert r0(model) == pytest.approx(0.01 * 100 / 0.5)


def test_r0_at_one_of_several_disease_free_states():
    equations = {"S": "S*(1 - S/10)*(S - 1) - b*S*I", "I": "b*S*I - I"}
    model = fe.Model(equations, {"b": 0.15}, {"S": 8, "I": 1}, ["I"])
    assert r0(model, fe.equilibria(model)[2]) == r0(model, {"S": 10, "I": 0}) == 1.5
    assert fe.next_generation(model, at={"S": 10, "I": 0}).F[0] == model.parse("10*b")
    assert fe.report(model).elasticities == {"b": 1}
    with pytest.raises(fe.InputError, match="lacks 'I'"):
        r0(model, {"S": 10})


@pytest.mark.parametrize("total", ["1000", "(S + I + R)"])
def test_r0_at_the_start_counts_those_who_are_susceptible_then(total):
    flows = [("S", "I", f"beta*S*I/{total}"), ("I", "R", "gamma*I")]
    model = fe.Model.from_flows(
        flows, {"beta": 0.5, "gamma": 0.25}, {"S": 600, "I": 50, "R": 350}, ["I"]
    )
    assert (r0(model), r0(model, "initial")) == pytest.approx((2, 1.2))


def test_one_case_replaces_itself_at_the_endemic_state():
    assert r0(build("a leaky vaccine that wanes")[0], "endemic") == pytest.approx(1)


def test_the_analysis_follows_initial_values_that_are_expressions():
    equations = {"S": "w*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - w*R"}
    values = {"b": 0.002, "g": 0.5, "w": 0.1, "size": 1000, "I0": 10}
    model = fe.Model(equations, values, {"S": "size - I0", "I": "I0", "R": 0}, ["I"])
    assert fe.reproduction_number(model) == model.parse("b*size/g")
    assert fe.reproduction_number(model, "initial") == model.parse("b*(size - I0)/g")
    larger = model.replace({"size": 2000})
    assert [sum(x.values.values()) for x in fe.equilibria(larger)] == pytest.approx([2000] * 2)
    assert r0(larger.replace(initial={"S": 490})) == pytest.approx(2)
    found = fe.report(model)
    assert found.elasticities == {"b": 1, "g": -1, "size": 1} and not found.faults
    threshold = fe.critical_value(model, fe.Caputo(1), "size", (100, 900), "disease-free")
    assert threshold == pytest.approx(250)


def test_many_age_groups_against_numpy():
    size, random = 14, np.random.default_rng(1)
    contacts, flows = random.uniform(0, 0.1, (size, size)), []
    values = {f"c{i}_{j}": x for (i, j), x in np.ndenumerate(contacts)} | {"g": 0.2, "m": 0.01}
    for i in range(size):
        force = " + ".join(f"c{i}_{j}*I{j}" for j in range(size))
        flows += [(None, f"S{i}", "m"), (f"S{i}", f"I{i}", f"S{i}*({force})")]
        flows += [(f"S{i}", None, f"m*S{i}"), (f"I{i}", None, f"g*I{i}")]
    initial = {f"{x}{i}": 0.5 for i in range(size) for x in "SI"}
    model = fe.Model.from_flows(flows, values, initial, [f"I{i}" for i in range(size)])

    def radius(matrix):
        return abs(np.linalg.eigvals(matrix)).max() / 0.2

    found, moved = fe.report(model), contacts.copy()
    moved[2, 5] *= 1 + 1e-6
    assert model.evaluate(found.reproduction_number) == pytest.approx(radius(contacts))
    expected = (radius(moved) / radius(contacts) - 1) / 1e-6
    assert (found.elasticities["c2_5"], found.elasticities["g"]) == pytest.approx(
        (expected, -1), rel=1e-5
    )
    susceptible, ill = np.reshape(list(found.equilibria[1].values.values()), (size, 2)).T
    assert susceptible * (contacts @ ill) == pytest.approx(0.2 * ill)
    assert [result.stable for result in found.stability] == [False, True]


def test_two_hosts_whose_disease_free_values_are_long_still_give_a_square_root():
    flows = [(None, "X", "L"), ("X", None, "m*X"), ("Y", None, "m*Y")]
    for h in "12":
        total = f"(S{h} + U{h} + V{h} + I{h})"
        flows += [(None, f"S{h}", f"L{h}"), ("X", "Y", f"c{h}*X*I{h}/{total}")]
        flows += [(x + h, None, f"m{h}*{x}{h}") for x in "SUVI"]
        flows += [(x + h, f"I{h}", f"b{x}{h}*{x}{h}*Y/{total}") for x in "SUV"]
        flows += [(x + h, y + h, f"k{x}{y}{h}*{x}{h}") for x, y in ("SU", "UV", "US", "VS", "IS")]
    initial = dict.fromkeys(["X", "Y", *(x + h for x in "SUVI" for h in "12")], 1)
    names = {name for *_, rate in flows for name in re.findall(r"\w+", rate)} - initial.keys()
    values = {name: 1 + k / 10 for k, name in enumerate(sorted(names))}
    model = fe.Model.from_flows(flows, values, initial, ["I1", "I2", "Y"])
    F, V = (np.array(x.applyfunc(model.evaluate), float) for x in fe.next_generation(model))
    assert not fe.reproduction_number(model).atoms(sympy.Function)
    assert r0(model) == pytest.approx(abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max())


def test_r0_is_refused_where_a_rate_divides_by_zero():
    equations = {"S": "-I/S", "I": "I/S - I"}
    with pytest.raises(fe.AnalysisError, match="undefined"):
        r0(fe.Model(equations, {}, {"S": 0, "I": 1}, ["I"]), "initial")


GROWING = [
    ({"S": "0.02*(S + I) - S*I/2000 - 0.01*S", "I": "S*I/2000 - 0.11*I"}, 4.5),
    ({"S": "0.01*S - S*I/2000", "I": "S*I/2000 - 0.11*I"}, 4.5),
    # The hosts settle at 990, but the vectors grow from zero without bound.
    (
        {"S": "9.9 - S*Y/990 - S/100", "I": "S*Y/990 - I", "X": "X/9 - X*I", "Y": "X*I - Y/4"},
        (10 * 4) ** 0.5,
    ),
]


@pytest.mark.parametrize(("equations", "at_start"), GROWING)
def test_r0_is_refused_at_an_extinct_state_that_the_population_leaves(equations, at_start):
    initial = dict.fromkeys(equations, 10) | {"S": 990}
    model = fe.Model(equations, {}, initial, [name for name in equations if name in "IY"])
    for call in fe.reproduction_number, fe.next_generation:
        with pytest.raises(fe.AnalysisError, match="at='initial'"):
            call(model)
    assert r0(model, "initial") == pytest.approx(at_start)
    found = fe.report(model)
    assert found.reproduction_number is None and "backward" not in str(found)
    assert [x.status for x in found.findings if x.topic == "R0"] == ["undecided"]
