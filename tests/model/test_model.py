"""A model holds what was written, and refuses what cannot be meant."""

import datetime
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy

import fracepi as fe
from fracepi.model import structure

CASES = json.loads((Path(__file__).parents[1] / "reference.json").read_text(encoding="utf-8"))


def decay(**changes):
    return fe.Model(
        **{"equations": {"y": "-k*y"}, "parameters": {"k": 1}, "initial": {"y": 1}} | changes
    )


@pytest.mark.parametrize(
    ("paper", "case", "changes"),
    [
        ("zhang2022", "zhang-order-0.7-delay-0.5", {"tau": 0}),
        ("sweilam2024", "sweilam-order-0.9-delay-0.2", {}),
        ("khalil2023", "khalil-falling-caputo", {}),
        ("elshorbagy2025", "elshorbagy-restart", {}),
    ],
)
def test_each_papers_model_is_the_reference_model(paper, case, changes):
    written = next(entry["model"] for entry in CASES if entry["name"] == case)
    model, reference = getattr(fe.papers, paper)(), fe.Model(**written)
    assert model.compartments == tuple(written["equations"])
    assert list(model.parameters.items()) == list((written["parameters"] | changes).items())
    assert (model.initial, list(model.infected)) == (written["initial"], written["infected"])
    for name in model.compartments:
        assert sympy.expand(model.equations[name] - reference.equations[name]) == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {}}, "missing for y"),
        ({"initial": {"Y": 1}}, "Did you mean 'y'"),
        ({"parameters": {"k": 1, "y": 1}}, "declared twice"),
        ({"parameters": {"k": 1, "\u00b5": 1, "\u03bc": 2}}, "declared twice"),
        ({"parameters": {"k": 1, "t": 1}}, "is time"),
        ({"parameters": {"k": np.nan}}, "finite"),
        ({"parameters": {"k": True}}, "finite"),
        ({"parameters": {"k": np.complex128(1j)}}, "finite"),
        ({"parameters": [1]}, "mapping"),
        ({"infected": ["z"]}, "Unknown infected"),
        ({"history": {"y": "2*y"}}, "history"),
        ({"equations": {"y": "y(t + k)"}}, "negative"),
        ({"definitions": {"a": "b", "b": "a"}}, "circular"),
        (
            {"definitions": {"a0": "y"} | {f"a{n + 1}": f"a{n}*sin(a{n})" for n in range(99)}},
            "large",
        ),
        ({"equations": {f"y{n}": 0 for n in range(501)}}, "500"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(changes, message):
    with pytest.raises(fe.InputError, match=message):
        decay(**changes)


def test_replace_changes_only_the_copy_and_checks_its_values():
    model = fe.papers.zhang2022()
    copy = model.replace(parameters={"β₁": np.int64(2)}, initial={"I": 3})
    assert (copy.evaluate("beta1*I"), model.parameters["beta1"]) == (6, 1.05)
    assert list(copy.parameters) == list(model.parameters)
    with pytest.raises(fe.InputError, match="negative"):
        model.replace(parameters={"tau": -1})
    with pytest.raises(fe.InputError, match="Did you mean 'tau'"):
        model.replace(parameters={"tua": 1})


def test_a_model_is_immutable():
    model = decay()
    with pytest.raises(AttributeError):
        model.infected = ("y",)
    with pytest.raises(TypeError):
        model.parameters["k"] = 2


def test_a_pickled_model_is_equal_and_hashes_alike():
    model = decay(
        equations={"y": "-c*max(k, y, 2, 3)*Piecewise((N(t - k), t < 1), (0, True))"},
        definitions={"N": "2*y"},
        tables={"c": fe.Table([0, 1], [1, 2])},
    ).replace(parameters={"k": 2})
    copy = pickle.loads(pickle.dumps(model))
    assert (copy, hash(copy)) == (model, hash(model))
    assert copy != model.replace(initial={"y": 2})


def test_definitions_are_read_in_any_order_and_can_be_delayed():
    model = decay(equations={"y": "a(t - k)"}, definitions={"a": "b*t", "b": "2*y"})
    assert model.equations["y"] == model.parse("2*y(t - k)*(t - k)")


def test_any_name_means_what_was_declared():
    model = decay(parameters={"k": 1, "pi": 2, "or": 3, "exp": 5, "a<$5": 7, "β₁": 11})
    assert model.evaluate("pi*or*exp*`a<$5`*β1") == 2310
    assert structure(model).name("β1") == "β₁"


def test_the_display_keeps_definitions_and_decimals():
    model = decay(equations={"y": "-0.96*k*y/N"}, definitions={"N": "y + 1"})
    assert r"- \frac{0.96\,k\,y}{N}" in model._repr_latex_()
    assert "N &= 1 + y" in model._repr_latex_()


def test_flows_balance():
    flows = [(None, "S", 2), ("S", "I", "S*I"), ("I", None, "I")]
    model = fe.Model.from_flows(flows, initial={"S": 1, "I": 1})
    S, I = sympy.symbols("S I")
    assert model.equations == {"S": 2 - S * I, "I": S * I - I}


@pytest.mark.parametrize("flows", [[], [("S", "S", 1)], [("S", "X", 1)], [("S", 1)], "S"])
def test_malformed_flows_are_refused(flows):
    with pytest.raises(fe.InputError, match="flow"):
        fe.Model.from_flows(flows, initial={"S": 1})


def test_a_dated_table_counts_days_and_holds_its_ends():
    series = pd.Series([3.0, 1.0], pd.to_datetime(["2020-03-02", "2020-02-27"]))
    assert list(fe.Table(series)([-1, 1, 9])) == [1, 1.5, 3]
    assert list(fe.Table(series, kind="step")([-1, 3.9, 4])) == [1, 1, 3]


@pytest.mark.parametrize(
    "columns", [([0, 0], [1, 2]), ([0, 1], [1]), ([0, 1], [1, np.nan]), ([], []), (["a"], [1])]
)
def test_a_bad_table_is_refused(columns):
    with pytest.raises(fe.InputError, match="table"):
        fe.Table(*columns)


def test_a_table_counts_days_in_any_century():
    days = [datetime.date(1665, 6, 1), datetime.date(1665, 9, 19)]
    assert fe.Table(days, [1, 2]).times.tolist() == [0, 110]


def test_a_table_named_like_a_function_is_displayed_as_a_name():
    model = decay(equations={"y": "-gamma^2*y(t - k)^3"}, tables={"gamma": fe.Table([0], [1])})
    assert r"\gamma(t)^{2}\,y(t - k)^{3}" in model._repr_latex_()
