"""What an installed copy depends on, and where it may be installed."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from napari_intermodal.cli.demo import _can_open_a_window

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def canonical(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


def imported_distributions():
    modules = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.split(".")[0])
    modules.discard("napari_intermodal")
    owners = packages_distributions()
    return {canonical(owners.get(module, [module])[0]) for module in modules - sys.stdlib_module_names}


def test_every_import_is_declared_and_every_dependency_is_imported():
    required = set(map(canonical, PROJECT["dependencies"]))
    extras = PROJECT["optional-dependencies"]
    optional = {
        canonical(each) for extra in ("atlas", "cluster", "em", "medical", "vendor") for each in extras[extra]
    }
    assert imported_distributions() - optional == required


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "double.py").write_text(
        "from napari_intermodal.runtime.threads import kernel\n"
        "double = kernel(lambda x: 2 * x)\n"
        "print(double(21), double.stats.cache_path)\n"
    )
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # no folder can be made in a file's place, even by root
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    said = subprocess.check_output(
        [sys.executable, tmp_path / "double.py"], env=os.environ | homes, text=True
    )
    assert said.split()[0] == "42"
    assert sys.platform == "win32" or said.split()[1] == "None"  # Windows finds the user's folder by itself


@pytest.mark.skipif(sys.platform != "linux", reason="the folders are Linux's")
@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "XDG_CONFIG_HOME"])
def test_the_demo_opens_no_window_where_napari_cannot_write(variable, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DISPLAY", "any")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "new" / "cache"))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert _can_open_a_window()
    (tmp_path / "file").touch()
    monkeypatch.setenv(variable, str(tmp_path / "file" / "folder"))
    assert not _can_open_a_window()
    assert f"Set {variable}" in capsys.readouterr().out
