"""Solving one model at many values."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from operator import length_hint
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .errors import FracepiWarning, InputError, SolverError
from .kernels.arrays import Floats
from .model import Model, check_model, used_names, with_values
from .model.arguments import resolve
from .model.population_size import broken_total
from .names import is_real, lookup
from .operators import Operator, parameters_used
from .progress import progress_bar
from .solver.solution import Solution
from .solver.solve import checked_span, checked_times, solve_batch

if TYPE_CHECKING:
    import pandas

#: A sweep has at most this many points, and its table this many cells (800 MB).
MAX_POINTS, MAX_TABLE_CELLS = 1_000_000, 100_000_000
#: The number of even times kept from each run, unless t_eval is given.
TIMES = 101
#: Points go out in about this many chunks, none larger than this: few enough that handing them
#: out costs little, and small enough that workers finish together and a cancellation is quick.
CHUNKS, LARGEST_CHUNK = 128, 64
#: Threads hold Python's lock while they begin a chunk, so they get fewer.
CHUNKS_PER_CORE = 16
#: Seconds between looks for Ctrl-C, which on Windows does not end a wait.
POLL = 0.1


class _Job(NamedTuple):
    """What every point shares."""

    model: Model
    span: tuple[float, float]
    operator: Operator
    options: dict[str, Any]
    names: list[str]

    def model_at(self, row: list[float]) -> Model:
        return with_values(self.model, dict(zip(self.names, row, strict=True)))


class _PointResult(NamedTuple):
    """The values or the summary of one point, or why it has none."""

    value: Any = None
    warning: str = ""
    error: str | None = None
    while_solving: bool = False  # Whether the error is a `SolverError`.


def sweep(
    model: Model,
    t_span: Sequence[float],
    operator: Operator,
    over: Mapping[Any, ArrayLike] | pandas.DataFrame,
    *,
    t_eval: ArrayLike | None = None,
    summary: Callable[[Solution], Any] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pandas.DataFrame:
    """Solve a model over a grid or a sample of values.

    Parameters
    ----------
    model, t_span, operator
        As for `solve`. To sweep an order, make it a parameter.
    over
        A mapping from name to values, for every combination of them, or a DataFrame, for a
        sample with one point in each row. A compartment's name stands for its initial value.
    t_eval
        The times to keep. The default is 101 even ones, or the solver's own for a summary.
    summary
        A function from a `Solution` to a mapping of results, or to one result.
    executor
        Any `concurrent.futures` executor, or a Dask client. It is left running. The default is
        a thread for each core.
    progress
        Whether to show a bar. By default one appears after two seconds.
    **options
        `rtol`, `atol`, `method` and `max_step`, for `solve`.

    Returns
    -------
    pandas.DataFrame
        A row for each point and time: ``point``, the swept values (``initial_I`` for a
        compartment I), ``t``, the compartments and ``error``. With a summary there is a row for
        each point, and its results replace the time and compartments. A point that fails has
        the cause in ``error`` and no results; for the others ``error`` is missing.

    Warns
    -----
    FracepiWarning
        If points fail, if `solve` would warn of some, or if a swept parameter is used by neither
        the model nor the operator.

    Examples
    --------
    >>> import fracepi as fe
    >>> decay = fe.Model({"y": "-y"}, {"alpha": 1}, {"y": 1})
    >>> table = fe.sweep(decay, (0, 1), fe.Caputo("alpha"), {"alpha": [0.7, 1]}, t_eval=[1])
    >>> table[["alpha", "t", "y"]].round(4)
       alpha    t       y
    0    0.7  1.0  0.3996
    1    1.0  1.0  0.3679
    """
    check_model(model)
    if not (summary is None or callable(summary)):
        raise InputError("summary must be a function, such as lambda run: run.peak('I')[1].")
    for option in options:
        lookup(option, ("rtol", "atol", "method", "max_step"), "keyword")
    span, (names, points) = checked_span(t_span), _points(model, over)
    times = checked_times(t_eval, span)
    if summary is None:
        times = np.linspace(*span, TIMES) if times is None else times
        if len(points) * len(times) * (len(names) + len(model.compartments) + 3) > MAX_TABLE_CELLS:
            raise InputError(
                f"The table would pass the limit of {MAX_TABLE_CELLS:,} cells. "
                "Give a summary=, or fewer times in t_eval=."
            )
    job = _Job(model, span, operator, {"t_eval": times, **options}, names)
    results = _run_all(job, summary, points, executor, progress)
    for message in _sweep_warnings(job, points, results):
        warnings.warn(message, FracepiWarning, stacklevel=2)
    return _table(job, points, results, times if summary is None else None)


def _points(model: Model, over: Any) -> tuple[list[str], Floats]:
    """Give the swept names, and their values as point × name."""
    import pandas

    if not isinstance(over, Mapping | pandas.DataFrame) or not len(over.keys()):
        raise InputError(
            "over must be a grid such as {'beta': [0.3, 0.5]}, or a DataFrame with a column for "
            "each name and a row for each point."
        )
    given = resolve(over, [*model.parameters, *model.initial], "over", "parameter or compartment")
    is_sample = isinstance(over, pandas.DataFrame)
    count = len(over) if is_sample else math.prod(length_hint(x, 1) for x in given.values())
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"A sweep has 1 to {MAX_POINTS:,} points, not {count:,}.")
    axes = [np.array(values, object, ndmin=1) for values in given.values()]
    for name, axis in zip(given, axes, strict=True):
        if axis.ndim != 1 or not all(map(is_real, axis)):
            raise InputError(f"The values for {name!r} must be a flat list of real numbers.")
    rows = zip(*axes, strict=True) if is_sample else itertools.product(*axes)
    return list(given), np.array(list(rows), float)


def _extremes(job: _Job, points: Floats) -> Iterator[Model]:
    """Give the model where each swept value is least and greatest."""
    for row in points[np.union1d(points.argmin(axis=0), points.argmax(axis=0))].tolist():
        with contextlib.suppress(InputError):
            yield job.model_at(row)


@functools.lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> _Job:
    """Open a job that was sent to this process. Its model is parsed once, not for each chunk."""
    job: _Job = pickle.loads(packed)
    return job


def _run_chunk(
    sent: _Job | bytes, summary: Callable | None, points: Floats, stop: threading.Event | None
) -> list[_PointResult]:
    """Give the result of each point. Neighbouring points are solved in batches."""
    job = _unpacked(sent) if isinstance(sent, bytes) else sent
    models, refused = [], {}
    for place, row in enumerate(points.tolist()):
        try:
            models.append(job.model_at(row))
        except InputError as error:
            refused[place] = _failed(error)
    results: list[_PointResult] = []
    solved: list[tuple[Solution, str]] = []
    for k in range(len(models)):
        if stop and stop.is_set():
            break
        try:
            solved = solved or solve_batch(models[k:], job.span, job.operator, **job.options)
            run, warning = solved.pop(0)
            value = run.y if summary is None else _as_columns(summary(run))
            results.append(_PointResult(value, warning))
        except Exception as error:  # The summary is the user's code, and may raise anything.
            results.append(_failed(error))
    for place, failure in refused.items():
        results.insert(place, failure)
    return results


def _as_columns(result: Any) -> dict[Any, Any]:
    if hasattr(result, "_asdict"):
        return result._asdict()
    return dict(result.items()) if hasattr(result, "items") else {"summary": result}


def _failed(error: BaseException) -> _PointResult:
    is_ours = isinstance(error, InputError | SolverError)
    message = str(error) if is_ours else f"{type(error).__name__}: {error}"
    return _PointResult(error=message, while_solving=isinstance(error, SolverError))


def _run_all(
    job: _Job, summary: Callable | None, points: Floats, executor: Any, progress: bool | None
) -> list[Any]:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not (executor is None or hasattr(executor, "submit")):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r:.60}.")
    with contextlib.suppress(InputError, SolverError):
        # A very short run compiles the code once, and in the thread that hears Ctrl-C.
        start, end = job.span
        solve_batch([job.model], (start, start + 1e-6 * (end - start)), job.operator)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = executor or ThreadPoolExecutor(cores)
    stop = threading.Event() if isinstance(pool, ThreadPoolExecutor) else None
    sent = job if stop else pickle.dumps(job)
    count = min(CHUNKS, CHUNKS_PER_CORE * (cores or 1)) if stop else CHUNKS

    def submit(chunk: Floats) -> Future:
        try:
            return pool.submit(_run_chunk, sent, summary, chunk, stop)
        except RuntimeError as error:  # The executor is broken or shut down.
            future: Future = Future()
            future.set_exception(error)
            return future

    try:
        with progress_bar(progress, len(points), "sweep", "point") as bar:
            return _gather(submit, points, min(math.ceil(len(points) / count), LARGEST_CHUNK), bar)
    finally:
        if stop:
            stop.set()
        if executor is None:
            pool.shutdown(wait=False)


def _gather(
    submit: Callable[[Floats], Future], points: Floats, size: int, bar: Any
) -> list[_PointResult]:
    """Run points in chunks. A chunk that is lost whole is tried again, a point at a time."""
    results, chunks = [], {}
    with contextlib.ExitStack() as cleanup:
        for chunk in np.split(points, range(size, len(points), size)):
            last = submit(chunk)
            cleanup.callback(last.cancel)
            chunks[last] = chunk
        for future, chunk in chunks.items():
            while not future.done():
                # This waits for the last chunk too. To wake as each one finishes would take
                # Python's lock from the threads that solve.
                wait([future, last], POLL)
                bar.update(0)
            try:
                results += future.result()
            except Exception as error:
                if len(chunk) > 1:
                    results += _gather(submit, chunk, 1, bar)
                    continue
                results.append(_failed(error))
            bar.update(len(chunk))
    return results


def _sweep_warnings(job: _Job, points: Floats, results: list[_PointResult]) -> Iterator[str]:
    """Give each warning about a finished sweep. One that failed everywhere alike is an error."""
    model, errors = job.model, [result.error for result in results]
    if errors[0] and len(set(errors)) == 1 and not results[0].while_solving:
        raise InputError(f"Every point of the sweep fails in the same way. {errors[0]}")
    for what, messages in (
        ("failed; the table's last column gives each cause", errors),
        ("have a warning", [result.warning for result in results]),
    ):
        if places := [k for k, message in enumerate(messages) if message]:
            where = ", ".join(map("{} = {:g}".format, job.names, points[places[0]]))
            yield (
                f"{len(places):,} of {len(results):,} points {what}. The first, at {where}: "
                f"{messages[places[0]]}"
            )
    used = used_names(model).union(model.initial, parameters_used(job.operator, model))
    if unused := [name for name in job.names if name not in used]:
        yield (
            f"Neither the model nor the operator uses {', '.join(unused)}, so the solution is the "
            "same at every value. To sweep an order, give the operator its name, as in "
            "fe.Caputo('alpha')."
        )
    if total := broken_total(model, job.names, _extremes(job, points)):
        yield f"At some points of the sweep, {total}"


def _table(
    job: _Job, points: Floats, results: list[_PointResult], times: Floats | None
) -> pandas.DataFrame:
    import pandas

    if times is None:
        rows = np.arange(len(points))
        found = dict(pandas.DataFrame([one.value or {} for one in results], index=rows))
    else:
        rows = np.repeat(np.arange(len(points)), len(times))
        missing = np.full((len(job.model.compartments), len(times)), np.nan)
        values = np.concatenate([missing if one.error else one.value for one in results], axis=1)
        found = {"t": np.tile(times, len(points))}
        found.update(zip(job.model.compartments, values, strict=True))

    def unique(name: str) -> str:
        return unique(name + "_") if name in found or name in swept else name

    swept: dict[str, Floats] = {}
    for name, column in zip(job.names, points.T, strict=True):
        swept[unique(f"initial_{name}" if name in job.model.initial else name)] = column[rows]
    causes = pandas.array([result.error for result in results], dtype="string").take(rows)
    columns = {unique("point"): rows, **swept, **found, unique("error"): causes}
    return pandas.DataFrame(columns, copy=False)
