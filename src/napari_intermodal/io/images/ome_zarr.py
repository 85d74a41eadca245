"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...geometry.image import Image
from ...runtime.errors import InputError
from ...runtime.progress import Progress
from ..layout import arranged, axes_of, in_seconds, length_in, plain_unit
from .note import NOTE, write_note
from .pyramid import fill_pyramid
from .stored import Stored, check_size, is_auxiliary, opened, pick_scene

KIND = "an OME-Zarr image"

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_LETTERS = {letter.lower(): letter for letter in _TYPES} | {"time": "T", "channel": "C"}
_UNITS = {"nm": "nanometer", "um": "micrometer", "mm": "millimeter", "cm": "centimeter", "m": "meter"}


def read(path: Path, scene: int) -> Image:
    """Open the image of a group, or of its numbered subgroups, or a field of a plate."""
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        pick_scene(path, scene, 1)
        return _plain(path, node)
    if "multiscales" not in _metadata(node):
        scenes = _scenes(node)
        if not scenes:
            raise InputError(f"{path} is a Zarr group without an image. Choose an image's folder inside it.")
        node, scene = node[scenes[pick_scene(path, scene, len(scenes))]], 0
    metadata = _metadata(node)
    multiscale = metadata["multiscales"][pick_scene(path, scene, len(metadata["multiscales"]))]
    stored = _stored(path, node, multiscale)
    stored.names = [channel.get("label") for channel in metadata.get("omero", {}).get("channels", [])]
    stored.note = json.dumps({NOTE: node.attrs[NOTE]}) if NOTE in node.attrs else None
    return stored.image(path)


def write(path: Path, image: Image, labels: bool, progress: Progress, version: str = "0.5") -> None:
    """Write a pyramid, with the axes in the order that the standard asks for."""
    axes = "".join(axis for axis in "TCZYX" if axis in axes_of(image))
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    dtype = image.data.dtype.newbyteorder("=")
    options: dict[str, Any] = {"dimension_names": list(axes.lower())}
    if version == "0.4":
        options = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}

    def create(level: int, shape: tuple[int, ...], chunks: tuple[int, ...]) -> zarr.Array:
        return group.create_array(
            str(level), shape=shape, chunks=chunks, dtype=dtype, fill_value=0, **options
        )

    data = arranged(image.data, axes_of(image), axes)
    levels = fill_pyramid(data, axes, create, labels=labels, progress=progress)
    metadata: dict[str, Any] = {"multiscales": [_multiscale(image, axes, len(levels))]}
    if image.channel_names:
        metadata["omero"] = {"channels": _channels(image.channel_names, levels[-1])}
    if version == "0.4":
        metadata["multiscales"][0]["version"] = version
    else:
        metadata = {"ome": {"version": version, **metadata}}
    group.attrs.update(metadata | json.loads(write_note(image)))


def _plain(path: Path, array: Any) -> Image:
    """An array outside OME-Zarr may still name its axes."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    axes = "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)
    if len(set(axes)) == array.ndim and {"Y", "X"} <= set(axes):
        return Stored([opened(path, array, axes, array.chunks, lazy=False)], axes).image(path)
    image = Image(opened(path, array, ("Q" * array.ndim + "YX")[2:], array.chunks, lazy=False))
    check_size(path, image.data.shape, axes_of(image))
    return image


def _scenes(group: Any) -> list[str]:
    """The paths of the images below a group."""
    metadata = _metadata(group)
    if "plate" in metadata:
        wells = [well["path"] for well in metadata["plate"]["wells"]]
        return [f"{well}/{field}" for well in wells for field in _scenes(group[well])]
    if "well" in metadata:
        return [image["path"] for image in metadata["well"]["images"]]
    numbered = sorted((name for name in group.group_keys() if name.isdecimal()), key=int)
    titles = {name: (_metadata(group[name]).get("multiscales") or [{}])[0].get("name") for name in numbered}
    return sorted(numbered, key=lambda name: is_auxiliary(titles[name]))


def _metadata(node: Any) -> Any:
    return node.attrs.get("ome", dict(node.attrs))


def _stored(path: Path, node: Any, multiscale: dict[str, Any]) -> Stored:
    arrays = [node[dataset["path"]] for dataset in multiscale["datasets"]]
    if "coordinateSystems" in multiscale:
        raise InputError(f"{path} is newer than OME-Zarr 0.5. Export it as version 0.4 or 0.5.")
    # Before 0.4 the axes were bare names, and before 0.3 always these five.
    stated = [{"name": axis} if isinstance(axis, str) else axis for axis in multiscale.get("axes", "tczyx")]
    axes = _letters(stated)
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (multiscale["datasets"][0], multiscale):
        for step in owner.get("coordinateTransformations") or []:
            factors = step.get("scale", 1.0)
            scale, shift = scale * factors, shift * factors + step.get("translation", 0.0)
    levels = [opened(path, array, axes, array.chunks, lazy=len(arrays) > 1) for array in arrays]
    values: tuple[Any, ...] = (scale, shift, [axis.get("unit") for axis in stated])
    spacing, origin, units = (dict(zip(axes, each, strict=True)) for each in values)
    interval = in_seconds(spacing.get("T"), units.get("T"))
    return Stored(levels, axes, spacing, origin, units, frame_interval=interval)


def _letters(stated: list[dict[str, Any]]) -> str:
    names = [_LETTERS.get(axis["name"].lower(), "Q") for axis in stated]
    kinds = [axis.get("type") or _TYPES.get(name) for axis, name in zip(stated, names, strict=True)]
    space = [name for name, kind in zip(names, kinds, strict=True) if kind == "space"]
    spatial = iter(space if len(set(space) & set("ZYX")) == len(space) else "ZYX"[-len(space) :])
    return "".join(
        next(spatial) if kind == "space" else {"time": "T", "channel": "C"}.get(kind or "", "Q")
        for kind in kinds
    )


def _multiscale(image: Image, axes: str, n_levels: int) -> dict[str, Any]:
    unit, ratio = _UNITS.get(plain_unit(image.unit) or ""), 1.0
    if unit is None and (microns := length_in(image.unit, "um")):
        unit, ratio = _UNITS["um"], microns
    others = len(axes) - image.grid.ndim
    spacing, origin = image.grid.spacing * ratio, np.multiply(image.origin, ratio)
    leading = [(axis == "T" and image.frame_interval) or 1.0 for axis in axes[:others]]
    units = dict.fromkeys("ZYX", unit) | {"T": "second" if image.frame_interval else None}
    datasets = []
    for level in range(n_levels):
        step = np.array([1, 2**level, 2**level][-image.grid.ndim :])
        moves = [
            {"type": "scale", "scale": leading + (spacing * step).tolist()},
            {
                "type": "translation",
                "translation": [0.0] * others + (origin + spacing * (step - 1) / 2).tolist(),
            },
        ]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    described = [
        {"name": axis.lower(), "type": _TYPES[axis]} | ({"unit": units[axis]} if units.get(axis) else {})
        for axis in axes
    ]
    return {"axes": described, "datasets": datasets}


def _channels(names: tuple[str, ...], coarsest: Any) -> list[dict[str, Any]]:
    """The standard wants a colour and a display range beside each name; one plane gives the range."""
    plane = np.asarray(coarsest[tuple(n // 2 for n in coarsest.shape[:-2])], float)
    low, high = (
        float(pick(plane, where=np.isfinite(plane), initial=i)) for i, pick in enumerate((np.min, np.max))
    )
    window = {"min": low, "max": high, "start": low, "end": high}
    return [{"label": name, "color": "FFFFFF", "window": window} for name in names]
