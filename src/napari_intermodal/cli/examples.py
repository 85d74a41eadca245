"""Open a file of painted examples, and lay it on its image."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..classification.settings import MAX_CLASSES
from ..geometry.image import Image
from ..io.images import read_image
from ..runtime.errors import InputError
from .masks import lies_elsewhere


def open_examples(path: Path | None, image: Image) -> np.ndarray | None:
    """The labels in a file. In a colour picture, each colour is a label, and the ground is unpainted."""
    if path is None:
        return None
    examples = read_image(path)
    if examples.grid.shape == image.grid.shape and lies_elsewhere(examples.grid, image.grid):
        raise InputError(f"The examples {path} lie elsewhere than their image. Paint them on its own grid.")
    data = np.asarray(examples.data)
    if examples.channel_axis is None:
        return data
    planes = np.moveaxis(data, examples.channel_axis, -1)
    return planes[..., 0] if examples.n_channels == 1 else _labels_of_colours(planes, path)


def _labels_of_colours(pixels: np.ndarray, path: Path) -> np.ndarray:
    """Number the colours by their red, then green, then blue. The ground is transparent, black or white."""
    if pixels.shape[-1] in (2, 4) and not pixels[..., -1].all():
        painted, pixels = pixels[..., -1] != 0, pixels[..., :-1]
    else:
        pixels = pixels[..., :-1] if pixels.shape[-1] in (2, 4) else pixels
        white = (pixels == pixels.max()).all(-1)
        painted = ~white if white.mean() > 0.5 else pixels.any(-1)
    colours, found = np.unique(pixels[painted], axis=0, return_inverse=True)
    if len(colours) > MAX_CLASSES:
        raise InputError(
            f"The examples {path} have {len(colours)} colours. Paint each class in one colour with a hard "
            "brush, on an empty layer, and save that as PNG or TIFF."
        )
    labels = np.zeros(painted.shape, np.uint8)
    labels[painted] = found.ravel() + 1
    return labels
