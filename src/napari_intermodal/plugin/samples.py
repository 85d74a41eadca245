"""The entries of File > Open Sample."""

from __future__ import annotations

from ..atlas.reference.plane import Plane
from ..samples import pairs, tissues
from ..samples.atlas import brain_section, toy_atlas
from .segment.drawing import legend
from .specs import LayerData


def section() -> list[LayerData]:
    """A stained section, under a fluorescence-like image of it that is turned and bent."""
    source, target, _ = pairs.stained_section()
    return [
        (target.data, {"name": "stained section", "contrast_limits": (40, 420)}, "image"),
        (source.data, {"name": "fluorescence", "blending": "additive"}, "image"),
    ]


def ellipses() -> list[LayerData]:
    """The turbo HMM paper's cells, in two modalities."""
    source, target, _ = pairs.ellipses()
    look = {"blending": "additive", "contrast_limits": (0, 1)}
    return [
        (target.data, {"name": "target cells", "colormap": "green"} | look, "image"),
        (source.data, {"name": "source cells", "colormap": "magenta"} | look, "image"),
    ]


def scan() -> list[LayerData]:
    """A scan of three tissues, over its true fractions, which are hidden."""
    image, fractions = tissues.tissue_scan()
    place = {"scale": image.spacing, "units": image.unit, "axis_labels": ("z", "y", "x")}
    hidden = place | {"visible": False, "blending": "additive", "contrast_limits": (0, 1)}
    truths = zip(tissues.NAMES, fractions.data, strict=True)
    return [
        (image.data, {"name": "scan"} | place, "image"),
        *((data, {"name": f"true {name}"} | hidden, "image") for name, data in truths),
    ]


def atlas() -> list[LayerData]:
    """A stained section with its cells, and a 3D atlas, which is hidden."""
    toy = toy_atlas()
    made = brain_section(toy, Plane(6600, (4, -6)), angle=12, seed=3)
    flat = {"scale": (26, 26), "units": "um"}
    deep = {"scale": toy.labels.spacing, "units": "um", "axis_labels": ("z", "y", "x"), "visible": False}
    named = legend(toy.ontology, toy.ontology) | {"metadata": {"ontology": toy.ontology}}
    return [
        (made.image.data, {"name": "brain section"} | flat, "image"),
        (toy.reference.data, {"name": "atlas reference"} | deep, "image"),
        (toy.labels.data, {"name": "atlas labels"} | deep | named, "labels"),
        (made.cells, {"name": "cells", "size": 3, "face_color": "black", "border_width": 0} | flat, "points"),
    ]
