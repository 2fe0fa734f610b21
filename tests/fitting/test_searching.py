"""Values of any size are found, predictions cover the right days, and each hint works."""

import re

import numpy as np
import pandas as pd
import pytest

import fracepi as fe

pytestmark = pytest.mark.filterwarnings("error::fracepi.FracepiWarning")

CLASSICAL, NEW = fe.Caputo(1), fe.Increase("y")
LINE = fe.Model({"y": "b"}, {"b": 1, "alpha": 1}, {"y": 0})


def simulate(model, times, name="I"):
    return pd.Series(fe.solve(model, (0, max(times)), t_eval=times, rtol=1e-10)[name], times)


@pytest.mark.parametrize(
    ("size", "start", "bounds", "more"),
    [
        (1e6, 1e-3, (0, 1), {}),
        (1e6, 0, (0, 100), {"gamma": (0, 2)}),
        (1e9, 1e-15, (1e-20, 1), {"gamma": (0, 2), "I0": (0, 1000)}),
        (1e8, 0.5, (-1, 1), {}),
    ],
)
def test_a_rate_is_found_decades_below_its_bound(size, start, bounds, more):
    rates, truth = (
        {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"},
        {"beta": 0.6 / size, "gamma": 0.25, "I0": 10},
    )
    model = fe.Model(rates, truth, {"S": size, "I": "I0"})
    data, free = {"I": simulate(model, np.arange(1.0, 90, 2))}, {"beta": bounds} | more
    fit = fe.fit(model.replace({name: start for name in free}), CLASSICAL, data, free, starts=2)
    assert fit.values == pytest.approx({name: truth[name] for name in free}, rel=1e-4, abs=0)


def test_two_small_rates_that_act_together_are_found():
    rates = {"S": "-a*S*V", "I": "a*S*V - I/10", "U": "V/10 - b*U*I", "V": "b*U*I - V/10"}
    model = fe.Model(rates, {"a": 2e-8, "b": 3e-7}, {"S": 1e6, "I": 10, "U": 1e7, "V": 0})
    data = {name: simulate(model, np.arange(2.0, 150, 6), name) for name in "IV"}
    fit = fe.fit(
        model.replace({"a": 1e-3, "b": 1e-3}),
        CLASSICAL,
        data,
        dict.fromkeys("ab", (0, 1)),
        starts=1,
    )
    assert fit.values == pytest.approx({"a": 2e-8, "b": 3e-7}, rel=1e-4, abs=0)


@pytest.fixture(scope="module")
def weekly():
    counts = pd.Series(70.0, pd.date_range("2021-01-08", periods=4, freq="7D"))
    return fe.fit(LINE, CLASSICAL, {NEW: counts}, {"b": (1, 99)}, start="2021-01-01", starts=1)


@pytest.mark.parametrize(
    ("times", "days"),
    [
        ([14, 15, 16], [1, 1, 1]),
        ([31, 32, 33], [1, 1, 1]),
        ([37, 36, 35], [1, 1, 1]),
        ([30, 37, 44], [7, 7, 7]),
        ([100], [7]),
        ([35, 49, 56], [7, 14, 7]),
        ([35, 36, 38], [1, 1, 2]),
        ([3, 10], [3, 7]),
        ([30, 37], [7, 7]),
        ([10, 17, 31], [7, 7, 14]),
        (["2021-03-01", "2021-03-02"], [1, 1]),
        (["2021-03-01", "2021-04-01", "2021-05-01"], [28, 31, 30]),
        (["2021-04-30", "2021-05-30"], [31, 30]),
        (["2021-04-30", "2021-05-31"], [30, 31]),
        (pd.period_range("2021-04", periods=2, freq="M"), [30, 31]),
    ],
)
def test_a_predicted_increase_covers_the_days_that_its_times_imply(weekly, times, days):
    assert (weekly.predict(times) / 10).tolist() == pytest.approx(days)


def test_the_datas_own_uneven_times_predict_what_was_fitted():
    counts = pd.Series([70.0, 70, 10, 10, 30], [7, 14, 15, 16, 19])
    fit = fe.fit(LINE, CLASSICAL, {NEW: counts}, {"b": (1, 99)}, starts=1)
    for first in range(5):
        assert fit.predict(counts.index[first:]).tolist() == pytest.approx(counts.tolist()[first:])
    assert fit.predict([28, 29, 32]).tolist() == pytest.approx([90, 10, 30])  # held back


def closed(size="N", people=1000, **more):
    new = f"beta*S*I/{size}"
    rates = {"S": f"-{new}", "I": f"{new} - I/4", "R": "I/4", "C": new}
    start = {"S": 0.949 * people, "I": 0.001 * people, "R": 0.05 * people, "C": 0}
    return {"equations": rates, "parameters": {"beta": 0.6, "N": people}, "initial": start} | more


def corrected(arguments, message):
    """The model with parameters for the initial values, and S as the remainder, as advised."""
    remainder = re.search(r"initial=\{'S': '(.*?)'", message)[1]
    start = fe.Model(**arguments).initial
    parameters = arguments["parameters"] | {"I0": start["I"], "R0": start["R"]}
    initial = start | {"S": f"{remainder} - R0", "I": "I0", "R": "R0"}
    return fe.Model(arguments["equations"], parameters, initial), {"I": "I0", "R": "R0", "S": "R0"}


@pytest.mark.parametrize(
    ("arguments", "name", "values"),
    [
        (closed(), "I", [1, 100]),
        (closed(), "N", [1000, 5000]),
        (closed(), "S", [949, 2000]),
        (closed(), "R", [0, 500]),
        (closed("1", 1), "I", [0.001, 0.2]),
        (closed("1", 1), "S", [0.5, 0.9]),
        (closed(initial={"S": 999, "I": "1000*beta - 599", "R": 0, "C": 0}), "beta", [0.6, 0.7]),
    ],
)
def test_a_sweep_that_breaks_the_total_says_how_to_keep_it(arguments, name, values):
    with pytest.warns(fe.FracepiWarning, match=r"S \+ I \+ R starts at") as caught:
        fe.sweep(fe.Model(**arguments), (0, 1), CLASSICAL, {name: values})
    model, swaps = corrected(arguments, str(caught[0].message))
    table = fe.sweep(model, (0, 1), CLASSICAL, {swaps.get(name, name): values}, t_eval=[1])
    np.testing.assert_allclose(table.S + table.I + table.R, table.get("N", model.parameters["N"]))


def test_a_total_that_stays_consistent_draws_no_warning():
    for arguments, over in [
        (closed(), {"C": [0, 500], "I": [1, 3]}),
        (closed(), pd.DataFrame({"S": [900, 800], "I": [50, 150]})),
        (closed("(S + I + R)"), {"I": [1, 500]}),
    ]:
        assert fe.sweep(fe.Model(**arguments), (0, 1), CLASSICAL, over).error.isna().all()


@pytest.mark.parametrize(("name", "truth"), [("I", 80), ("N", 1300)])
def test_a_fit_that_breaks_the_total_says_how_to_keep_it(name, truth):
    seed, size = (truth, 1000) if name == "I" else (1, truth)
    model = fe.Model(**closed())
    data = {
        "I": simulate(model.replace({"N": size}, {"S": size - 50 - seed, "I": seed}), range(1, 50))
    }
    with pytest.warns(fe.FracepiWarning, match="the rates assume N = ") as caught:
        fe.fit(model, CLASSICAL, data, {name: (1, 2000)}, starts=2)
    model, swaps = corrected(closed(), str(caught[0].message))
    fit = fe.fit(model, CLASSICAL, data, {swaps.get(name, name): (1, 2000)}, starts=2)
    assert list(fit.values.values()) == pytest.approx([truth])


COUNTS = pd.Series([3.0, 6, 9, 12], [1, 2, 3, 4])
DATED = pd.Series(COUNTS.to_numpy(), pd.date_range("2020-03-02", periods=4))
TWICE = pd.Series([1.0, 2, 3, 3], [1, 1, 2, 3])


@pytest.mark.parametrize(
    ("wrong", "offer", "right"),
    [
        ({"data": COUNTS}, "{fe.Increase('C'): new_cases}", {"data": {NEW: COUNTS.diff()}}),
        ({"data": {"y": [3, 6]}}, "pandas.Series(counts, index=times)", {}),
        (
            {"data": {"y": COUNTS.replace(6, np.inf)}},
            "NaN for a gap",
            {"data": {"y": COUNTS.replace(6, np.nan)}},
        ),
        ({"data": {"y": pd.Series([3, 6], [1, np.nan])}}, "Remove that entry", {}),
        (
            {"data": {"y": pd.Series([3, 3], [0, 0])}},
            "set start=",
            {"data": {"y": pd.Series([3, 3], [0, 0])}, "start": -1},
        ),
        (
            {"data": {"y": DATED}, "start": "2020-03-03"},
            "an earlier start=",
            {"data": {"y": DATED}, "start": "2020-03-01"},
        ),
        (
            {"data": {"y": DATED}, "start": 0},
            "a date such as",
            {"data": {"y": DATED}, "start": "2020-03-01"},
        ),
        ({"data": {NEW: TWICE}}, "Add them up", {"data": {NEW: TWICE.groupby(level=0).sum()}}),
        ({"data": {"y": COUNTS[:1]}}, "Add data", {"data": {"y": COUNTS[:2]}}),
        (
            {"data": {"y": COUNTS.replace(6, -1)}, "noise": "poisson"},
            "Make it NaN",
            {"data": {"y": COUNTS.replace(6, np.nan)}, "noise": "poisson"},
        ),
        ({"free": ["b"]}, "as in {'beta': (0.1, 5)}", {"free": {"b": (0.1, 5)}}),
        ({"free": {"b": (1, 9), "y": (0, 0)}}, "leave it out of free", {}),
        ({"noise": "gausian"}, "Did you mean 'gaussian'", {"noise": "gaussian"}),
    ],
)
def test_the_hints_in_a_fits_errors_work(wrong, offer, right):
    given = {"model": LINE, "operator": CLASSICAL, "data": {"y": COUNTS}, "free": {"b": (0.01, 99)}}
    with pytest.raises(fe.InputError, match=re.escape(offer)):
        fe.fit(**given | wrong)
    assert fe.fit(**given | right, starts=1).values["b"] == pytest.approx(3, rel=1e-4)


def test_the_hints_in_a_fits_warnings_and_predictions_work():
    data, free = {"y": COUNTS, NEW: COUNTS.diff()}, {"b": (1, 9)}
    with pytest.warns(fe.FracepiWarning, match="Widen the bounds"):
        fe.fit(LINE, CLASSICAL, data, {"b": (1, 2)})
    with pytest.warns(fe.FracepiWarning, match="Fix one of them"):
        fe.fit(LINE, CLASSICAL, data, free | {"alpha": (0.1, 1)}, starts=1)
    fit = fe.fit(LINE, CLASSICAL, data, free)
    with pytest.raises(fe.InputError, match=re.escape("of='y' or of=fe.Increase('y')")):
        fit.predict([5])
    with pytest.raises(fe.InputError, match=r"pass its \.index"):
        fit.predict(COUNTS, "y")
    assert fit.predict(COUNTS.index, of=fe.Increase("y")).tolist() == pytest.approx([3] * 4)
    wild = {"y": pd.Series([10, 90, 20, 200, 60, 300, 90, 400], range(1, 9))}
    with pytest.warns(fe.FracepiWarning, match="Try noise='negative binomial'"):
        fe.fit(LINE, CLASSICAL, wild, {"b": (1, 500)}, "poisson")
    assert not fe.fit(LINE, CLASSICAL, wild, {"b": (1, 500)}, "negative binomial").warnings
    with pytest.warns(fe.FracepiWarning, match="use noise='gaussian'"):
        fe.fit(LINE, CLASSICAL, {"y": COUNTS + 0.5}, free, "poisson")
    assert not fe.fit(LINE, CLASSICAL, {"y": COUNTS + 0.5}, free, "gaussian").warnings


def test_the_hints_in_a_sweeps_errors_work():
    model, many = fe.Model(**closed()), np.linspace(0, 1, 10**6)
    given = {
        "model": model,
        "t_span": (0, 1),
        "operator": CLASSICAL,
        "over": {"beta": [0.3, 0.5] * 10},
    }
    summary = {"summary": lambda run: run.peak("I")[1]}
    for wrong, offer, right in [
        ({"over": [0.3]}, "{'beta': [0.3, 0.5]}", {"over": {"beta": [0.3, 0.5]}}),
        ({"over": {"beta": [1], "β": [2]}}, "Keep one", {"over": {"β": [2]}}),
        ({"over": {"beta": [[1, 2]]}}, "a flat list", {"over": {"beta": [1, 2]}}),
        ({"summary": "I"}, "lambda run: run.peak('I')[1]", summary),
        ({"t_eval": many}, "Give a summary=", {"t_eval": many} | summary),
        ({"rtl": 1e-5}, "Did you mean 'rtol'", {"rtol": 1e-5}),
    ]:
        with pytest.raises(fe.InputError, match=re.escape(offer)):
            fe.sweep(**given | wrong)
        assert fe.sweep(**given | right).error.isna().all()
