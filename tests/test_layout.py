"""Imports run downwards only, and the core knows nothing of napari, Qt or the terminal."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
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


def test_the_public_names_load_without_napari_or_qt():
    script = f"from napari_intermodal import *; import sys; print(sorted({FRONT_ENDS} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_the_import_itself_loads_no_compiler():
    script = "import napari_intermodal, sys; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
