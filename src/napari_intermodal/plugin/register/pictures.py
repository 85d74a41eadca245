"""The views to judge a registration by. Each gives its layers, and a sentence on how to read them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from skimage.draw import ellipse_perimeter

from ...geometry.grid import Grid
from ...geometry.image import Image, on_grid
from ...geometry.pixels import Pixels
from ...geometry.transform import Transform, identity, sampling_points
from ...registration.patches.driver import PatchLevel
from ...registration.verdict.overlay import THINNING, magenta_green, structure
from ...runtime.errors import InputError
from ..layers import Axes
from ..specs import LayerSpec, image_spec, with_state
from ..wording import unit_of

Picture = tuple[list[LayerSpec], str]

_SQUARES, _GRID_LINES = 8, 20  # across the image
_GRID_SIDE, _GRID_PIXELS = 1200, 1 << 23  # lines are drawn on such a side to be thin, but on no more pixels
_LINE_REACH = 1.3  # pixels from a grid line's middle to where it has faded out
_DIMMED = 1.5  # the ground's upper contrast limit, so that marks stand out on it
# Percentiles for contrast limits, which a few extremes must not set
_JACOBIAN_TOP, _UNCERTAINTY_TOP, _COLOUR_TAILS = 99, 98, (0.1, 99.9)
_MOST_SHRINKAGE = 4  # against the median; a smaller Jacobian, as at a fold, does not widen the scale
_LEAST_REACH = 0.02  # of the Jacobian's logarithm, or an affine map would have an empty scale
_DIVERGING = {"name": "blue-white-orange", "colors": ["#0b5cad", "#f7f7f7", "#d95f02"]}
_CLEAR = 0.02  # of the colour scale, below 0, where NaN is drawn clear
# White at even odds, and clear below 0
_AGREEMENT = {
    "name": "clear-orange-white-blue",
    "colors": ["#d95f0200", "#d95f02ff", "#f7f7f7ff", "#0b5cadff"],
    "controls": [0, _CLEAR / 2, 0.5, 1],
}


@dataclass(frozen=True, eq=False)
class Scene:
    """A pair at the size that it is drawn in; the transform ends on the target's grid of that size."""

    source: Pixels
    target: Pixels
    transform: Transform
    uncertainty: Image | None
    over: Axes
    in_colour: bool
    patches: PatchLevel | None = None
    agreement: Image | None = None

    @property
    def grid(self) -> Grid:
        """The target's."""
        return self.target.grid

    def layer(
        self, data: np.ndarray, name: str, limits: tuple[float, float] = (0, 1), **style: Any
    ) -> LayerSpec:
        """An array that spans the target, as a layer."""
        rgb = data.ndim > self.grid.ndim
        image = on_grid(
            data, self.grid.resized(data.shape[: self.grid.ndim]), channel_axis=-1 if rgb else None
        )
        spec = image_spec(image, self.over, name, rgb=rgb, **{"blending": "translucent_no_depth"} | style)
        return with_state(spec, contrast_limits=limits)

    def ground(self) -> LayerSpec:
        """The target in grey, to draw on."""
        return self.layer(structure(self.target).data, "target in grey", (0, _DIMMED))


def overlay(scene: Scene) -> Picture:
    """The source in magenta, the target in green."""
    colours = magenta_green(scene.transform, scene.source, scene.target).data
    legend = "The source is magenta and the target green. Where both show a structure, it is white."
    return [scene.layer(colours, "magenta and green", (0, 255))], legend


def checkerboard(scene: Scene) -> Picture:
    """Squares of the source and the target in turn."""
    source, target = ((_colours if scene.in_colour else structure)(x) for x in (scene.source, scene.target))
    side = scene.grid.extent.max() / _SQUARES
    indices = zip(np.indices(scene.grid.shape, sparse=True), scene.grid.spacing, strict=True)
    odd = np.asarray(sum(index * step // side for index, step in indices)) % 2 == 1
    moved = scene.transform.warp(source, fill=np.nan).data
    board = np.where((odd[..., None] if scene.in_colour else odd) & ~np.isnan(moved), moved, target.data)
    return [scene.layer(board, "checkerboard")], "Structures should run on across the edges of the squares."


def deformed_grid(scene: Scene) -> Picture:
    """Straight lines on the source, as they come to lie on the target."""
    grid, source = _for_thin_lines(scene.grid), scene.transform.source
    at = sampling_points(scene.transform, grid, source.from_world)
    inside = np.all([(i >= -0.5) & (i <= n - 0.5) for i, n in zip(at, source.shape, strict=True)], axis=0)
    pitch, lines = source.extent[-2:].max() / _GRID_LINES, np.zeros(grid.shape, np.float32)
    for phase in at[-2:] * source.spacing[-2:].reshape(2, *[1] * grid.ndim) / pitch:
        slope = np.hypot(*np.gradient(phase, axis=(-2, -1)))
        lines = np.maximum(lines, (_LINE_REACH - np.abs(phase - np.rint(phase)) / (slope + 1e-9)).clip(0, 1))
    drawn = scene.layer((lines * inside).astype(np.float32), "deformed grid", **_ink("#ffd21f"))
    return [scene.ground(), drawn], "These lines were a square grid on the source."


def jacobian(scene: Scene) -> Picture:
    """The Jacobian determinant: how much of the source went into each piece of the target, and the folds."""
    transform = scene.transform
    values = transform.jacobian().data * np.sign(np.linalg.det(transform.matrix))
    middle = max(float(np.median(values)), 1e-9)
    departures = np.abs(np.log(values.clip(middle / _MOST_SHRINKAGE) / middle))
    reach = float(np.exp(np.percentile(departures, _JACOBIAN_TOP) + _LEAST_REACH))
    low, high = middle / reach, middle * reach
    shown = scene.layer(values, "Jacobian", (low, high), colormap=_DIVERGING, opacity=0.8)
    shown = _with_unit(shown, "× " + ("area" if scene.grid.ndim == 2 else "volume"))
    shown = with_state(shown, gamma=np.log(2) / np.log(1 + reach))  # keeps the median white
    legend = "The size that each piece had in the source: blue was stretched, and orange squeezed."
    if not (folds := values <= 0).any():
        return [scene.ground(), shown], f"{legend} There are no folds."
    marked = scene.layer(folds.astype(np.float32), "folds", **_ink("#ff00ff"))
    return [scene.ground(), shown, marked], f"{legend} Folds are magenta."


def uncertainty(scene: Scene) -> Picture:
    """The distance that the error stays under."""
    if scene.uncertainty is None:
        raise InputError("This result has no uncertainty. Register one pair with a deformable method.")
    values = np.asarray(identity(scene.uncertainty.grid, scene.grid).warp(scene.uncertainty).data)
    top = max(float(np.nanpercentile(values, _UNCERTAINTY_TOP)), 1e-12)
    shown = scene.layer(values, "uncertainty", (0, top), colormap="inferno", opacity=0.75)
    return [
        scene.ground(),
        _with_unit(shown, unit_of(scene.grid)),
    ], "Nine errors in ten are smaller than this."


def agreement(scene: Scene) -> Picture:
    """Where the images confirm the result, and where they do not."""
    if scene.agreement is None:
        raise InputError("This result has no agreement. Register one pair.")
    values = np.asarray(identity(scene.agreement.grid, scene.grid).warp(scene.agreement).data)
    # The lowest colour is clear, which is also how napari draws NaN.
    shown = scene.layer(values, "agreement", (-_CLEAR, 1), colormap=_AGREEMENT, opacity=0.6)
    legend = "Blue is confirmed by both images, white is open, and orange is not confirmed."
    return [scene.ground(), _with_unit(shown, "%")], legend


def patches(scene: Scene) -> Picture:
    """A level's map of Moran's I, and its patches, kept and rejected."""
    if (level := scene.patches) is None:
        raise InputError("This result has no patches. Register one pair with the method 'patches'.")
    moran = np.asarray(identity(level.moran.grid, scene.grid).warp(level.moran).data)
    grid, top = _for_thin_lines(scene.grid), max(float(moran.max()), 1e-6)
    kept, rejected = (_circles(grid, level.centres[x], level.radii[x]) for x in (level.kept, ~level.kept))
    layers = [
        scene.layer(moran, "Moran's I", (0, 2 * top)),
        scene.layer(rejected, "rejected patches", **_ink("#d95f02")),
        scene.layer(kept, "kept patches", **_ink("#56e0ff")),
    ]
    counts = f"{level.kept.sum()} patches were kept (blue) and {(~level.kept).sum()} rejected (orange)."
    return layers, f"Moran's I is bright where the target has structure. {counts}"


VIEWS: dict[str, Callable[[Scene], Picture]] = {
    "Overlay": overlay,
    "Checkerboard": checkerboard,
    "Grid": deformed_grid,
    "Jacobian": jacobian,
    "Uncertainty": uncertainty,
    "Agreement": agreement,
    "Patches": patches,
}


def _with_unit(spec: LayerSpec, unit: str) -> LayerSpec:
    """A map that gets a colour bar."""
    return with_state(spec, metadata={"unit": unit})


def _for_thin_lines(grid: Grid) -> Grid:
    zoom = max(min(_GRID_SIDE / max(grid.shape[-2:]), (_GRID_PIXELS / grid.size) ** 0.5), 1)
    return grid.resized([*grid.shape[:-2], *(round(n * zoom) for n in grid.shape[-2:])])


def _circles(grid: Grid, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    drawn = np.zeros(grid.shape, np.float32)
    in_pixels = np.rint(np.c_[grid.to_index(centres), radii[:, None] / grid.spacing]).astype(int)
    for y, x, down, across in in_pixels:
        drawn[ellipse_perimeter(y, x, down, across, shape=grid.shape)] = 1
    return maximum_filter(drawn, 2)  # a thinner line breaks up on the screen


def _colours(pixels: Pixels) -> Image:
    """Red, green and blue on one scale, since a scale for each would change the hues."""
    rgb = (np.moveaxis(pixels.values, 0, -1) * pixels.gain + pixels.offset)[..., :3].astype(np.float32)
    low, high = np.percentile(rgb.reshape(-1, 3)[::THINNING], _COLOUR_TAILS).tolist()
    return on_grid(((rgb - low) / (high - low or 1)).clip(0, 1), pixels.grid, channel_axis=-1)


def _ink(colour: str) -> dict[str, Any]:
    return {"colormap": {"name": f"ink {colour}", "colors": [f"{colour}00", f"{colour}ff"]}}
