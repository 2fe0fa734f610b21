"""Settings on make's command line are used or refused, and never ignored."""

import os
import re
import shlex
import subprocess
import sys

import matplotlib.image
import nbformat
import pytest

from book._tools import chapters, parameters, settings
from book._tools.contents import ROOT, BookError


def make(*words):
    outer = ("MAKE", "MFLAGS", "WITH", *settings.TARGETS)
    variables = {name: value for name, value in os.environ.items() if not name.startswith(outer)}
    command = ["make", f"PYTHON={shlex.quote(sys.executable)}", *words]
    return subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)


@pytest.mark.parametrize("name", [name for name in settings.TARGETS if name != "FRACEPI_SITE"])
def test_a_target_that_accepts_a_setting_passes_it_on(name):
    for target in settings.TARGETS[name]:
        commands = make("--dry-run", target, f"{name}=123").stdout
        tools = "\n".join(re.findall(r"-m book\._tools .*", commands))
        assert re.search({"WITH": r"\$WITH", "PDF": "pdf"}.get(name, "123"), tools), target


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["book", "WITH=horizon=50"], "make book does not use WITH.*figures, preview, rerun"),
        (["CHAPTER=memory"], "make book does not use CHAPTER"),
        (["refresh", "CHAPTER=memory", "WITH=order=0.5"], "does not use WITH"),
        (["clean", "CHAPTER=memory"], "does not use CHAPTER"),
        (["teach", "VARIANT=3"], "Did you mean VARIANTS"),
        (["figures", "chapter=memory"], "Did you mean CHAPTER"),
        (["figures", "CHAPTER=zhang2022", "horizon=50"], 'write WITH="horizon=..."'),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(words, message):
    """Only the first two commands are run, so that a failure here builds and deletes nothing."""
    commands = make("--dry-run", *words).stdout.splitlines()[:2]
    result = subprocess.run(
        ["sh", "-c", "\n".join(commands)], cwd=ROOT, env={}, capture_output=True
    )
    assert result.returncode and re.search(message, result.stderr.decode())


def test_environment_variables_may_be_given_to_any_target():
    assert make("settings", "NUMBA_CACHE_DIR=cache", "https_proxy=", "CI=1").returncode == 0


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("", {}),
        ("orders=[0.6,0.8]", {"orders": [0.6, 0.8]}),
        ("orders=[0.6, 0.8] horizon=50", {"orders": [0.6, 0.8], "horizon": 50}),
        ("'orders=[0.6, 0.8]'  horizon = 5e1", {"orders": [0.6, 0.8], "horizon": 50.0}),
        ("steps=(1e-3, 1e-2), thorough=True", {"steps": [0.001, 0.01], "thorough": True}),
        ("order=0.9 - 0.01*t q=-1", {"order": "0.9 - 0.01*t", "q": -1}),
        (
            "order='Piecewise((1, t <= 2), (0.9, True))'",
            {"order": "Piecewise((1, t <= 2), (0.9, True))"},
        ),
        ('names=["S", "I"] file="my counts.csv"', {"names": ["S", "I"], "file": "my counts.csv"}),
    ],
)
def test_values_are_read_with_or_without_spaces(text, values):
    assert parameters.parse(text) == values


@pytest.mark.parametrize("text", ["0.6", "orders", "orders=", "a=[1, 2", "a='1", "a=1 a=2"])
def test_values_that_cannot_be_read_are_refused(text):
    with pytest.raises(BookError, match=r"WITH"):
        parameters.parse(text)


def test_a_refusal_lists_the_chapters_parameters():
    (chapter,) = chapters.find(["zhang2022"])
    (cell,) = (c for c in nbformat.read(chapter, 4).cells if "parameters" in chapters.tags_of(c))
    with pytest.raises(BookError, match="Did you mean 'orders'") as refusal:
        chapters.execute_all([chapter], values={"ordres": [0.5]})
    names = re.compile(r"(?m)^ *(\w+) = ")
    assert names.findall(str(refusal.value)) == names.findall(cell.source)


def test_one_value_stands_for_a_list_of_one():
    assert parameters.checked(*chapters.find(["zhang2022"]), {"orders": 0.6}) == {"orders": [0.6]}


def test_a_run_replaces_the_earlier_figures_unless_it_fails(tmp_path, monkeypatch):
    drawing = (
        "import matplotlib.pyplot as plt\nfrom fracepi import book\n"
        "for width in widths:\n"
        "    book.figure(plt.figure(figsize=(width, 1)), f'w{width}', caption='c', alt='a')"
    )
    new = nbformat.v4.new_code_cell
    cells = [new("widths = [1]", metadata={"tags": ["parameters"]}), new(drawing)]
    chapter = tmp_path / "small.ipynb"
    nbformat.write(chapters.tidied(nbformat.v4.new_notebook(cells=cells)), chapter)
    monkeypatch.setattr(chapters, "BUILD", tmp_path)
    monkeypatch.setattr(chapters, "ROOT", tmp_path)
    monkeypatch.setenv("FRACEPI_FIGURES", "")
    for text in ("", "widths=[2, 4]"):
        chapters._run_chapter(chapter, tmp_path, parameters.parse(text))
    with pytest.raises(BookError, match=r"small\.ipynb failed"):
        chapters._run_chapter(chapter, tmp_path, {"widths": [3, -1]})
    images = [matplotlib.image.imread(path) for path in sorted(tmp_path.glob("small/*.png"))]
    assert [image.shape[1] / image.shape[0] for image in images] == [2, 4]
