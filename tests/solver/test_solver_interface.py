"""What `solve` accepts, returns, refuses and reports."""

import _thread
import gc
import math
import os
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fracepi as fe
from fracepi.solver import adaptive, codegen

DECAY = fe.Model({"y": "-k*y"}, {"k": 1, "alpha": 0.7}, {"y": 1})
PAIR = fe.Model({"S": "-S*I", "I": "S*I - I/2"}, initial={"S": 0.99, "I": 0.01})


@pytest.mark.parametrize("one", [1, np.int32(1), np.float32(1), np.uint8(1)])
def test_whole_numbers_and_numpy_scalars_are_real_numbers(one):
    run = fe.solve(DECAY.replace(initial={"y": one}), (0 * one, one), fe.Caputo("alpha"))
    assert run(one)[0] == pytest.approx(0.39961, abs=5e-6)


def test_the_same_equation_twice_gives_equal_compartments():
    twins = fe.Model({"x": "-x", "y": "-y"}, initial={"x": 1, "y": 1})
    run = fe.solve(twins, (0, 100), fe.Caputo(0.7))
    np.testing.assert_array_equal(run["x"], run["y"])


def test_initial_values_go_to_their_compartments_in_whatever_order_they_are_given():
    model = fe.Model({"x": 0, "y": 0, "z": 1}, {"a": 1}, {"z": 3, "y": "2*a", "x": "a"})
    assert fe.solve(model, (0, 1))(1) == pytest.approx([1, 2, 4])
    assert fe.solve(model.replace(initial={"z": "a", "x": 5}), (0, 1))(1) == pytest.approx(
        [5, 2, 2]
    )


def test_a_solve_is_identical_when_repeated_or_threaded():
    def values(_):
        return fe.solve(PAIR, (0, 500), fe.Caputo("0.9 - t/1000"), rtol=1e-10).y

    with ThreadPoolExecutor(2) as pool:
        for y in pool.map(values, range(16)):
            np.testing.assert_array_equal(y, values(0))


def test_shapes_follow_scipy():
    run = fe.solve(PAIR, (0.1, 0.3), fe.Caputo(0.8))
    assert (run.t[0], run.t[-1], run.mesh[0], run.mesh[-1]) == (0.1, 0.3, 0.1, 0.3)
    assert (np.diff(run.t) > 0).all()
    assert run.y.shape == (2, len(run.t))
    assert run.y[:, 0].tolist() == [0.99, 0.01]
    assert (run(0.2).shape, run([0.2] * 3).shape, run([]).shape) == ((2,), (2, 3), (2, 0))
    assert run(0.1 + 0.2).tolist() == run(0.3).tolist()
    np.testing.assert_array_equal(run.to_frame()["I"], run.y[1])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(run))(0.25), run(0.25))


def test_times_may_be_a_read_only_view_and_are_copied():
    times = np.arange(10.0)
    view = times[::2]
    view.flags.writeable = False
    run = fe.solve(DECAY, (0, 8), t_eval=view)
    times[:] = 0
    np.testing.assert_allclose(run["y"], np.exp(-np.arange(0, 10, 2)), rtol=1e-5)


def test_a_plot_draws_the_solution():
    from matplotlib.figure import Figure

    ax = fe.solve(DECAY, (0, 3), t_eval=[3]).plot(Figure().subplots(), linestyle="--")
    times, values = ax.lines[0].get_data()
    assert len(times) > 500
    np.testing.assert_allclose(values, np.exp(-times), atol=1e-6)


def test_max_step_bounds_the_steps():
    assert np.diff(fe.solve(DECAY, (0, 10), max_step=0.1).mesh).max() <= 0.1


@pytest.mark.parametrize("name", ["alpha", "slope", "scale", "crossover"])
def test_a_solve_follows_each_value_that_its_operator_reads(name):
    values = {"alpha": 0.7, "slope": 0.01, "scale": 1, "crossover": 0.3}
    later = fe.Caputo("alpha - slope*t", "scale")
    operator = fe.Piecewise({0: fe.Caputo(1), "crossover": later})
    used = fe.Model({"y": "-y"}, values, {"y": 1})
    fe.solve(used, (0, 1), operator)
    fresh = fe.Model({"y": "-y"}, values | {name: 0.5}, {"y": 1})
    again = fe.solve(used.replace({name: 0.5}), (0, 1), operator)
    np.testing.assert_array_equal(again.y, fe.solve(fresh, (0, 1), operator).y)


def test_new_values_compile_nothing():
    operator = fe.Caputo("alpha - t/100")
    fe.solve(DECAY, (0, 1), operator)
    before = codegen._compile.cache_info().misses
    fe.solve(DECAY.replace(parameters={"k": 2, "alpha": 0.5}), (0, 2), operator)
    fe.solve(pickle.loads(pickle.dumps(DECAY)), (0, 1), fe.Caputo(0.123))
    assert codegen._compile.cache_info().misses == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"t_span": (1, 0)}, "reversed"),
        ({"t_span": (1, 1)}, "empty"),
        ({"t_span": (0, np.inf)}, "finite"),
        ({"t_span": (0, np.nan)}, "finite"),
        ({"t_span": 10}, "pair"),
        ({"t_span": (0, 1, 2)}, "pair"),
        ({"t_span": (0, "1")}, "number"),
        ({"t_span": (0, 1e200)}, "unit of time"),
        ({"t_eval": [0.5, 0.2]}, "sorted"),
        ({"t_eval": [0.5, 2]}, "outside the span"),
        ({"t_eval": [np.nan]}, "outside the span"),
        ({"t_eval": [[0.5]]}, "dimensions"),
        ({"t_eval": ["soon"]}, "real numbers"),
        ({"rtol": 1e-14}, "rtol"),
        ({"rtol": np.nan}, "rtol"),
        ({"atol": -1}, "atol"),
        ({"atol": [1e-9, 1e-9]}, "one per compartment"),
        ({"max_step": 1e-12}, "1,000,000 steps"),
        ({"method": "RK45"}, "scheme"),
        ({"operator": 0.7}, "Caputo"),
        ({"operator": {0: fe.Caputo(1)}}, "Caputo"),
        ({"model": lambda t, y: -y}, "Model"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(fe.InputError, match=cause):
        fe.solve(**{"model": DECAY, "t_span": (0, 1), **arguments})


def test_a_solution_refuses_other_times_and_names():
    run = fe.solve(DECAY, (0, 1))
    with pytest.raises(ValueError, match="outside the span"):
        run(1.001)
    with pytest.raises(ValueError, match="not a compartment"):
        run["k"]


@pytest.mark.parametrize("kind", [fe.Caputo, fe.Volterra, fe.ProportionalCaputo])
@pytest.mark.parametrize(
    ("order", "time"),
    [
        ("1 - 0.01*t", 100),
        ("0.9 + 0.01*t", 10),
        ("1.1 - t/1000", 0),
        ("Piecewise((1.2, (t > 7) & (t < 7.001)), (0.5, True))", 7),
        ("0.9 + 0.100001*sin(t)", np.arcsin(1 / 1.00001)),
    ],
)
def test_an_order_that_leaves_its_range_gives_the_time(kind, order, time):
    with pytest.raises(fe.SolverError, match=rf"leaves \(0, 1\] at t = {time:.6g}") as caught:
        fe.solve(DECAY, (0, 150), kind(order))
    assert isinstance(caught.value, ValueError)
    assert caught.value.solution.t[-1] == pytest.approx(time)
    assert np.isfinite(caught.value.solution.y).all()


@pytest.mark.parametrize("order", [0.6, 1])
@pytest.mark.parametrize(
    ("rate", "start", "cause", "earliest", "latest"),
    [
        ("y/(y + z)", 0, "0/0", 0, 0),
        ("max(0, y/(y + z))", 0, "0/0", 0, 0),
        ("y^2", 1, "blows up|abruptly", 0.1, 1.001),
        ("10*y", 1, "blows up", 10, 60),
        ("1/(1 - t)", 0, "abruptly|finite|blows up", 0.999, 1),
        ("sqrt(2 - t)", 0, "not a finite number", 1.999, 2.001),
        ("log(y) - 1", 1, "finite|abruptly", 0.01, 1),
    ],
)
def test_a_run_that_cannot_go_on_says_when_where_and_why(
    rate, start, cause, earliest, latest, order
):
    model = fe.Model({"z": "0", "y": rate}, initial={"z": 0, "y": start})
    with pytest.raises(fe.SolverError, match=cause) as caught:
        fe.solve(model, (0, 100), fe.Caputo(order))
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.compartment == "y"
    assert earliest <= error.time <= latest
    assert error.solution.t[-1] == error.time
    assert np.isfinite(error.solution.y).all()


def test_a_run_stops_at_the_step_limit(monkeypatch):
    monkeypatch.setattr(adaptive, "MAX_ADAPTIVE_STEPS", 100)
    with pytest.raises(fe.SolverError, match="limit of 100 steps"):
        fe.solve(fe.Model({"y": "sin(100*t)"}, initial={"y": 0}), (0, 1000))


def test_a_fractional_power_of_an_empty_compartment_is_no_error():
    model = fe.Model(
        {"a": "-a", "b": "a - b", "c": "b - c", "d": "c - d", "e": "d^0.9"},
        initial={"a": 1, "b": 0, "c": 0, "d": 0, "e": 0},
    )
    for order in (0.3, 0.7, 0.9):
        loose, tight = (fe.solve(model, (0, 5), fe.Caputo(order), rtol=r)(5) for r in (1e-5, 1e-9))
        np.testing.assert_allclose(loose, tight, rtol=1e-4)


def test_rounding_noise_in_a_trough_does_not_stall_the_run():
    run = fe.solve(fe.Model({"y": "exp(-y) - 1"}, initial={"y": 1}), (0, 1e4))
    assert len(run.mesh) < 1000  # Following the noise would take a million.
    assert abs(run(1e4)[0]) < 1e-9


def test_ctrl_c_stops_a_long_solve():
    """Left alone, this run would end at the step limit with a SolverError."""
    model = fe.Model({"y": "sin(100*t) - y"}, initial={"y": 0})
    fe.solve(model, (0, 1), fe.Caputo(0.5))
    timer = threading.Timer(0.1, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        fe.solve(model, (0, 1e9), fe.Caputo(0.5))
    timer.join()
    assert fe.solve(DECAY, (0, 1))(1)[0] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("method", [None, fe.schemes.PredictorCorrector(1e-4)])
def test_ctrl_c_frees_the_arrays_of_the_run(method):
    """The interrupt comes once the run holds 20 MB."""
    model = fe.Model({"y": "sin(1e4*t) - y"}, initial={"y": 0})
    fe.solve(model, (0, 0.01), fe.Caputo(0.5), method=method)

    def interrupt():
        while tracemalloc.get_traced_memory()[0] < 2e7:
            if finished.wait(0.001):
                return
        _thread.interrupt_main()

    finished, watcher = threading.Event(), threading.Thread(target=interrupt)
    tracemalloc.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            watcher.start()
            fe.solve(model, (0, 900), fe.Caputo(0.5), method=method)
        gc.collect()
        held, peak = tracemalloc.get_traced_memory()
    finally:
        finished.set()
        tracemalloc.stop()
    assert held < 1e6 < 2e7 <= peak


def test_an_order_that_is_one_but_for_rounding_is_one():
    order = np.arange(0.4, 1.01, 0.05)[-1] + 4e-16
    assert 1 < order < 1 + 1e-15
    table = fe.sweep(DECAY, (0, 1), fe.Caputo("alpha"), {"alpha": [order]}, t_eval=[1])
    runs = [fe.solve(DECAY, (0, 1), kind(order)) for kind in (fe.Caputo, fe.AtanganaBaleanu)]
    np.testing.assert_allclose([*table["y"], *(run(1)[0] for run in runs)], np.exp(-1), rtol=1e-6)


def test_ctrl_c_among_many_short_solves_is_a_keyboard_interrupt():
    model = fe.Model({"y": "-y"}, initial={"y": 1})
    fe.solve(model, (0, 1), fe.Caputo(0.7))(1)
    for wait in np.linspace(0.002, 0.01, 40):
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(wait, _thread.interrupt_main).start()
            while True:
                fe.solve(model, (0, 1), fe.Caputo(0.7))(1)


@pytest.mark.parametrize("order", [0.7, 1])
def test_a_threshold_that_holds_the_state_on_itself_is_named_early(order):
    model = fe.Model({"y": "Piecewise((1, y < 1), (-1, True))"}, initial={"y": 0})
    with pytest.raises(fe.SolverError, match=r"back and forth.*tanh") as caught:
        fe.solve(model, (0, 3), fe.Caputo(order))
    assert len(caught.value.solution.mesh) < 30_000
    smooth = fe.Model({"y": "-tanh((y - 1)/1e-6)"}, initial={"y": 0})
    assert fe.solve(smooth, (0, 3), fe.Caputo(order))(3)[0] == pytest.approx(1, abs=1e-5)


def test_the_solver_is_compiled_even_where_numba_is_switched_off():
    script = (
        "import fracepi as fe, numba; model = fe.Model({'y': '-y'}, initial={'y': 1});"
        "print(fe.solve(model, (0, 1))(1)[0], numba.config.DISABLE_JIT)"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    value, still_off = subprocess.check_output(
        [sys.executable, "-c", script], env=environment
    ).split()
    assert float(value) == pytest.approx(np.exp(-1))
    assert int(still_off) == 1


def test_an_unknown_name_in_an_operator_is_refused_only_in_a_piece_that_is_reached():
    model = fe.Model({"y": "-y"}, {"alpha": 1}, {"y": 1})
    operator = fe.Piecewise({0: fe.Caputo("alpha"), 20: fe.Caputo(0.9, time_scale="L")})
    assert fe.solve(model, (0, 1), operator)(1) == pytest.approx(np.exp(-1))
    half = fe.solve(model.replace(parameters={"alpha": 0.5}), (0, 1), operator)
    assert half(1) == pytest.approx(np.e * math.erfc(1), rel=1e-5)
    with pytest.raises(fe.InputError, match="In time_scale: Unknown name 'L'"):
        fe.solve(model, (0, 30), operator)


@pytest.mark.parametrize("rate", ["sin(t)", "abs(cos(t))"])
def test_an_order_out_of_range_from_the_start_is_named_when_a_rate_reads_the_time(rate):
    model = fe.Model({"y": rate}, initial={"y": 1})
    with pytest.raises(fe.SolverError, match=r"order of y leaves .* at t = 0\."):
        fe.solve(model, (0, 5), fe.Caputo("1.1 + t/10"))
