"""Imports point down, and each part of the package keeps to what it should know."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import fracepi as fe
from fracepi.model import cached, structure
from fracepi.model.model import MAX_CACHED
from fracepi.operators import PlainOperator

PACKAGE = Path(fe.__file__).parent
FILES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]
FLOORS = [
    {"errors", "kernels", "names", "plotting", "progress", "tables"},
    {"symbolic"},
    {"model"},
    {"operators"},
    {"analysis", "schemes", "solver"},
    {"fitting", "papers", "reading", "reporting", "sweeping"},
    {"book", "old_pickles"},
]
FLOOR = {part: level for level, parts in enumerate(FLOORS) for part in parts}
BARRED = {
    **{part: {"sympy"} for part in FLOORS[0]},
    **{part: {"numba", "llvmlite", "kernels"} for part in ("symbolic", "model", "operators")},
    "analysis": {"solver", "schemes"},
    "solver": {"analysis"},
    "schemes": {"analysis"},
}


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported(path):
    """The libraries, and the parts of the package, that a file imports anywhere."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level:
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                yield part_of(path.parents[node.level - 1].joinpath(*name.split(".")))
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")[0]


@pytest.mark.parametrize("part", sorted({part_of(path) for path in FILES}))
def test_imports_point_down(part):
    used = {name for path in FILES if part_of(path) == part for name in imported(path)}
    assert {name for name in used if FLOOR.get(name, 0) > FLOOR[part]} == set()
    assert used & {"fracepi", *BARRED.get(part, ())} == set()


def sources_outside(part):
    return [(path, path.read_text("utf-8")) for path in FILES if part_of(path) != part]


def test_nothing_asks_an_operator_for_its_class():
    kinds = [kind for kind in vars(fe).values() if isinstance(kind, type)]
    names = "|".join(kind.__name__ for kind in kinds if issubclass(kind, PlainOperator))
    pattern = rf"isinstance\([^()]*\(?[^()]*\b({names})\b"
    assert [name for name, text in sources_outside("operators") if re.search(pattern, text)] == []


def test_nothing_reaches_into_a_model():
    assert [
        name for name, text in sources_outside("model") if re.search(r"model\._(?!repr)", text)
    ] == []


def test_a_models_cache_is_shared_by_its_copies_and_bounded():
    model = fe.Model({"y": "-k*y"}, {"k": 1}, {"y": 1})
    assert cached(model, "trial", 0, lambda: 1) == cached(model.replace({"k": 2}), "trial", 0, list)
    for key in range(3 * MAX_CACHED):
        cached(model, "trial", key, list)
    assert len(structure(model).cache["trial"]) <= MAX_CACHED


def top_level_names(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                names = (x for x in ast.walk(target) if isinstance(x, ast.Name))
                yield from (x.id for x in names if isinstance(x.ctx, ast.Store))


def test_no_top_level_name_is_defined_in_two_modules():
    modules = Counter(name for path in FILES for name in set(top_level_names(path)))
    assert [name for name, count in modules.items() if count > 1] == ["__all__"]
