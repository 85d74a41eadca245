"""Ways around napari's own behaviour. Only they use its private names, and each does without them."""

from __future__ import annotations

import traceback
from contextlib import suppress
from typing import Any
from weakref import WeakSet, ref

import numpy as np
from napari import Viewer
from napari.layers import Layer

_GUARDED: WeakSet[Viewer] = WeakSet()


def unproxied(viewer: Viewer) -> Viewer:
    """The viewer itself. napari hands plugins a proxy, whose layers are never identical to one another."""
    return getattr(viewer, "__wrapped__", viewer)


def guard_removals(viewer: Viewer) -> None:
    """Make the canvas's OpenGL context current before any layer is removed.

    napari 0.9 then flushes its drawing commands into whichever context is current. If that is the one that
    Qt composes the window in, the next draw can crash the process.
    """
    weak = ref(viewer)

    def make_current(event: object) -> None:
        with suppress(AttributeError, RuntimeError):  # another napari, or a window that is closing
            weak().window._qt_viewer.canvas.native.makeCurrent()  # type: ignore[union-attr]

    if viewer not in _GUARDED:
        _GUARDED.add(viewer)
        viewer.layers.events.removing.connect(make_current)


def camera_of(viewer: Viewer) -> Any:
    """The viewer's camera, which moved in napari 0.9."""
    return getattr(viewer, "scene", viewer).camera


def caption_of(viewer: Viewer) -> Any:
    """The text overlay of the canvas, which moved in napari 0.9."""
    return viewer.canvas.overlays.text if hasattr(viewer, "canvas") else viewer.text_overlay


def canvas_size(viewer: Viewer) -> np.ndarray:
    """The height and width of the canvas, in screen pixels."""
    size = viewer.canvas.size if hasattr(viewer, "canvas") else getattr(viewer, "_canvas_size", (600, 800))
    return np.maximum(size, 1)


def focus_canvas(viewer: Viewer) -> None:
    """Send the keys to the canvas, as a click on it would."""
    with suppress(AttributeError, RuntimeError):
        viewer.window._qt_viewer.canvas.native.setFocus()


def was_dragged(layer: Layer) -> bool:
    """Whether a layer was moved after it was made, as napari's transform tool does; no if that is unknown."""
    first = getattr(getattr(layer, "_initial_affine", None), "affine_matrix", None)
    return first is not None and not np.array_equal(layer.affine.affine_matrix, first)


def saving_from_dialog() -> bool:
    """Whether napari's Save dialog, which asks before it replaces a file, led here. No writer is told."""
    return any(frame.f_code.co_name == "_save_layers_dialog" for frame, _ in traceback.walk_stack(None))
