"""The layers that show a segmentation."""

from __future__ import annotations

import colorsys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from napari.utils import DirectLabelColormap

from ...atlas.reference.ontology import Ontology
from ...geometry.image import Image
from ..layers import SPACE
from ..specs import LayerSpec, Specs, aligned_axes, image_spec, placement, with_state
from .work import Outcome

LABELS = "labels"
_HIGHLIGHT = "#ffe600"


def colour_of(id_: int, ontology: Ontology) -> str:
    """A region's colour in the atlas, or else one that follows from its id."""
    rgb = colorsys.hsv_to_rgb(id_ * 0.6180339887 % 1, 0.7, 0.95)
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


def result_layers(outcome: Outcome) -> Specs:
    """The warped reference, which is hidden, and the regions; a mere guess says so in its name."""
    title, over = outcome.inputs.name, outcome.inputs.channels[0].axes
    name = f"{title} regions" + ("" if outcome.result.matched else " (no match)")
    labels = image_spec(outcome.labels, over, name, kind="labels", opacity=0.8)
    return {
        "reference": image_spec(outcome.reference, over, f"{title} atlas reference", visible=False),
        LABELS: with_state(
            labels, **legend(outcome.ids, outcome.atlas.ontology), visible=outcome.result.matched
        ),
    }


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
        "size": max(grid.shape) / 120,
        "visible": False,
    }
    return {
        "points": LayerSpec("points", data, {"name": f"{name} in the atlas"} | placement(grid, axes), look)
    }


def _colormap(colours: dict[int, str]) -> DirectLabelColormap:
    return DirectLabelColormap(color_dict={None: "transparent", 0: "transparent"} | colours)
