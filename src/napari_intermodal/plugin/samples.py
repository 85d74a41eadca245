"""The entries of File > Open Sample."""

from __future__ import annotations

from ..samples import pairs, tissues
from .layers import LayerData


def section() -> list[LayerData]:
    """A stained section, under a fluorescence-like image of it that is turned and bent."""
    source, target, _ = pairs.stained_section()
    return [
        (target.data, {"name": "stained section"}, "image"),
        (source.data, {"name": "fluorescence", "opacity": 0.7}, "image"),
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
    image, fractions = tissues.tissues()
    place = {"scale": image.spacing, "units": image.unit, "axis_labels": ("z", "y", "x")}
    hidden = place | {"visible": False, "blending": "additive", "contrast_limits": (0, 1)}
    truths = zip(tissues.NAMES, fractions.data, strict=True)
    return [
        (image.data, {"name": "scan"} | place, "image"),
        *((data, {"name": f"true {name}"} | hidden, "image") for name, data in truths),
    ]
