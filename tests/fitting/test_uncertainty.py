"""Intervals for expressions, and bands, against regression, other profiles and simulation."""

import math

import numpy as np
import pandas as pd
import pytest
from covering import covered
from matplotlib.figure import Figure
from scipy import integrate, optimize, special, stats

import fracepi as fe
from fracepi.fitting import intervals, region

CLASSICAL = fe.Caputo(1)
SCHOOL = pd.Series([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4], range(1, 15))


def sir(rate):
    return fe.Model(
        {"S": "-b*S*I/N", "I": "b*S*I/N - gamma*I", "R": "gamma*I"},
        {"beta": 1, "R0": 3, "gamma": 0.3, "N": 763, "I0": 1, "alpha": 0.9},
        {"S": "N - I0", "I": "I0", "R": 0},
        ["I"],
        definitions={"b": rate},
    )


def test_a_straight_line_has_the_band_of_linear_regression():
    times = np.array([0, 1, 2.5, 3, 3, 7, 8, 12])
    data = pd.Series(20 + 3 * times + np.random.default_rng(1).normal(size=8), times)
    model = fe.Model({"y": "b"}, {"b": 1}, {"y": 1})
    fit = fe.fit(model, CLASSICAL, {"y": data}, {"b": (-10, 10), "y": (0, 100)})
    line, at = stats.linregress(times, data), np.linspace(0, 20, 41)
    half = stats.t.ppf(0.95, 6) * line.stderr * np.sqrt(times.var() + (at - times.mean()) ** 2)
    band, centre = fit.band(at, level=0.9), line.intercept + line.slope * at
    assert band.index.tolist() == at.tolist() and band.columns.tolist() == ["low", "high"]
    np.testing.assert_allclose([centre - band.low, band.high - centre], [half, half], rtol=0.011)
    assert fit.interval("y + 20*b", 0.9) == pytest.approx(
        centre[-1] + half[-1] * np.array([-1, 1]), 1e-4
    )
    weekly = fit.band([7, 14], fe.Increase("y"))
    np.testing.assert_allclose(weekly, 7 * np.array([fit.interval("b")] * 2), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*(not identified|cut short)")
@pytest.mark.parametrize("seed", range(11, 16))
def test_a_region_that_several_bounds_cut_has_the_ends_of_a_quadratic_programme(seed):
    random, times = np.random.default_rng(seed), np.linspace(0.1, 1, 12)
    basis, counts = np.vander(times, 4, increasing=True), random.normal(0.3, 0.3, 12)
    model = fe.Model({"y": 0}, dict.fromkeys("abcd", 0.5), {"y": 0})
    data, curve = pd.Series(counts, times), "a + b*t + c*t^2 + d*t^3"
    free = {name: (-random.random(), random.random()) for name in random.permutation(list("abcd"))}
    fit = fe.fit(model, CLASSICAL, {curve: data}, free, starts=1)
    limit = 12 * fit.rmse**2 * (1 + stats.t.ppf(0.975, 8) ** 2 / 8)
    inside = optimize.NonlinearConstraint(lambda x: np.sum((basis @ x - counts) ** 2), 0, limit)
    given = {"bounds": [free[name] for name in "abcd"], "constraints": inside, "tol": 1e-10}
    best = [fit.values[name] for name in "abcd"]
    for time, row in zip(times[::4], basis[::4], strict=True):
        low, high = (optimize.minimize(np.dot, best, (s * row,), **given).fun for s in (1, -1))
        assert fit.band([time]).iloc[0].tolist() == pytest.approx([low, -high], abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*(not identified|cut short)")
@pytest.mark.parametrize(
    ("days", "more", "noise"),
    [
        (14, {}, "gaussian"),
        (14, {"I0": (0, 20), "alpha": (0.3, 1)}, "gaussian"),
        (14, {"I0": (0.01, 20)}, "negative binomial"),
        (5, {}, "poisson"),
    ],
)
def test_an_expression_has_the_interval_that_it_would_as_a_parameter(days, more, noise):
    operator = fe.Caputo("alpha" if "alpha" in more else 1)
    data, free = {"I": SCHOOL[:days]}, {"gamma": (0.01, 3)} | more
    fit = fe.fit(sir("beta"), operator, data, {"beta": (0.1, 9)} | free, noise, starts=3)
    other = fe.fit(sir("R0*gamma"), operator, data, {"R0": (0.1, 500)} | free, noise, starts=3)
    assert fit.interval(fe.reproduction_number(fit.model)) == pytest.approx(
        other.interval("R0"), 1e-3
    )
    assert other.interval("b") == pytest.approx(fit.interval("beta"), rel=1e-3)


@pytest.mark.filterwarnings("error::fracepi.FracepiWarning")
def test_an_end_that_the_data_do_not_set_is_infinite_or_named(monkeypatch):
    data = {"I": pd.Series([3, 7, 22, 55, 130], range(1, 6))}
    fit = fe.fit(sir("beta"), CLASSICAL, data, {"beta": (0.1, 9), "gamma": (0, 3)}, "poisson")
    assert fit.interval("1/gamma") == pytest.approx((1 / fit.interval("gamma")[1], math.inf), 1e-3)
    assert fit.interval("beta/gamma")[1] == math.inf
    with pytest.warns(fe.FracepiWarning, match="not identified"):
        held = fe.fit(fit.model, CLASSICAL, data, {"beta": (0.1, 9), "gamma": (0.1, 3)}, "poisson")
    with pytest.warns(fe.FracepiWarning, match="cut short where 'gamma' reaches its bound, 0.1"):
        held.interval("beta/gamma")
    monkeypatch.setattr(region, "ROUNDS", 1)
    with pytest.warns(fe.FracepiWarning, match="still moving"):
        fit.band([9])


def test_an_interval_goes_on_along_values_beyond_which_the_model_fails():
    """The slope cannot be negative, so the greatest intercept is that of a level line."""
    times = np.arange(1.0, 11)
    counts = 100 + 0.1 * times + np.array([1, -1, -1, 1, 0, 0, 1, -1, -1, 1])
    model = fe.Model({"y": 0}, {"a": 1, "b": 2, "c": 0.5}, {"y": 0})
    data = {"a + sqrt(b - c)*t": pd.Series(counts, times)}
    with pytest.warns(fe.FracepiWarning, match="not identified"):
        fit = fe.fit(
            model, CLASSICAL, data, {"a": (0, 200), "b": (0, 3), "c": (0.1, 0.9)}, starts=1
        )
    variance = fit.rmse**2 * (1 + stats.t.ppf(0.975, 7) ** 2 / 7)
    greatest = counts.mean() + math.sqrt(variance - counts.var())
    assert fit.interval("a")[1] == pytest.approx(greatest, abs=0.005)
    with pytest.warns(fe.FracepiWarning, match="still moving"):
        fit.band([0])


def test_a_value_whose_end_was_not_reached_brings_a_warning(monkeypatch):
    free = {"beta": (0.1, 9), "gamma": (0.05, 3)}
    fit = fe.fit(sir("beta"), CLASSICAL, {"I": SCHOOL}, free, starts=1)
    monkeypatch.setattr(region, "ROUNDS", 0)
    monkeypatch.setattr(intervals, "FIRST_PROFILE_STEP", 0)
    with pytest.warns(fe.FracepiWarning, match="still moving"):
        fit.interval("beta")


@pytest.mark.filterwarnings("ignore:.*(not identified|cut short)")
def test_a_band_and_a_product_reach_their_finite_ends_from_an_estimate_of_zero():
    """With no case seen, the means may add up to half the critical value."""
    times, model = np.arange(1.0, 11), fe.Model({"y": "b*y"}, {"a": 1, "b": 0.1}, {"y": 1})
    data, free = {"a*y": pd.Series(0.0, times)}, {"a": (0, 200), "b": (0, 1)}
    fit = fe.fit(model, CLASSICAL, data, free, "poisson", starts=1)
    rates = np.linspace(0, 1, 1001)
    seeds = stats.chi2.ppf(0.95, 1) / 2 / np.exp(np.outer(rates, times)).sum(axis=1)
    assert fit.band([20]).high[20] == pytest.approx(seeds[-1] * math.exp(20), 1e-3)
    assert fit.interval("a*b")[1] == pytest.approx(max(seeds * rates), 1e-2)


def test_the_standard_error_of_an_estimate_on_a_bound_is_taken_close_to_it():
    """It sets the critical value near order 1. Here it grows by 10% in a thousandth of a unit."""
    model, counts = fe.Model({"y": 0}, {"a": 1}, {"y": 0}), pd.Series([0.8, 1.0, 0.7], [1, 2, 3])
    with pytest.warns(fe.FracepiWarning, match="on the lower bound"):
        fit = fe.fit(model, CLASSICAL, {"2 - a^-70": counts}, {"a": (1, 2)}, starts=1)
    derivative = 70 * math.sqrt(2)  # The coordinate is asinh(a).
    error = fit.rmse / (math.sqrt(3) * derivative)
    assert fit._estimate.errors[0] == pytest.approx(error, rel=0.045)


def test_a_step_does_not_depend_on_the_scale_of_a_coordinate():
    """The point of the unit circle that is farthest along (3, 4) is (0.6, 0.8)."""
    scales, bounds = np.array([1, 1e18]), np.ones(2)
    point = region.farthest_in_ellipsoid(
        [3, 4] * scales, np.diag(scales), np.zeros(2), 1, -bounds, bounds
    )
    assert point * scales == pytest.approx([0.6, 0.8])


def test_a_combination_may_be_identified_though_its_parts_are_not():
    free = {"beta": (0.1, 9), "gamma": (0.05, 3), "R0": (1, 9)}
    with pytest.warns(fe.FracepiWarning, match="not identified"):
        fit = fe.fit(sir("beta*R0"), CLASSICAL, {"I": SCHOOL}, free, starts=2)
    assert fit.interval("b/gamma") == pytest.approx((3.5, 4.05), abs=0.02)
    with pytest.warns(fe.FracepiWarning, match="cut short"):
        fit.interval("beta/gamma")


def test_a_band_holds_the_top_of_a_peak_whose_time_is_in_doubt():
    model = fe.Model({"y": 0}, {"c": 5}, {"y": 0})
    data = {"exp(-(t - c)^2/20)": pd.Series([0.4, 0.5, 0.9, 0.7, 0.5, 0.2], [1, 2, 3, 7, 8, 9])}
    fit = fe.fit(model, CLASSICAL, data, {"c": (1, 9)})
    at = np.linspace(*fit.interval("c"), 30)
    assert fit.band(at, "exp(-4*(t - c)^2)").high.min() > 0.95


def test_intervals_and_bands_cover_the_truth_as_often_as_they_claim():
    hits = covered("Poisson, new cases before the peak", 60, 0.7, [10.0, 50.0]).sum()
    assert all(stats.binomtest(count, 60, 0.7).pvalue > 0.01 for count in hits)


def test_the_plot_shades_the_band_and_tells_series_apart_without_colour():
    data = {"I": SCHOOL, "R": SCHOOL.cumsum() * 0.45}
    fit = fe.fit(sir("beta"), CLASSICAL, data, {"beta": (0.1, 9), "gamma": (0.05, 3)}, starts=2)
    ax = fit.plot(Figure().subplots())
    assert len({(line.get_linestyle(), line.get_marker()) for line in ax.lines}) == 4
    times, heights = ax.collections[1].get_paths()[0].vertices.T
    last = heights[times == 14]
    assert [last.min(), last.max()] == pytest.approx(fit.band([14], "R").iloc[0].tolist(), 1e-3)
    assert not fit.plot(Figure().subplots(), level=None).collections
    for bad, cause in [
        ("N", "no free value"),
        ("bta", "'beta'"),
        ("beta*t", "depends on the time"),
    ]:
        with pytest.raises(fe.InputError, match=cause):
            fit.interval(bad)
    with pytest.raises(fe.InputError, match="level"):
        fit.band([1], "I", 95)


def test_the_plot_has_a_band_though_the_curve_is_infinite_at_the_start():
    model = fe.Model({"C": "r"}, {"r": 5}, {"C": 0})
    data = {"log(C)": pd.Series(np.log([9, 23, 28, 44, 47]), range(1, 6))}
    fit = fe.fit(model, CLASSICAL, data, {"r": (1, 99)}, starts=1)
    times, heights = fit.plot(Figure().subplots()).collections[0].get_paths()[0].vertices.T
    last = heights[times == 5]
    assert [last.min(), last.max()] == pytest.approx(np.log(5 * np.array(fit.interval("r"))), 1e-4)


@pytest.mark.parametrize("year", [1665, 2020, 2300])
def test_dates_of_any_century_are_fitted_predicted_and_drawn(year):
    months = np.arange(f"{year}-06", f"{year}-12", dtype="datetime64[M]").astype("datetime64[D]")
    days = (months - months[0]).astype(float)
    model = fe.Model({"C": "r"}, {"r": 5}, {"C": 0})
    data = {"C": pd.Series(10 * days, months.astype(str))}
    fit = fe.fit(
        model, CLASSICAL, data, {"r": (0, 100)}, "poisson", start=f"{year}-06-01", starts=1
    )
    later = fit.predict([f"{year}-09-01", f"{year}-10-01"], fe.Increase("C"))
    assert later.tolist() == pytest.approx([310, 300], 1e-4)
    drawn = fit.plot(Figure().subplots(), level=None).lines[1].get_xdata()
    assert (np.asarray(drawn) == months).all()


def test_a_doubling_time_is_infinite_where_growth_may_be_zero():
    model = fe.Model({"I": "(b - g)*I"}, {"b": 0.3, "g": 0.25, "I0": 100}, {"I": "I0"})
    level = pd.Series([101, 95, 110, 104, 99, 108], range(1, 7))
    fit = fe.fit(model, CLASSICAL, {"I": level}, {"b": (0, 1), "I0": (1, 500)}, "poisson", starts=1)
    low, high = fit.interval("b - g")
    assert low < 0 < high
    for ratio in ("log(2)/(b - g)", "I0/(b - g)"):
        assert fit.interval(ratio) == (-math.inf, math.inf)
    assert fit.interval("1/(b - g)^2") == (pytest.approx(high**-2), math.inf)
    assert fit.interval("(exp(b - g) - 1)/(b - g)") == pytest.approx(
        np.expm1([low, high]) / [low, high]
    )
    assert fit.interval("I0/(1 - b)")[1] < 200
    with pytest.raises(fe.InputError, match=r"level=0\.9"):
        fit.band([1], 0.9)


def test_an_infinite_estimate_still_has_a_lower_end():
    free = {"beta": (0, 10), "gamma": (0, 5)}
    fit = fe.fit(sir("beta"), CLASSICAL, {"I": SCHOOL[:4]}, free, "poisson", starts=1)
    assert fit.values["gamma"] == 0
    low, high = fit.interval("beta/gamma")
    free = {"R0": (1.01, 1000), "gamma": (0, 5)}
    with pytest.warns(fe.FracepiWarning, match="not identified"):
        other = fe.fit(sir("R0*gamma"), CLASSICAL, {"I": SCHOOL[:4]}, free, "poisson", starts=1)
    assert (low, high) == (pytest.approx(other.interval("R0")[0], 1e-3), math.inf)


def test_a_population_whose_bound_is_0_brings_no_warning():
    free = {"beta": (0, 10), "gamma": (0, 5), "N": (0, 5000)}
    assert not fe.fit(sir("beta"), CLASSICAL, {"I": SCHOOL}, free, starts=1).warnings


def test_an_interval_reaches_the_farther_of_two_local_extremes():
    """With I0 fixed at its lower end, the likelihood has optima at latent periods 1.4 and 2.5."""
    counts = np.array(
        [1, 0, 0, 3, 2, 9, 19, 32, 52, 98, 177, 259, 386, 464, 443, 357, 238, 165, 86, 67, 20, 21,
         12, 2, 6, 3, 2, 1]
    )  # fmt: skip
    times = np.arange(0.0, 57, 2)
    model = fe.Model(
        {"S": "-beta*S*I/N", "E": "beta*S*I/N - E/L", "I": "E/L - 0.25*I", "C": "E/L"},
        {"beta": 0.6, "N": 1e4, "I0": 5, "L": 2},
        {"S": "N - I0", "E": 0, "I": "I0", "C": 0},
    )
    data = {fe.Increase("0.3*C"): pd.Series(counts, times[1:])}
    free = {"beta": (0, 5), "I0": (0.1, 200), "L": (0.1, 10)}
    fit = fe.fit(model, CLASSICAL, data, free, "poisson", starts=3)

    def residuals(beta, seed, latent):
        def rates(y, _):
            infections, onsets = beta * y[0] * y[2] / 1e4, y[1] / latent
            return [-infections, infections - onsets, onsets - 0.25 * y[2], onsets]

        run = integrate.odeint(rates, [1e4 - seed, 0, seed, 0], times, rtol=1e-11, atol=1e-11)
        means = 0.3 * np.diff(run[:, 3])
        return np.sign(counts - means) * np.sqrt(2 * special.kl_div(counts, means))

    low, least = fit.interval("I0")[0], np.sum(residuals(*fit.values.values()) ** 2)
    farther, nearer = (
        2 * optimize.least_squares(lambda x: residuals(x[0], low, x[1]), x, diff_step=1e-6).cost
        for x in ([0.87, 1.4], [1.1, 2.5])
    )
    assert farther - least == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)
    assert nearer > farther + 0.05
