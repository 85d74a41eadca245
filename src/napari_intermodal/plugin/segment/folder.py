"""A folder of sections as one series in the viewer, which remembers the files that it came from."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from napari.layers import Layer

from ...atlas.inputs import Sections, files_in, sections_of
from ...geometry.grid import unit_ratio
from ...geometry.image import Image
from ...geometry.series import padded_stack
from ...io.images import read_image
from ...io.images.sizes import SAME_STEP
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ..files import layers_of
from ..specs import LayerData
from ..worker import Job

_FILES = "napari-intermodal sections"  # in a layer's metadata


class SectionFile(NamedTuple):
    """A file's name, and the height and width of its image."""

    name: str
    shape: tuple[int, ...]


def open_folder(folder: Path, job: Job) -> list[LayerData]:
    """The layers of a folder's images, the smaller ones padded. This is for a worker."""
    paths = files_in(folder)
    images = [read_image(paths[k]) for k in Progress(job.report).count("Opening the sections", len(paths))]
    sections_of(Sections(images, True, [path.name for path in paths]))  # refuses stacks
    first = images[0]
    for image, path in zip(images, paths, strict=True):
        spacing = image.grid.spacing * unit_ratio(image.unit, first.unit)
        alike = (image.channel_axis, image.n_channels) == (first.channel_axis, first.n_channels)
        if not (alike and np.allclose(spacing, first.spacing, rtol=SAME_STEP, atol=0)):
            raise InputError(
                f"{path.name} has other channels or another pixel size than {paths[0].name}, so they form no "
                "one layer. Move it out, or give the folder to the command 'intermodal atlas'."
            )
    files = tuple(SectionFile(path.name, x.grid.shape) for path, x in zip(paths, images, strict=True))
    look = {"metadata": {_FILES: files}, "axis_labels": ("section", "y", "x")}
    return [
        (data, own | look, "image")
        for data, own, _ in layers_of(padded_stack(images), folder.name, counts=True)
    ]


def files_of(layer: Layer) -> Sequence[SectionFile]:
    """Those that a layer's sections came from, as far as that is known."""
    if layer.ndim == 2 and layer.source.path:
        return [SectionFile(Path(layer.source.path).name, tuple(layer.data.shape[:2]))]
    return layer.metadata.get(_FILES, ())


def sections_from(image: Image, files: Sequence[SectionFile]) -> Sections:
    """An image's sections, each with the name and the size of its file."""
    images, series, _ = whole = sections_of(image)
    if len(files) != len(images) or np.greater([x.shape for x in files], images[0].grid.shape[-2:]).any():
        return whole
    cropped = [_cropped(each, file.shape) for each, file in zip(images, files, strict=True)]
    return Sections(cropped, series, [file.name for file in files])


def _cropped(image: Image, shape: tuple[int, ...]) -> Image:
    shares = dict(zip(image.spatial_axes, np.divide(shape, image.grid.shape), strict=True))
    levels = [
        level[tuple(slice(max(round(n * shares.get(axis, 1)), 1)) for axis, n in enumerate(level.shape))]
        for level in image.levels
    ]
    return image.with_data(levels)
