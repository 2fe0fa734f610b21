"""The flows that are inferred from the equations add up to the equations."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracepi as fe
from fracepi.model.flows import inferred_flows, written_flows

COEFFICIENTS = ["1", "3", "a", "b", "p*a", "(1 - p)*a", "(a - b)", "p*(1 - p)*b", "a/b"]
MONOMIALS = ["1", "S", "I", "S*I", "I*R", "I/(1 + I)", "S*(1 - I)"]
TERMS = st.tuples(*map(st.sampled_from, ("+-", COEFFICIENTS, MONOMIALS)))
RATES = st.lists(TERMS.map(lambda term: "{} {}*{}".format(*term)), min_size=1, max_size=5)


def test_an_exponential_that_was_taken_out_of_a_bracket_hides_no_flow():
    equations = {"S": "-b*S*I", "I": "2*(b*S*I*exp(I)/2 - I)*exp(-I)"}
    model = fe.Model(equations, {"b": 2}, {"S": 0.9, "I": 0.1}, ["I"])
    assert written_flows(model)[0] == ("S", "I", model.parse("b*S*I"))
    assert fe.reproduction_number(model) == model.parse("b/2")


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.fixed_dictionaries({name: RATES.map(" ".join) for name in "SIR"}))
def test_inflows_less_outflows_are_the_equations(equations):
    model = fe.Model(equations, {"a": 0.7, "b": 0.3, "p": 0.4}, {"S": 2, "I": 3, "R": 5}, ["I"])
    inferred = [(flow.source, flow.target, flow.rate()) for flow in inferred_flows(model)]
    for flows in inferred, written_flows(model):
        for name, rate in model.equations.items():
            net = sum(((b == name) - (a == name)) * model.evaluate(x) for a, b, x in flows)
            assert net == pytest.approx(model.evaluate(rate), abs=1e-9)


def ends_of_flows(equations):
    initial = dict.fromkeys(equations, 1)
    model = fe.Model(equations, {"g": 0.14, "h": 0.33}, initial, ["I"])
    return {(flow.source, flow.target) for flow in inferred_flows(model)}


@pytest.mark.parametrize(("first", "second"), ["gh", "hg"])
def test_those_who_escape_one_risk_may_meet_another(first, second):
    to_hospital, to_recovery = f"{first}*I", f"(1 - {first})*{second}*I"
    equations = {"I": f"-{to_hospital} - {to_recovery}", "H": to_hospital, "R": to_recovery}
    assert ends_of_flows(equations) == {("I", "H"), ("I", "R")}


@pytest.mark.parametrize("treatment", ["h*I**2/(1 + I**2)", "0.3*h*I**2/(1 + 0.5*I**2)"])
def test_a_hill_function_is_one_flow(treatment):
    assert ends_of_flows({"I": f"-g*I - {treatment}", "R": f"g*I + {treatment}"}) == {("I", "R")}
