"""The layers that show a segmentation."""

from __future__ import annotations

import colorsys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Layer
from napari.utils import DirectLabelColormap
from napari.utils.colormaps.standardize_color import transform_color
from skimage.measure import find_contours

from ...atlas.reference.ontology import Ontology
from ...geometry.grid import is_length
from ...geometry.image import Image
from ...geometry.series import split_channels
from ..layers import SPACE
from ..specs import LayerSpec, Specs, aligned_axes, image_spec, on_every_channel, placement, with_state
from .work import Outcome

LABELS = "labels"
_HIGHLIGHT, _TISSUE = "#ffe600", "#ff00c8"
_LUMA = np.array([0.299, 0.587, 0.114])  # of red, green and blue, by ITU-R BT.601
_MID_GREY = 0.45  # the luma against which black and white stand out alike
_DARK, _LIGHT = 0.35, 0.7  # the most luma of an outline on bright tissue, and the least on dark
_APART = 0.38  # the least luma between an outline and tissue of a middle tone
_SCREEN = 700  # pixels that a whole section takes on a laptop; a thinner line than one of them breaks up
_GOLDEN = 0.6180339887  # of the circle of hues; neighbouring ids get hues far apart
_POINTS_ACROSS = 120  # a section's side over a cell's dot, which then shows on a whole section
WHITE_POINT = 0.998  # the quantile of a plate that is shown as white; a few bright voxels would dim it


def colour_of(id_: int, ontology: Ontology) -> str:
    """A region's colour in the atlas, or else one that follows from its id."""
    rgb = colorsys.hsv_to_rgb(id_ * _GOLDEN % 1, 0.7, 0.95)
    return ontology.describe(id_).colour or "#" + bytes(round(255 * value) for value in rgb).hex()


def legend(ids: Iterable[int], ontology: Ontology) -> dict[str, Any]:
    """The colours of a Labels layer, and the names that napari shows for the region under the cursor."""
    regions = [ontology.describe(id_) for id_ in ids]
    names = pd.DataFrame(
        {
            "index": [r.id for r in regions],
            "name": [r.name for r in regions],
            "acronym": [r.acronym for r in regions],
        }
    )
    return {"colormap": _colormap({r.id: colour_of(r.id, ontology) for r in regions}), "features": names}


def regions_look(outcome: Outcome, filled: bool) -> dict[str, Any]:
    """Filled in the atlas's colours; or outlined in them, made dark on bright tissue and light on dark."""
    colours = {id_: colour_of(id_, outcome.atlas.ontology) for id_ in outcome.ids}
    if filled:
        return {"colormap": _colormap(colours), "contour": 0, "opacity": 0.5}
    tissue = _tissue_luma(outcome)
    side = _SCREEN if outcome.labels.levels[1:] else max(outcome.labels.grid.shape[-2:])
    colormap = _colormap({id_: _standing_out(colour, tissue) for id_, colour in colours.items()})
    return {"colormap": colormap, "contour": max(round(side / _SCREEN / 2), 1), "opacity": 1.0}


def result_layers(outcome: Outcome) -> Specs:
    """The warped reference, which is hidden, the tissue's outline, and the regions.

    A mere guess says so in its name, and is hidden until the user asks for it.
    """
    title, over = outcome.inputs.name, outcome.inputs.channels[0].axes
    name = f"{title} regions" + ("" if outcome.result.matched else " (no match)")
    labels = image_spec(outcome.labels, over, name, kind="labels", opacity=0.8)
    visible = outcome.first is not None or any(section.matched for section in outcome.sections)
    return {
        "reference": image_spec(outcome.reference, over, f"{title} atlas reference", visible=False),
        LABELS: with_state(labels, **legend(outcome.ids, outcome.atlas.ontology), visible=visible),
    } | ({"tissue": _tissue_layer(outcome)} if outcome.labels.grid.ndim == 2 else {})


def atlas_layers(outcome: Outcome) -> list[Layer]:
    """The atlas's plates and their borders, hidden. A series' slider steps through them one by one."""
    view, over = outcome.view, list(outcome.inputs.channels[0].axes.values())
    reference, ids = view.arranged(split_channels(view.atlas.reference)[0]), view.arranged(view.atlas.labels)
    specs = image_spec(reference, {}, "atlas plates"), image_spec(ids, {}, "atlas borders", kind="labels")
    place = {key: list(specs[0].state[key]) for key in ("scale", "translate", "units")}
    if not is_length(outcome.labels.unit):  # or napari would warn of mixed units
        place["units"] = ["pixel"] * reference.grid.ndim
    if not view.flat and len(over) > 2:
        place["scale"][0], place["translate"][0], place["units"][0] = over[-3][2:]
    plates, borders = (Layer.create(x.data, x.state | place | {"visible": False}, x.kind) for x in specs)
    middle = np.nan_to_num(
        np.asarray(reference.data if view.flat else reference.data[len(reference.data) // 2])
    )
    if (high := np.quantile(middle, WHITE_POINT)) > middle.min():
        plates.contrast_limits = middle.min(), high
    borders.colormap = DirectLabelColormap(color_dict={None: _HIGHLIGHT, 0: "transparent"})
    borders.contour, borders.opacity = 1, 0.2
    return [plates, borders]


def highlight_layer(outcome: Outcome, id_: int, labels: Image) -> Specs:
    """A region of these `labels`, with all that lies below it in the ontology."""
    within = [each for each in outcome.ids if id_ in outcome.atlas.ontology.lineage(each)]
    over, name = outcome.inputs.channels[0].axes, f"{outcome.inputs.name} highlight"
    spec = image_spec(labels, over, name, kind="labels", opacity=0.5)
    return {"highlight": with_state(spec, colormap=_colormap(dict.fromkeys(within, _HIGHLIGHT)))}


def points_layer(outcome: Outcome, name: str, points: np.ndarray, located: pd.DataFrame) -> Specs:
    """A hidden copy of the points, in their regions' colours and with `located` as their features."""
    grid, series = outcome.labels.grid, points.shape[1] > outcome.labels.grid.ndim
    own = "T" * series + SPACE[-grid.ndim :]
    axes = aligned_axes(own, outcome.inputs.channels[0].axes)
    columns = dict(zip(own, np.c_[points[:, :series], grid.to_index(points[:, series:])].T, strict=True))
    data = np.transpose([columns.get(letter, np.zeros(len(points))) for letter in axes])
    colours = [colour_of(id_, outcome.atlas.ontology) if id_ else "#808080" for id_ in located["id"].tolist()]
    look = {
        "features": located,
        "face_color": colours or "white",
        "size": max(grid.shape) / _POINTS_ACROSS,
        "visible": False,
    }
    return {
        "points": LayerSpec("points", data, {"name": f"{name} in the atlas"} | placement(grid, axes), look)
    }


def _tissue_layer(outcome: Outcome) -> LayerSpec:
    """A dashed line around what was taken for tissue."""
    grid, series = outcome.labels.grid, outcome.inputs.is_series
    axes = aligned_axes("T" * series + "YX", outcome.inputs.channels[0].axes)
    lines = [np.empty((0, 2, len(axes)))]
    for k, tissue in enumerate(section.outline for section in outcome.sections):
        assert tissue is not None
        for contour in find_contours(np.pad(tissue.data, 1).astype(float), 0.5):
            points = grid.to_index(tissue.grid.to_world((contour[:-1] + contour[1:]) / 2 - 1))
            steps = np.stack([points, np.roll(points, -1, 0) - points], 1)
            own = on_every_channel(steps[np.arange(len(steps)) % 5 < 3], axes)
            lines.append(own[own[:, 0, list(axes).index("T")] == k] if series else own)
    state = {"name": f"{outcome.inputs.name} tissue", "edge_width": 2 * max(grid.shape) / _SCREEN}
    look = {"vector_style": "line", "edge_color": _TISSUE, "opacity": 0.9, "blending": "translucent_no_depth"}
    return LayerSpec("vectors", np.concatenate(lines), state | placement(grid, axes), look)


def _tissue_luma(outcome: Outcome) -> float:
    """How bright the regions are on screen, from 0 to 1."""
    table, channels = outcome.result.regions, outcome.inputs.channels
    if table.empty:
        return 0.0
    sizes = table["area" if "area" in table else "volume"]
    means = np.average(table.filter(regex="^mean").fillna(0), 0, sizes).reshape(len(channels), -1)
    colour = np.zeros(3)
    for own, style in zip(means, (each.style for each in channels), strict=True):
        levels = np.interp(own, style["contrast_limits"], (0, 1)) ** style["gamma"]
        colour += levels[:3] if style["rgb"] else style["colormap"].map(levels)[:, :3].mean(0)
    return float(colour.clip(0, 1) @ _LUMA)


def _standing_out(colour: str, tissue: float) -> np.ndarray:
    """A vivid colour of the same hue, mixed with as much black or white as it needs. Grey stays grey."""
    hue, saturation, _ = colorsys.rgb_to_hsv(*transform_color(colour)[0, :3])
    rgb = np.array(colorsys.hsv_to_rgb(hue, float(saturation > 0), 1))
    luma = rgb @ _LUMA
    dark, light = min(_DARK, tissue - _APART), max(_LIGHT, tissue + _APART)
    if tissue > _MID_GREY:
        return np.r_[rgb * dark / max(luma, dark), 1]
    return np.r_[1 - (1 - rgb) * (1 - light) / (1 - min(luma, light)), 1]


def _colormap(colours: dict[int, Any]) -> DirectLabelColormap:
    return DirectLabelColormap(color_dict={None: "transparent", 0: "transparent"} | colours)
