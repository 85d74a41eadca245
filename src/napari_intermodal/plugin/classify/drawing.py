"""The layers that show a classification."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from napari.utils import CyclicLabelColormap

from ...classification.classify import MAX_CLASSES
from ...classification.palette import class_colour
from ..specs import Specs, image_spec
from ..worker import Job
from .work import Outcome

MIXEDNESS, REGIONS = "mixedness", "regions"


def class_layers(outcome: Outcome, name_of: Callable[[int], str]) -> Specs:
    """A layer for each class's memberships, and a hidden one of the strongest class in the same colours."""
    title, over = outcome.inputs.name, outcome.inputs.channels[0].axes
    # In 3D, sparse objects vanish in an average, and dense ones merge in a maximum.
    sparse, ground = outcome.shares.iloc[0] > 0.8, _is_surrounded(outcome.labels)
    look: dict[str, Any] = {
        "contrast_limits": (0, 1),
        "blending": "additive",
        "rendering": "mip" if sparse else "average",
    }
    specs: Specs = {}
    for index, membership in enumerate(outcome.result.memberships):
        look["colormap"] = {"name": f"class {index + 1}", "colors": ["black", class_colour(index)]}
        look["visible"] = not (index == 0 and ground)
        specs[index] = image_spec(outcome.image(membership), over, f"{title}: {name_of(index)}", **look)
    # A direct colormap would freeze the window while napari compiles it.
    cyclic = CyclicLabelColormap(colors=["transparent", *map(class_colour, range(MAX_CLASSES))])
    labels = outcome.image(outcome.labels)
    specs["labels"] = image_spec(
        labels, over, f"{title} labels", kind="labels", colormap=cyclic, visible=False
    )
    return specs


def extra_layers(outcome: Outcome, wanted: Collection[str], job: Job) -> Specs:
    """The map of how mixed each voxel is, and the watershed regions. This is for a worker."""
    title, over = outcome.inputs.name, outcome.inputs.channels[0].axes
    specs: Specs = {}
    if MIXEDNESS in wanted:
        job.report("Mapping the mixed voxels", 0)
        mixed, name = outcome.image(outcome.result.mixedness()), f"{title} mixedness"
        specs[MIXEDNESS] = image_spec(mixed, over, name, colormap="magma", contrast_limits=(0, 0.5))
    if REGIONS in wanted:
        job.report("Finding the regions", 0.5)
        specs[REGIONS] = image_spec(
            outcome.image(outcome.result.watershed()), over, f"{title} regions", kind="labels"
        )
    return specs


def _is_surrounded(labels: np.ndarray) -> bool:
    """Whether the darkest class is the empty space around the specimen, which is best left black."""
    rim = np.concatenate([labels[..., [0, -1], :].ravel(), labels[..., [0, -1]].ravel()])
    return bool((rim == 1).mean() > 0.85)
