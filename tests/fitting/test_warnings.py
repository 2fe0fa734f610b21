"""A fit finds the best optimum or says that it may not have, and names data that it cannot fit."""

import io
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_periods import DAILY, SIR, TRUTH, WEEKLY, fit, unmarked

import fracepi as fe
from fracepi import progress
from fracepi.fitting import noise

pytestmark = pytest.mark.filterwarnings("error::fracepi.FracepiWarning")

INPUTS = Path(__file__).parent / "inputs"
CLASSICAL = fe.Caputo(1)
DECAY = fe.Model({"I": "-g*I"}, {"g": 0.5}, {"I": 1000})
FALLING = pd.Series([1000, 368, 135, 50, 18, 7])


@pytest.mark.parametrize("seed", [0, 2])
def test_a_seasonal_fit_finds_the_best_of_many_optima(seed):
    model = fe.Model(
        {"S": "-b*S*I/N + w*(N - S - I)", "I": "b*S*I/N - 0.25*I", "C": "b*S*I/N"},
        {"beta": 0.5, "a": 0.1, "phi": 100, "w": 1 / 365, "N": 1e6, "s0": 0.5},
        {"S": "s0*N", "I": 100, "C": 0},
        definitions={"b": "beta*(1 + a*cos(2*pi*(t - phi)/365))"},
    )
    free = {"beta": (0.25, 1.5), "a": (0, 0.5), "phi": (0, 365), "w": (1 / 3650, 0.01)}
    data = {fe.Increase("0.1*C"): fe.read_counts(INPUTS / "seasonal.csv", "cases")}
    result = fe.fit(model, CLASSICAL, data, free | {"s0": (0.1, 1)}, "negbin", seed=seed)
    assert result.values["phi"] == pytest.approx(350.7, abs=0.05)
    assert result.log_likelihood == pytest.approx(-502.2, abs=0.05)


def test_a_phase_that_stops_on_one_bound_is_tried_from_the_other():
    """Every start lies downhill of the lower bound, though the best phase is near the upper."""
    times = np.arange(1.0, 13)
    data = {"cos(t - phi)": pd.Series(np.cos(times - 6.2) + 0.01 * (-1) ** times, times)}
    model, free = fe.Model({"y": 0}, {"phi": 1}, {"y": 0}), {"phi": (0.01, 6.28)}
    with pytest.warns(fe.FracepiWarning, match="estimate is on the lower bound"):
        fe.fit(model, CLASSICAL, data, free, starts=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The searches ended at different optima")
        for seed in range(6):
            result = fe.fit(model, CLASSICAL, data, free, starts=2, seed=seed)
            assert result.values["phi"] == pytest.approx(6.2, abs=0.01)


def test_searches_that_all_disagree_bring_a_warning():
    random = np.random.default_rng(0)
    data = {"sin(w*t)": pd.Series(random.normal(size=40), random.uniform(50, 100, 40))}
    model = fe.Model({"y": 0}, {"w": 2}, {"y": 0})
    with pytest.warns(fe.FracepiWarning, match="only one reached the best.*Raise starts="):
        fe.fit(model, CLASSICAL, data, {"w": (1, 200)})


@pytest.mark.parametrize(
    "counts",
    [
        fe.read_counts(INPUTS / "outbreak_cumulative.csv", "cumulative cases"),
        unmarked(DAILY.cumsum()),
        WEEKLY.cumsum(),
        DAILY[:25].cumsum().rename("total_cases"),
    ],
    ids=["named", "unnamed", "weekly", "still growing"],
)
def test_cumulative_counts_are_recognised_and_the_hint_fits_them(counts):
    with pytest.warns(fe.FracepiWarning) as caught:
        fit(counts)
    assert "look like cumulative counts" in str(caught[0].message)
    assert "counts.dropna().diff()" in str(caught[0].message)
    model, data = SIR.replace({"gamma": 0.25}), {fe.Increase("C"): counts.dropna().diff()}
    free = {"beta": (0.05, 2), "I0": (1, 500)}
    result = fe.fit(model, CLASSICAL, data, free, "poisson", start="2021-01-03", starts=1)
    assert result.values == pytest.approx({name: TRUTH[name] for name in free}, rel=0.01)


def test_new_cases_that_rise_up_to_their_peak_are_not_taken_for_cumulative():
    assert not fit(DAILY[: DAILY.idxmax()]).warnings


@pytest.mark.parametrize("name", ["poisson", "negative binomial"])
def test_a_count_that_the_model_cannot_produce_is_named(name):
    data = {"I": pd.concat([FALLING, pd.Series({40: 1})])}
    with pytest.warns(fe.FracepiWarning) as caught:
        fe.fit(DECAY, CLASSICAL, data, {"g": (0.8, 5)}, name, starts=1)
    assert "almost nothing for the count of 1 in 'I' at t = 40" in str(caught[-1].message)
    assert not fe.fit(DECAY, CLASSICAL, {"I + 0.5": data["I"]}, {"g": (0.1, 5)}, name).warnings


@pytest.mark.parametrize("factor", ["(0.5 if t%7>5 else 1)", "reported", "(1 - exp(-t/9))"])
def test_a_factor_that_varies_with_time_belongs_in_the_rate(factor):
    tables = {"reported": fe.Table([0, 20], [1, 0.5])}
    model = fe.Model({"C": "r"}, {"r": 5}, {"C": 0}, tables=tables)
    data = {fe.Increase(f"{factor}*C"): pd.Series([9, 11, 10, 9, 12, 10, 5, 9], range(1, 9))}
    with pytest.warns(fe.FracepiWarning, match="Put the factor in C's rate"):
        result = fe.fit(model, CLASSICAL, data, {"r": (0, 1000)}, starts=1)
    assert "order" not in "".join(result.warnings)


def test_a_delay_and_a_background_rate_are_not_varying_factors():
    model = fe.Model({"C": "r"}, {"r": 5}, {"C": 0})
    data = {fe.Increase("C(t - 1)/2 + 3*t"): pd.Series([3, 8, 8, 8], range(1, 5))}
    assert fe.fit(model, CLASSICAL, data, {"r": (1, 99)}).values["r"] == pytest.approx(10)


def test_a_noise_model_needs_only_its_class_and_its_place_in_the_list(monkeypatch):
    class LogNormal(noise.Noise):
        name = "log-normal"
        spread_bounds = (1e-4, 10)

        def log_likelihood(self, counts, means, spread):
            return stats.lognorm.logpdf(counts, spread, scale=means).sum()

        def residuals(self, counts, means, spread):
            return np.log(counts / means) / spread

    monkeypatch.setattr(noise, "NOISE_MODELS", (*noise.NOISE_MODELS, LogNormal))
    data, free = {"I": FALLING}, {"g": (0.5, 1.5), "I": (100, 9999)}
    result = fe.fit(DECAY, CLASSICAL, data, free, "lognormal", starts=1)
    line = stats.linregress(FALLING.index, np.log(FALLING))
    half = stats.t.ppf(0.975, 4) * line.stderr
    assert result.interval("g") == pytest.approx(-line.slope + half * np.array([-1, 1]), abs=1e-5)


@pytest.mark.parametrize("kind", noise.NOISE_MODELS)
def test_each_noise_model_is_documented_and_its_residuals_match_its_likelihood(kind):
    page = Path(__file__).parents[2] / "book" / "reference" / "data.md"
    assert f'\n| `"{kind.name}"`' in page.read_text(encoding="utf-8")
    law, counts, means = kind(), np.array([1.0, 4, 30, 90]), np.array([2.5, 3, 41, 70])
    spread = law.spread(counts, means)
    perfect, fitted = (law.log_likelihood(counts, m, spread) for m in (counts, means))
    assert np.sum(law.residuals(counts, means, spread) ** 2) == pytest.approx(
        2 * (perfect - fitted)
    )


class Terminal(io.StringIO):
    def isatty(self):
        return True


def bars(monkeypatch, stream, **keywords):
    """Each state of each bar that a fit draws, when no bar waits before it appears."""
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "REFRESH", 0)
    fe.fit(DECAY, CLASSICAL, {"I": FALLING}, {"g": (0, 5)}, starts=3, **keywords)
    return [line for line in stream.getvalue().splitlines() if line.strip()]


def test_a_log_gets_no_bar_by_default_and_two_lines_a_stage_if_asked(monkeypatch):
    assert bars(monkeypatch, io.StringIO()) == []
    lines = bars(monkeypatch, io.StringIO(), progress=True)
    assert len(lines) == 2 * len({line.split(":")[1] for line in lines})


def test_a_bar_is_never_full_while_its_stage_is_at_work(monkeypatch):
    lines = bars(monkeypatch, Terminal())
    stages = {line.split(":")[1].strip() for line in lines}
    assert {"searching", "trying small values"} <= stages
    assert len(lines) > 50 and sum("100%" in line for line in lines) == len(stages)
