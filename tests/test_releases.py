"""What was written against a release keeps working. `saved/release-N` holds its pins, and never changes."""

import ast
import runpy
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("saved/release-*"))
OPEN_DEFAULTS = {"atlas --atlas-orientation VALUE = asr"}  # it still holds where no header says otherwise


def declarations(path):
    """Each pinned name, with its arguments if it has any."""
    parts = (line.partition("(") for line in path.read_text("utf-8").replace("<factory>", "...").splitlines())
    return {name: rest and ast.parse(f"def _({rest}: ...").body[0].args for name, _, rest in parts}


def names(arguments):
    return [argument.arg for argument in arguments]


def required(arguments):
    keywords = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    positional = names(arguments.args)[: len(arguments.args) - len(arguments.defaults)]
    return {*positional, *(argument.arg for argument, default in keywords if default is None)}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_released_call_still_binds(release):
    today = declarations(HERE / "api.txt")
    for name, then in declarations(release / "api.txt").items():
        now = today[name]
        if then:
            assert names(now.args)[: len(then.args)] == names(then.args), name
            assert set(names(then.kwonlyargs)) <= set(names(now.args + now.kwonlyargs)), name
            assert required(now) <= required(then), name


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_released_flag_is_still_there(release):
    then, now = (
        set(x.read_text("utf-8").splitlines()) for x in (release / "flags.txt", HERE / "cli/flags.txt")
    )
    assert then - now <= OPEN_DEFAULTS
    assert {line.split(" = ")[0] for line in then} <= {line.split(" = ")[0] for line in now}


def test_a_program_for_the_first_release_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    left = runpy.run_path(str(HERE / "saved/release-1/program.py"))
    assert left["error"] < 1.1  # that release had 1.03
    np.testing.assert_allclose(np.sum(left["memberships"], 0), 1, atol=1e-3)
    still = left["still"][..., 10:-10]
    assert np.abs(still[3] - still[0]).mean() < 0.1 * still.std()
