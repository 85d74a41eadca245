"""napari's reader and writer, which keep spacing, units, axes and channel names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari.layers import Layer

from ..geometry.image import Image
from ..geometry.series import split_channels
from ..io.images import module_name, read_image, write_image
from ..io.layout import is_colour
from ..runtime.errors import InputError
from .layers import merged, snapshot
from .outputs import is_preview
from .quirks import saving_from_dialog
from .specs import LayerData, image_spec

_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")


def get_reader(path: str | Sequence[str]) -> Callable[[str], list[LayerData]] | None:
    """Read one file at a time; stacking several is left to napari."""
    paths = [path] if isinstance(path, str) else path
    try:
        name = module_name(Path(paths[0])) if len(paths) == 1 else None
        if name == "folder" and not any(
            each.is_file() and module_name(each) for each in Path(paths[0]).iterdir()
        ):
            return None  # another plugin may read it
    except OSError:
        return None
    return read_layers if name else None


def read_layers(path: str | Sequence[str]) -> list[LayerData]:
    """A file as layers."""
    file = Path(path if isinstance(path, str) else path[0])
    image, name = read_image(file), Path(file.name.removesuffix(".gz")).stem.removesuffix(".ome")
    counts = module_name(file.expanduser()) in ("dicom", "gatan")  # doses and electrons take 32 bits
    return layers_of(image, name, counts=counts)


def layers_of(image: Image, name: str, *, counts: bool) -> list[LayerData]:
    """One layer if it is grey or in colour, else one a channel. Wide integers are ids, unless `counts`."""
    dtype = image.data.dtype
    if is_colour(image) and dtype == "uint8" and image.channel_names is None:
        return [_layer(image, name, rgb=True)]
    channels = split_channels(image)
    if len(channels) == 1:
        is_labels = dtype.kind == "b" or (dtype.kind in "iu" and dtype.itemsize >= 4 and not counts)
        return [_layer(channels[0], name, kind="labels" if is_labels else "image")]
    names = image.channel_names or [f"channel {index}" for index in range(len(channels))]
    colours = ("red", "green", "blue", "gray") if is_colour(image) and not image.channel_names else _COLOURS
    return [
        _layer(each, f"{names[n]} ({name})", colormap=colours[n % len(colours)], blending="additive")
        for n, each in enumerate(channels)
    ]


def write_layers(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Write a layer, or several as the channels of one image. Only the Save dialog replaces a file."""
    if any(kind not in ("image", "labels") for *_, kind in layers):
        raise OSError("Only Image and Labels layers can be saved with their spacing. Select those alone.")
    asked = saving_from_dialog()
    if not Path(path).suffix:  # the dialog adds no ending, and has not asked about this name
        path, asked = path + ".ome.tif", False
    if Path(path).exists() and not asked:
        raise FileExistsError(f"{path} already exists. Choose another name, or delete it first.")
    made = [Layer.create(*layer) for layer in layers]
    for preview in filter(is_preview, made):
        raise OSError(f"{preview.name!r} is only a preview. Run the whole image, and save that result.")
    try:
        image = merged([snapshot(layer) for layer in made])
        write_image(path, image, labels=layers[0][2] == "labels", overwrite=asked)
    except InputError as error:  # napari takes any ValueError to mean "no writer", and drops its message
        raise OSError(str(error)) from error
    return [path]


def _layer(image: Image, name: str, **options: Any) -> LayerData:
    spec = image_spec(image, {}, name, **options)
    properties = spec.state | spec.style
    if properties["axis_labels"] == tuple("zyx") and not image.unit and set(image.spacing) == {1}:
        properties["axis_labels"] = "z?", "y", "x"  # programs call any stack z; only a spacing bears that out
    return spec.data, properties, spec.kind
