"""A sweep gives the exact solution at each point, on any executor, and loses none to a failure."""

import multiprocessing
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pymittagleffler import mittag_leffler

import fracepi as fe

DECAY = fe.Model({"y": "-k*y"}, {"k": 1, "alpha": 1}, {"y": 1})
ORDER = fe.Caputo("alpha")
GRID = {"alpha": [0.5, 1.5, 0.9], "k": np.linspace(0.5, 2, 50)}


def assert_exact(table):
    exact = [
        mittag_leffler(-row.k * row.t**row.alpha, row.alpha, 1).real for row in table.itertuples()
    ]
    np.testing.assert_allclose(table.y, table.get("initial_y", 1) * np.array(exact), atol=2e-5)


def assert_only_the_bad_order_fails(executor):
    with pytest.warns(fe.FracepiWarning, match="50 of 150 points failed.*alpha = 1.5"):
        table = fe.sweep(DECAY, (0, 2), ORDER, GRID, t_eval=[1, 2], executor=executor)
    assert table.point.tolist() == np.repeat(range(150), 2).tolist()
    failed = table.alpha == 1.5
    assert table.error.notna().tolist() == table.y.isna().tolist() == failed.tolist()
    assert table.error[failed].str.contains("order").all()
    assert_exact(table[~failed])


def test_a_grid_holds_every_combination_in_tidy_rows():
    table = fe.sweep(DECAY, (0, 2), ORDER, {"alpha": [0.6, 1], "k": 2, "y": range(1, 3)})
    assert list(table) == ["point", "alpha", "k", "initial_y", "t", "y", "error"]
    points = table[table.t == 2][["alpha", "initial_y"]].to_numpy().tolist()
    assert points == [[0.6, 1], [0.6, 2], [1, 1], [1, 2]]
    assert_exact(table)


def test_a_sample_has_one_point_in_each_row():
    sample = pd.DataFrame({"k": [3, 1, 1], "alpha": [0.7, 0.8, 0.8]}, index=[9, 4, 4])
    table = fe.sweep(DECAY, (0, 2), ORDER, sample, t_eval=[2])
    assert table[["k", "alpha"]].to_numpy().tolist() == sample.to_numpy().tolist()
    assert_exact(table)


def test_a_failed_point_loses_no_other():
    assert_only_the_bad_order_fails(None)


def test_values_that_the_model_refuses_lose_no_other_point():
    model, delays = fe.Model({"y": "-y(t - tau)"}, {"tau": 1}, {"y": 1}), [2, -1, 3, np.nan] * 50
    with pytest.warns(fe.FracepiWarning, match="100 of 200 points failed.*tau = -1: The delay"):
        table = fe.sweep(model, (0, 1), fe.Caputo(1), {"tau": delays}, t_eval=[0.25])
    np.testing.assert_allclose(table.y, [0.75, np.nan] * 100)


def test_a_refused_value_does_not_send_its_chunk_out_again():
    class Counting(ThreadPoolExecutor):
        points = 0

        def submit(self, function, job, summary, chunk, stop):
            self.points += len(chunk)
            return super().submit(function, job, summary, chunk, stop)

    over = {"k": [1, 2, np.nan] * 200}
    with Counting(1) as pool, pytest.warns(fe.FracepiWarning, match="200 of 600 points failed"):
        fe.sweep(DECAY, (0, 1), ORDER, over, t_eval=[1], executor=pool)
    assert pool.points == 600


def test_an_executor_that_is_shut_down_midway_loses_only_the_points_that_are_left():
    def summary(run):
        pool.shutdown(wait=False, cancel_futures=True)
        return 1

    with ThreadPoolExecutor(1) as pool, pytest.warns(fe.FracepiWarning, match="2 of 3 points"):
        table = fe.sweep(DECAY, (0, 1), ORDER, {"k": [1, 2, 3]}, summary=summary, executor=pool)
    assert table.error.isna().tolist() == [True, False, False]


def test_processes_give_the_same_and_are_left_running():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_only_the_bad_order_fails(pool)
        with pytest.raises(fe.InputError, match="pickle"):
            fe.sweep(DECAY, (0, 1), ORDER, {"k": [1, 2]}, summary=lambda run: 1, executor=pool)
        assert pool.submit(abs, -1).result() == 1


def test_a_local_dask_cluster_gives_the_same(tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_only_the_bad_order_fails(client.get_executor())
        table = fe.sweep(
            DECAY, (0, 1), ORDER, {"k": [1, 2]}, summary=lambda run: run(1)[0], executor=client
        )
    np.testing.assert_allclose(table.summary, np.exp([-1, -2]), rtol=1e-5)


def test_a_point_that_takes_its_chunk_down_is_tried_alone():
    class Fragile(ThreadPoolExecutor):
        def submit(self, function, job, summary, points, stop):
            if 7 in points:
                return super().submit(divmod, 1, 0)
            return super().submit(function, job, summary, points, stop)

    with Fragile(1) as pool, pytest.warns(fe.FracepiWarning, match="1 of 300"):
        table = fe.sweep(DECAY, (0, 0.01), ORDER, {"k": range(300)}, t_eval=[0], executor=pool)
    assert table.k[table.error.notna()].tolist() == [7]


def test_a_summary_gives_one_row_for_each_point_and_may_fail():
    def summary(run):
        return {"last": run(1)[0], "error": 1 / run.model.parameters["k"]}

    with pytest.warns(fe.FracepiWarning, match="ZeroDivisionError"):
        table = fe.sweep(DECAY, (0, 1), ORDER, {"k": [0, 1, 2]}, summary=summary)
    assert list(table) == ["point", "k", "last", "error", "error_"]
    np.testing.assert_allclose(table["last"], [np.nan, *np.exp([-1, -2])], rtol=1e-5)


def test_a_blow_up_is_reported_with_its_time():
    model = fe.Model({"y": "y^2"}, initial={"y": 1})
    with pytest.warns(fe.FracepiWarning, match="t = 0.5"):
        table = fe.sweep(model, (0, 1), fe.Caputo(1), {"y": [2, 0.5]}, t_eval=[1])
    np.testing.assert_allclose(table.y, [np.nan, 1], rtol=1e-5)


def test_ctrl_c_cancels_the_points_that_are_left():
    begun, released = [], threading.Event()

    def summary(run):
        begun.append(run)
        if run.model.parameters["k"] == 0:
            signal.raise_signal(signal.SIGINT)
        released.wait(60)

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt):
            fe.sweep(DECAY, (0, 1), ORDER, {"k": range(1000)}, summary=summary, executor=pool)
        released.set()
    assert len(begun) <= 2


def test_progress_is_shown_only_if_wanted(capsys):
    fe.sweep(DECAY, (0, 1), ORDER, {"k": [1, 2, 3]}, progress=False)
    assert capsys.readouterr() == ("", "")
    fe.sweep(DECAY, (0, 1), ORDER, {"k": [1, 2, 3]}, progress=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    "over, keywords, message",
    [
        ({"alhpa": [1]}, {}, "Did you mean 'alpha'"),
        ({"k": []}, {}, "not 0"),
        ({"k": ["1"]}, {}, "real numbers"),
        ([1, 2], {}, "must be a grid"),
        ({"k": range(10**5), "y": range(10**5)}, {}, "1,000,000 points"),
        ({"k": range(1000), "y": range(1000)}, {}, "cells"),
        ({"k": [1, 2]}, {"rtol": 5}, "rtol"),
        ({"k": [1, 2]}, {"rtl": 1e-3}, "Did you mean 'rtol'"),
        ({"k": [1, 2]}, {"t_eval": [3]}, "outside the span"),
    ],
)
def test_bad_input_is_refused_with_its_cause(over, keywords, message):
    with pytest.raises(fe.InputError, match=message):
        fe.sweep(DECAY, (0, 1), ORDER, over, **keywords)


@pytest.mark.parametrize("name", ["k", "alpha", "tau", "on", "back", "y", "z0"])
def test_points_that_are_solved_together_are_just_as_if_alone(name):
    model = fe.Model(
        {"y": "Piecewise((0, t < on), (c, True)) - k*y(t - tau)", "z": "y - z"},
        {"k": 0.5, "alpha": 0.8, "tau": 1, "on": 2, "back": 0.5, "z0": 1},
        {"y": 1, "z": "z0"},
        history={"y": "Piecewise((0, t < -back), (1, True))"},
        tables={"c": fe.Table([0, 3], [1, 2])},
    )
    values, times = np.repeat(np.linspace(0.4, 0.9, 50), 3), [1.5, 4]
    table = fe.sweep(model, (0, 4), fe.Caputo("alpha"), {name: values}, t_eval=times)
    given = "initial" if name == "y" else "parameters"
    copies = (model.replace(**{given: {name: value}}) for value in values)
    alone = [fe.solve(copy, (0, 4), fe.Caputo("alpha"), t_eval=times).y for copy in copies]
    np.testing.assert_array_equal(table[["y", "z"]].T, np.hstack(alone))


def test_a_point_that_fails_among_many_alike_loses_no_other():
    model, rates = fe.Model({"y": "k*y^2"}, {"k": 1}, {"y": 1}), np.tile([-1, 0.5, 2.0], 100)
    with pytest.warns(fe.FracepiWarning, match="100 of 300 points failed"):
        table = fe.sweep(model, (0, 1), fe.Caputo(1), {"k": rates}, t_eval=[1])
    np.testing.assert_allclose(table["y"], np.tile([0.5, 2, np.nan], 100), rtol=1e-5)


def test_sweeping_an_initial_value_in_place_of_its_parameter_draws_a_warning():
    rates = {"S": "-S*I/N", "I": "S*I/N - I/2", "R": "I/2"}
    model = fe.Model(rates, {"N": 100, "seed": 1}, {"S": "N - seed", "I": "seed", "R": 0})
    with pytest.warns(fe.FracepiWarning, match="assume N = 100.* vary only parameters"):
        fe.sweep(model, (0, 1), fe.Caputo(1), {"I": [1, 50]})


@pytest.mark.parametrize("summary", [None, lambda run: run(1)[0]])
def test_a_parameter_that_nothing_uses_draws_a_warning(summary):
    with pytest.warns(fe.FracepiWarning, match="nor the operator uses alpha,"):
        fe.sweep(DECAY, (0, 1), fe.Caputo(0.8), {"alpha": [0.5, 1], "k": [1]}, summary=summary)


@pytest.mark.filterwarnings("error")
def test_a_parameter_counts_as_used_wherever_it_acts():
    names = ["rate", "defined", "delay", "start", "past", "order", "crossover"]
    model = fe.Model(
        {"y": "-rate*d*y(t - delay)"},
        dict.fromkeys(names, 0.5),
        {"y": "start"},
        history={"y": "past"},
        definitions={"d": "2*defined"},
    )
    operator = fe.Piecewise({0: fe.Caputo(1), "crossover": fe.Caputo("order")})
    table = fe.sweep(model, (0, 2), operator, {name: [0.4, 0.6] for name in names}, t_eval=[2])
    assert table["y"].nunique() > 2 ** (len(names) - 1)


def test_the_warnings_of_many_points_are_given_once():
    model = fe.Model({"S": "-b*S*I", "I": "b*S*I - I"}, {"b": 1}, {"S": 0.999, "I": 0.001})
    with pytest.warns(fe.FracepiWarning, match="50 of 150 points.*b = 12.*times 1/c") as caught:
        fe.sweep(model, (0, 1), fe.AtanganaBaleanu(0.85), {"b": [2, 12, 3] * 50})
    assert len(caught) == 1
