"""Finding, running and saving chapters."""

from __future__ import annotations

import contextlib
import copy
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import CellTimeoutError
from nbformat import NotebookNode

from fracepi.names import suggest

from . import parameters
from .contents import BUILD, ROOT, BookError

KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
#: Outputs of these types are pictures. They are not committed, and nbval does not compare them.
PICTURES = ("image/png", "text/html")
#: No cell comes near this many seconds unless something has gone wrong.
CELL_TIMEOUT = 300
#: The chapters that take longest. They start first, so that no core waits for one at the end.
SLOWEST = ("is_memory_real", "what_matters")

#: These calls reach every kernel.
WARM_UP = """
import fracepi as fe
fe.solve(fe.Model({"y": "-y"}, initial={"y": 1}), (0, 1), fe.CaputoFabrizio(0.9))(1)
forced = fe.Model({"y": "Heaviside(sin(9*t)) + exp(-t**2) - y"}, initial={"y": 1})
for scheme in (fe.schemes.Theta, fe.schemes.TwoStep):
    fe.solve(forced, (0, 1), method=scheme(0.01))
"""

#: Run in the kernel. This timer needs no GIL, so it works in compiled code and in a deadlock.
_WATCH = """
import faulthandler, IPython
file = open({file!r}, "w", encoding="utf-8")
def watch(cell):
    file.seek(0)
    file.truncate()
    print(cell.raw_cell, end="\\n\\n", file=file, flush=True)
    faulthandler.dump_traceback_later({seconds}, file=file)
IPython.get_ipython().events.register("pre_run_cell", watch)
"""


def find(names: Sequence[str] = ()) -> list[Path]:
    """The chapters with these names, or all of them."""
    notebooks = sorted(ROOT.glob("book/**/*.ipynb"))
    found = {path.stem: path for path in notebooks if not path.parent.name.startswith((".", "_"))}
    for name in names:
        if name not in found:
            raise BookError(f"There is no chapter {name!r}. {suggest(name, found)}")
    return [found[name] for name in names or found]


def compile_kernels() -> None:
    """Compile every kernel now, so that no chapter's output holds the notice."""
    if subprocess.run([sys.executable, "-c", WARM_UP]).returncode:
        raise BookError("The kernels could not be compiled.")


def execute(chapter: Path, target: Path, values: Mapping[str, Any] | None = None) -> NotebookNode:
    """Run a chapter with papermill, with these values of its parameters. Save it as `target`."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    values = parameters.checked(chapter, values or {})
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        (stacks := Path(folder, "stacks")).touch()
        watch = _WATCH.format(file=str(stacks), seconds=0.9 * CELL_TIMEOUT)
        try:
            run = papermill.execute_notebook(
                chapter,
                target,
                values,
                kernel_name=KERNEL["name"],
                progress_bar=False,
                request_save_on_cell_execute=False,
                execution_timeout=CELL_TIMEOUT,
                extra_arguments=[
                    "--IPKernelApp.log_level=CRITICAL",
                    f"--IPKernelApp.code_to_run=exec({watch!r}, {{}})",
                ],
            )
        except papermill.PapermillExecutionError as error:
            raise BookError(f"{chapter.name} failed: {error}") from None
        except CellTimeoutError:
            raise BookError(_timed_out(chapter, stacks.read_text("utf-8"))) from None
    nbformat.write(run := tidied(run), target)
    return run


def _timed_out(chapter: Path, stacks: str) -> str:
    """The cell and the calls that `_WATCH` wrote down, less Jupyter's own frames and threads."""
    cell, *threads = re.split(r"(?m)^Thread 0x.*\n", stacks)
    frames = [re.split(r"(?m)^.*(?:IPython|ipykernel)/.*\n", thread)[0] for thread in threads]
    calls = "\n".join(text for text in frames if "selectors.py" not in text and text.strip())
    return (
        f"{chapter.name} gave no answer for {CELL_TIMEOUT} s. The last cell to start was:\n\n{cell}"
        f"\nIts threads were here, with the latest call first:\n\n{calls or stacks[len(cell) :]}"
    )


def title_of(notebook: NotebookNode) -> str:
    return notebook.cells[0].source.splitlines()[0].lstrip("# ")


def outputs(notebook: NotebookNode) -> Iterator[NotebookNode]:
    for cell in notebook.cells:
        yield from cell.get("outputs", [])


def tags_of(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def markdown_of(notebook: NotebookNode) -> Iterator[str]:
    """Give all the prose of a notebook, whether it is written or computed."""
    yield from (cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    yield from (output.get("data", {}).get("text/markdown", "") for output in outputs(notebook))


def warnings_of(run: NotebookNode) -> str:
    return "".join(output.text for output in outputs(run) if output.get("name") == "stderr")


def refuse_warnings(name: str, run: NotebookNode) -> None:
    if text := warnings_of(run):
        raise BookError(f"{name} warned:\n{text}")


def execute_all(
    chapters: Sequence[Path], figures: Path | None = None, values: Mapping[str, Any] | None = None
) -> dict[Path, NotebookNode]:
    """Run chapters side by side, and write their figures under `figures` if it is given.

    At the book's own values a warning is an error. With other `values` it is printed, and the run
    is saved in `_build/rerun`.
    """
    for chapter in chapters:
        parameters.checked(chapter, values or {})
    compile_kernels()
    queue = sorted(chapters, key=_expected_length, reverse=True)
    with workers() as pool:
        finished = pool.map(_run_chapter, queue, repeat(figures), repeat(values))
        runs = dict(zip(queue, finished, strict=True))
    return {chapter: runs[chapter] for chapter in chapters}


def workers() -> ProcessPoolExecutor:
    """A process for each core. Their kernels' linear algebra keeps to one thread each."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return ProcessPoolExecutor(min(os.cpu_count() or 1, 4))


def _expected_length(chapter: Path) -> tuple[bool, int]:
    return chapter.stem in SLOWEST, chapter.stat().st_size


def _run_chapter(
    chapter: Path, figures: Path | None, values: Mapping[str, Any] | None
) -> NotebookNode:
    began = time.perf_counter()
    with _collecting_figures(figures / chapter.stem) if figures else contextlib.nullcontext():
        if values is None:
            run = execute(chapter, BUILD / "executed" / chapter.relative_to(ROOT))
            refuse_warnings(chapter.name, run)
        else:
            run = execute(chapter, BUILD / "rerun" / chapter.name, values)
            print(warnings_of(run), end="", file=sys.stderr)
    print(f"ran {chapter.relative_to(ROOT)} in {time.perf_counter() - began:.0f} s", flush=True)
    return run


@contextlib.contextmanager
def _collecting_figures(folder: Path) -> Iterator[None]:
    """Replace the figures in a folder by those of a run, but only if the run succeeds."""
    with tempfile.TemporaryDirectory() as drawn:
        os.environ["FRACEPI_FIGURES"] = drawn
        yield
        # A figure of an earlier run would pass for one of this run.
        for stale in [*folder.glob("*.png"), *folder.glob("*.pdf")]:
            stale.unlink()
        folder.mkdir(parents=True, exist_ok=True)
        for figure in Path(drawn).iterdir():
            shutil.copyfile(figure, folder / figure.name)


def tidied(notebook: NotebookNode) -> NotebookNode:
    """A copy with no trace of the machine that ran it, and with its solutions collapsed."""
    notebook = copy.deepcopy(notebook)
    language = {"name": "python", "pygments_lexer": "ipython3", "file_extension": ".py"}
    notebook.metadata = nbformat.from_dict({"kernelspec": KERNEL, "language_info": language})
    for cell in notebook.cells:
        tags = tags_of(cell)
        cell.metadata = nbformat.from_dict({"tags": tags} if tags else {})
        if "solution" in tags:
            cell.metadata["jupyter"] = {"source_hidden": True}
            if cell.cell_type == "code":
                cell.metadata["jupyter"]["outputs_hidden"] = True
    return notebook


def without_pictures(notebook: NotebookNode) -> NotebookNode:
    """A run as it is committed: its text, which nbval checks, and no image data."""
    notebook = copy.deepcopy(notebook)
    for output in outputs(notebook):
        for kind in PICTURES:
            output.get("data", {}).pop(kind, None)
            output.get("metadata", {}).pop(kind, None)
    return notebook
