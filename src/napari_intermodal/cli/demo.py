"""``intermodal demo``: the sample pair, in napari or on the terminal."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ..runtime.errors import InputError
from .commands import Overwrite, results_folder
from .terminal import warn

_FOLDER = "intermodal-demo"
_FILES = ("source.tif", "target.tif", "registered.tif", "before-and-after.png", "transform.npz")
_NAPARI_FOLDERS = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}  # it fails without either


def demo(
    window: Annotated[bool, typer.Option(help="Open napari, if there is a display.")] = True,
    out: Annotated[
        Path | None, typer.Option(help=f"For the results; by default a new {_FOLDER}.", metavar="FOLDER")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Open napari on a sample pair.

    Without a display, or with --out, register it and write the results.
    """
    if window and out is None and _can_open_a_window():
        _open_window()
        return
    folder = results_folder(out, _FOLDER, overwrite)
    if not overwrite and any((folder / name).exists() for name in _FILES):
        raise InputError(f"{folder} holds earlier results. Choose another folder, or add --overwrite.")
    _register_into(folder, overwrite)


def _can_open_a_window() -> bool:
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        typer.echo("There is no display, so the demo runs here.")
        return False
    if not any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        typer.echo(
            'Qt is missing, so the demo runs here. For the window: pip install "napari-intermodal[gui]"'
        )
        return False
    if sys.platform == "linux":
        for variable, default in _NAPARI_FOLDERS.items():
            if not _can_write(folder := Path(os.environ.get(variable) or default).expanduser()):
                typer.echo(
                    f"napari cannot write to {folder}, so the demo runs here. Set {variable} for the window."
                )
                return False
    return True


def _can_write(folder: Path) -> bool:
    nearest = next(filter(os.path.exists, (folder, *folder.parents)))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _open_window() -> None:
    import napari

    viewer = napari.Viewer()
    viewer.window.add_plugin_dock_widget("napari-intermodal", "Register")
    viewer.open_sample("napari-intermodal", "section")
    napari.run()


def _register_into(folder: Path, overwrite: bool) -> None:
    import numpy as np
    from rich.console import Console

    from ..geometry.intake import intake
    from ..geometry.transform import identity
    from ..io.images import write_image
    from ..registration.register import register
    from ..registration.verdict.overlay import magenta_green
    from ..samples.pairs import stained_section

    typer.echo("Registering a fluorescence image onto a stained section. A first run also compiles.")
    with Console(stderr=True).status("Starting") as status:
        source, target, _ = pair = stained_section()
        found = register(source, target, progress=lambda step, done: status.update(f"{step} {done:.0%}"))
    both = identity(source.grid, target.grid), found.transform
    picture = np.hstack([magenta_green(each, intake(source), intake(target)).data for each in both])
    for name, image in zip(_FILES, (source, target, found.transform.warp(source), picture), strict=False):
        write_image(folder / name, image, overwrite=overwrite)
    found.transform.save(folder / _FILES[-1], overwrite=overwrite)
    typer.echo("Mean error: {:.2f} pixels before, {:.2f} after.".format(*map(pair.error, both)))
    for warning in found.warnings:
        warn(warning)
    typer.echo(f"The results are in {folder}; look at before-and-after.png.")
