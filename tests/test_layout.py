"""Imports run downwards only, the core knows no napari, Qt or terminal, and constants have their reasons."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from itertools import zip_longest
from pathlib import Path

import pytest

import napari_intermodal

ROOT = Path(napari_intermodal.__file__).parent
FLOORS = {
    "runtime": 1,
    **dict.fromkeys(["geometry", "mixture"], 2),
    **dict.fromkeys(["registration", "classification", "io"], 3),
    "atlas": 4,
    "samples": 5,
    **dict.fromkeys(["plugin", "cli"], 6),
}
TOP = max(FLOORS.values())
FRONT_ENDS = {"napari", "magicgui", "qtpy", "superqt", "PyQt6", "PySide6", "typer", "rich"}
MODULES = sorted(str(path.relative_to(ROOT)) for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py")


def imported_names(module):
    package = ".".join(["napari_intermodal", *Path(module).parts[:-1]])
    for node in ast.walk(ast.parse((ROOT / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("module", MODULES)
def test_imports_run_downwards(module):
    own = Path(module).parts[0].removesuffix(".py")
    floor = FLOORS[own]
    for top, *rest in imported_names(module):
        if top == "napari_intermodal" and rest[:1] != [own]:
            assert FLOORS.get(rest[0] if rest else None, TOP - 1) < floor, f"imports {'.'.join(rest)}"
        assert top not in FRONT_ENDS or floor == TOP, f"imports {top}"


def unexplained_constants(source):
    """Those that hold a number, and have no comment on their lines or above them, nor a docstring below."""
    lines, body = ["", *source.splitlines()], ast.parse(source).body
    for node, after in zip_longest(body, body[1:]):
        if isinstance(node, ast.Assign | ast.AnnAssign):
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            numeric = any(
                isinstance(x, ast.Constant) and type(x.value) in (int, float) for x in ast.walk(node)
            )
            beside = any("  # " in line for line in lines[node.lineno : node.end_lineno + 1])
            below = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            if name.isupper() and numeric and not (beside or below or lines[node.lineno - 1].startswith("#")):
                yield name


def test_every_numeric_constant_has_a_comment():
    sample = 'A = 1\nB = 2  # why\n# Why.\nC = 3\nD = 4\n"""Why."""\nE = "#5"\n_F: tuple = (6.0,)'
    assert list(unexplained_constants(sample)) == ["A", "_F"]
    sources = {module: (ROOT / module).read_text(encoding="utf-8") for module in MODULES}
    bare = [f"{module}: {name}" for module in MODULES for name in unexplained_constants(sources[module])]
    assert not bare, "\n".join(bare)


def test_the_public_names_load_without_napari_or_qt():
    script = f"from napari_intermodal import *; import sys; print(sorted({FRONT_ENDS} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_the_import_itself_loads_no_compiler():
    script = "import napari_intermodal, sys; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
