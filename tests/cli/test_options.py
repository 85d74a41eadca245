import dataclasses
import inspect
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer

import napari_intermodal as im
from napari_intermodal.cli import app
from napari_intermodal.cli.jobs import JOBS, REGISTRATION, Format, Segment, Stack
from napari_intermodal.registration.methods import METHODS

COMMANDS = typer.main.get_command(app).commands


def declaration(command, parameter):
    """How an argument or an option is typed, and its default."""
    words = [command, parameter.name.upper()]
    if parameter.param_type_name == "option":
        words[1:] = [*parameter.opts, *parameter.secondary_opts]
        words += [] if parameter.is_flag else ["VALUE"]
    words += ["..."] * (parameter.multiple or parameter.nargs == -1)
    return " ".join([*words, "(required)" if parameter.required else f"= {parameter.default}"])


def test_the_arguments_and_flags_are_the_pinned_ones():
    """`flags.txt` is a promise, and names a batch list's columns too. Add options; never take any away."""
    lines = [declaration(name, each) for name, command in COMMANDS.items() for each in command.params]
    pinned = Path(__file__).with_name("flags.txt").read_text("utf-8").splitlines()
    assert sorted(lines) == sorted(pinned)
    assert [line for line in lines if " --" not in line] == [line for line in pinned if " --" not in line]
    assert set(Format) == {"tif", "zarr", "nii.gz"}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_spells_out_every_option_on_80_columns(intermodal, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    words = intermodal(f"{command} -h").split()
    assert {flag for each in COMMANDS[command].params for flag in each.opts if "--" in flag} <= set(words)


def test_the_version_is_shown(intermodal):
    assert intermodal("--version").split() == ["napari-intermodal", version("napari-intermodal")]


def test_every_method_is_offered():
    assert {name: method.settings for name, method in METHODS.items()} == REGISTRATION


@pytest.mark.parametrize("command", JOBS)
def test_every_setting_is_an_option_with_its_help(command):
    options = {each.name: each for each in COMMANDS[command].params}
    assert "out" in options
    for settings in JOBS[command].methods.values():
        for parameter in settings.parameters():
            assert parameter.help in options[parameter.name].help


@pytest.mark.parametrize(("job", "function"), [(Segment, "segment_with_atlas"), (Stack, "register_stack")])
def test_the_defaults_are_those_of_python(job, function):
    theirs = {
        name: each.default for name, each in inspect.signature(getattr(im, function)).parameters.items()
    }
    ours = {
        f.name: f.default for f in dataclasses.fields(job) if f.default not in (None, dataclasses.MISSING)
    }
    shared = ours.keys() & theirs.keys()
    assert len(shared) > 1
    assert {name: ours[name] for name in shared} == {name: theirs[name] for name in shared}


def test_help_loads_no_heavy_library_and_the_work_neither_napari_nor_qt():
    modules = ", ".join(f"napari_intermodal.cli.{name}" for name in [*JOBS, "batch.summary", "batch.table"])
    script = (
        "import sys; from napari_intermodal.cli import app\n"
        f"for command in {[*JOBS, 'batch']}: app([command, '--help'], standalone_mode=False)\n"
        "print({'numba', 'scipy', 'pandas', 'dask', 'napari', 'qtpy'} & set(sys.modules))\n"
        f"import {modules}; print({{'napari', 'qtpy', 'magicgui'}} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).splitlines()[-2:] == [b"set()"] * 2


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("register gone.tif target.tif", "gone.tif cannot be opened"),
        ("register source.tif target.tif --method best", "no method 'best'"),
        ("register source.tif target.tif --max-angle 500", "from 0 to 180"),
        ("register source.tif target.tif --max-angle wide", "from 0 to 180"),
        ("register source.tif target.tif --method affine --sigma 2", "not one of the affine settings"),
        ("register source.tif target.tif --preset fast", "neither a file nor a preset"),
        ("register source.tif target.tif --source-spacing 2,1", "no pixel size"),
        ("register source.tif target.tif --source-spacing 1x1x1um", "no pixel size"),
        ("register source.tif target.tif --source-spacing 2kg", "no pixel size"),
        ("register source.tif target.tif --source-spacing 0", "no pixel size"),
        ("register source.tif target.tif --source-axes XY", "YX or ZYX"),
        ("register source.tif target.tif --source-channels DAPI", "no channels"),
        ("register source.tif target.tif --initial source.tif", "not a transform"),
        ("register source.tif target.tif --out source.tif", "cannot be written"),
        ("classify source.tif --classes 1", "--classes cannot be 1"),
        ("stack source.tif", "holds one frame"),
        ("stack .", "is a folder"),
        ("atlas source.tif", "Name one atlas"),
        ("apply source.tif", "nothing to apply"),
    ],
)
def test_a_mistake_gets_a_sentence_and_leaves_nothing(intermodal, pair, tmp_path, line, says):
    assert says in intermodal(line, code=1)
    assert {path.name for path in tmp_path.iterdir()} == {"source.tif", "target.tif"}


def test_an_unknown_option_is_a_usage_error(intermodal):
    assert "No such option" in intermodal("register a.tif b.tif --stifness 3", code=2)
    assert "The table comes first" in intermodal("batch --itk jobs.csv", code=2)
