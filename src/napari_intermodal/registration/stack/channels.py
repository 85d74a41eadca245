"""Remove the chromatic shift and magnification between the channels of one image."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...geometry.grid import Grid, homogeneous, unit_affine
from ...geometry.image import LEAST_RGB_SIDE, Image, as_image, placed_on
from ...geometry.intake import intake
from ...geometry.series import channel_indices, split_channels, take_frame
from ...geometry.transform import Transform, identity
from ...runtime.errors import BlankError, InputError
from ...runtime.progress import Callback, Progress
from ...runtime.threads import serial_blas
from .chromatic import channel_pose
from .coverage import cropped
from .film.band import View

_PIXELS = 4.3e6  # a larger image is measured on a coarser level
_FEW_CHANNELS = 8  # a bare array's first axis holds channels if it is no longer
_UNSURE = "has little in common with the reference. Check the result, or measure on beads."
_UNMATCHED = "has too little in common with the reference, so it stays where it is. Measure on beads instead."


@dataclass(frozen=True, eq=False)
class ChannelAlignment:
    """The result of `align_channels`. ``ChannelAlignment(transforms)`` makes one from saved transforms.

    Attributes
    ----------
    transforms : list of Transform
        One a channel, with that channel as the source and the reference channel as the target.
    skipped : list of int
        The channels that could not be measured, and stay where they are.
    warnings : list of str
    channel_names : tuple of str or None
    """

    transforms: list[Transform]
    skipped: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    channel_names: tuple[str, ...] | None = None

    @property
    def shifts(self) -> np.ndarray:
        """How far each channel's centre lies from the reference's, (n_channels, ndim), in world units."""
        return np.array([x.target_to_source(x.target.centre) - x.target.centre for x in self.transforms])

    @property
    def magnifications(self) -> np.ndarray:
        """How much larger each channel is than the reference along each axis, (n_channels, ndim)."""
        return np.array([np.linalg.norm(_on_indices(x)[:-1, :-1], axis=0) for x in self.transforms])

    def warp(self, image: Any, *, fill: float = 0, crop: bool = False) -> Image:
        """Move each channel onto the reference channel, whose pixels stay as they are.

        Parameters
        ----------
        image : Image or array-like
            The measured image, or any other from the same optics: of another size, a series, a volume for
            a measured plane or a plane for a measured volume. Its origin says where it lies in the field.
            Its channels go by name if all were measured under their names, and else by order.
        fill : float
            The value where a channel does not reach.
        crop : bool
            Whether to keep only what all channels cover.
        """
        measured = self.transforms[0].target
        image = placed_on(_with_channels(image, measured.shape), measured)
        if measured.placed and not image.grid.placed and image.unit is None:
            if image.grid.shape[-2:] != measured.shape[-2:]:
                raise InputError(
                    f"The image states no pixel size, and its shape {image.grid.shape} is not the measured "
                    f"{measured.shape}. Say where it lies, with Image(array, spacing=..., origin=...)."
                )
            grid = Grid(image.grid.shape, _in_dimension(measured.affine, image.grid.ndim, 0), measured.unit)
            image = image.with_data(list(image.levels), grid)
        transforms = [_on(image.grid, self.transforms[index]) for index in self._indices(image)]
        warped = [
            each.warp_labels(channel) if _is_still(each) else each.warp(channel, fill=fill)
            for each, channel in zip(
                cropped(transforms) if crop else transforms, split_channels(image), strict=True
            )
        ]
        axis = image.channel_axis
        levels = [
            level[0] if axis is None else np.stack(level, axis)
            for level in zip(*(each.levels for each in warped), strict=True)
        ]
        return image.with_data(levels, warped[0].grid)

    def _indices(self, image: Image) -> list[int]:
        own, theirs = self.channel_names or (), image.channel_names or ()
        if theirs and all(own.count(name) == 1 for name in theirs):
            return [own.index(name) for name in theirs]
        if image.n_channels != len(self.transforms):
            raise InputError(
                f"The image has {image.n_channels} channels, but {len(self.transforms)} were measured. "
                "Give an image with the same channels, and check its channel_axis."
            )
        return list(range(image.n_channels))


def align_channels(
    image: Any, reference: int | str = 0, *, progress: Callback | None = None
) -> ChannelAlignment:
    """Measure how each channel is shifted and magnified against one of them.

    The channels must show some things in common, at best beads that shine in all. A magnification, and a turn
    as between two cameras, are fitted only where the image shows them.

    Parameters
    ----------
    image : Image or array-like
        2D or 3D, with two channels or more. A series is measured on its first frame. A bare array has its
        channels first, unless it is RGB.
    reference : int or str
        The channel that stays, by index or name.
    progress : callable, optional
        As for `register`.

    Returns
    -------
    ChannelAlignment
        A transform for each channel, and ``warp`` to apply them to this image or to another.
    """
    image, report = take_frame(_with_channels(image), 0), Progress(progress)
    if image.n_channels < 2:
        raise InputError("The image has one channel. Give one with several, and name its channel_axis.")
    if np.ndim(reference):
        raise InputError(f"The reference cannot be {reference!r}. Give one channel's index or name.")
    (still,), grid, channels = channel_indices(image, [reference]), image.grid, split_channels(image)
    names = [repr(name) for name in image.channel_names or range(image.n_channels)]
    transforms, skipped = [identity(grid, grid)] * len(channels), []
    warnings: list[str] = []
    others = [index for index in range(len(channels)) if index != still]
    with serial_blas():
        fixed, small = _view(channels[still], f"reference channel {names[still]}")
        for index, share in zip(others, report.split([1] * len(others)), strict=True):
            try:
                found = channel_pose(fixed, _view(channels[index], "channel")[0], small, share)
            except BlankError:
                found = None
            if found is None:
                skipped.append(index)
                warnings.append(f"Channel {names[index]} {_UNMATCHED}")
                continue
            pose, sure = found
            transforms[index] = Transform(grid, grid, small.affine @ pose @ small.from_world)
            warnings += [] if sure else [f"Channel {names[index]} {_UNSURE}"]
    report("Done", 1)
    return ChannelAlignment(transforms, skipped, warnings, image.channel_names)


def _with_channels(given: Any, measured: tuple[int, ...] = ()) -> Image:
    """A bare array's channels come first, unless it is RGB or has the `measured` shape in front."""
    shape = () if isinstance(given, Image) else tuple(getattr(given, "shape", ()))
    if isinstance(given, list | tuple) and len({np.shape(each) for each in given}) == 1:
        shape = np.shape(given := Image(given, channel_axis=0).data)
    if len(shape) not in (3, 4):
        return as_image(given)
    is_rgb = shape[-1] in (3, 4) and shape[0] > shape[-1] and min(shape[-3:-1]) > LEAST_RGB_SIDE
    if is_rgb or shape[:-1] == measured:
        return Image(given, channel_axis=-1)
    if shape[0] > _FEW_CHANNELS and shape[1:] != measured:
        raise InputError(
            f"The channels of an array of shape {shape} are unclear. Give Image(array, channel_axis=...)."
        )
    return Image(given, channel_axis=0)


def _view(channel: Image, name: str) -> tuple[View, Grid]:
    pixels = intake(channel, name=name, max_pixels=_PIXELS)
    return View(pixels.values[0], pixels.valid.astype(np.float32)), pixels.grid


def _on_indices(transform: Transform) -> np.ndarray:
    return transform.source.from_world @ transform.matrix @ transform.target.affine


def _is_still(transform: Transform) -> bool:
    return np.allclose(transform.matrix, np.eye(len(transform.matrix)), rtol=0, atol=1e-12)


def _on(grid: Grid, transform: Transform) -> Transform:
    """The same map of the world, for an image on another grid."""
    measured = transform.target
    to_measured = unit_affine(grid.unit, measured.unit, grid.ndim)
    matrix = _in_dimension(transform.matrix, grid.ndim, measured.centre[0])
    return Transform(grid, grid, np.linalg.solve(to_measured, matrix @ to_measured))


def _in_dimension(matrix: np.ndarray, ndim: int, depth: float) -> np.ndarray:
    """A plane's map for every plane of a volume, or a volume's map within its plane at `depth`."""
    if len(matrix) > ndim + 1:
        return homogeneous(matrix[1:-1, 1:-1], matrix[1:-1, -1] + depth * matrix[1:-1, 0])
    whole = np.eye(ndim + 1)
    whole[-len(matrix) :, -len(matrix) :] = matrix
    return whole
