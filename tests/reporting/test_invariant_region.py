"""The proof that solutions stay in a region, and the constraints that it finds."""

import numpy as np
import pytest

import fracepi as fe
from fracepi.reporting import invariant_region
from fracepi.reporting.positivity import check_positivity

VALUES = {"b": 0.3, "g": 0.9, "s": 0.5, "p": 0.9, "N": 7.3}


def positivity(equations, values=VALUES):
    """Give the finding on positivity, without the rest of a report."""
    model = fe.Model(equations, values, dict.fromkeys(equations, 0.001))
    return next(check_positivity(fe.Report(model, fe.Caputo(0.9))))


@pytest.mark.parametrize(
    ("first", "second", "constraint"),
    [
        ("s - s*x - s*y - b*x", "b*x - g*y", "-x - y + 1"),
        ("s*N - s*x - s*y - b*x*y", "b*x*y - g*y", "-x - y + 7.3"),
        ("b*y*(1 - y/N) - g*x", "g*x - g*y", "-x - y + 7.3"),
        ("s*(1 + b*x - b*y) - (g + s)*x", "g*x - (g + s)*y", "-x - y + 10/3"),
        ("b*y*(1 - x - p*y) - g*x", "b*x*(1 - x - p*y) - s*x*y", "-x - 0.9*y + 1"),
    ],
)
def test_a_constraint_is_found_however_its_bracket_is_written(first, second, constraint):
    found = positivity({"x": first, "y": second})
    assert found.status == "holds" and f"{constraint} ≥ 0" in found.text


@pytest.mark.parametrize("size", ["N*exp(-p)", "N^p/g^p"])
def test_a_population_size_cancels_its_reciprocal_without_rounding(size):
    equations = {
        "e": f"b*i*({size} - e - i - v) - s*e",
        "i": "s*e - g*i",
        "v": f"b*(1 - (e + i + v)/({size})) - g*v",
    }
    found = positivity(equations, VALUES | {"N": 3, "p": 1 / 70})
    assert found.status == "holds" and found.text.count("≥") == 1


def test_a_power_of_a_whole_population_is_not_computed_exactly():
    model = fe.Model(
        {"x": "y*(1 - y/N) - x", "y": "x*(1 - p)^y - y"},
        {"N": 6e7, "p": 1 / 7e7},
        {"x": 1, "y": 1},
    )
    declared = [fe.Caputo(0.9).declare(model)]
    assert invariant_region.invariant_constraints(model, ["x"], declared) == []


def test_many_strains_that_share_their_susceptibles_take_few_bounds(monkeypatch):
    names = [f"x{k}" for k in range(12)]
    susceptible = f"(1 - {' - '.join(names)})"
    equations = {
        x: f"(b{x}*{x} + u*{names[k - 1]})*{susceptible} - g*{x}" for k, x in enumerate(names)
    }
    rates = np.random.default_rng(0).random(len(names))
    values = {f"b{x}": rate for x, rate in zip(names, rates, strict=True)} | {"u": 0.01, "g": 0.2}
    calls, bounds = [], invariant_region._bounds
    monkeypatch.setattr(invariant_region, "_bounds", lambda *x: calls.append(x) or bounds(*x))
    assert positivity(equations, values).status == "holds"
    assert len(calls) < 10_000


def test_a_constraint_bounds_a_sum_from_both_sides():
    model = fe.Model({"e": 0, "i": 0}, {"p": 0.25}, {"e": 0, "i": 0})
    region = [model.parse("1 - e - i")]
    assert invariant_region._bounds(model.parse("1 - p*i"), model, region) == (0.75, 1)
    assert invariant_region._bounds(model.parse("e + i - 1"), model, region) == (-1, 0)
    assert invariant_region._bounds(model.parse("e - i"), model, region) == (-1, 1)
