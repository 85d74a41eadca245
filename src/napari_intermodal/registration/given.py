"""What a run was given, in a form that is small enough to keep with its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..geometry.image import Image, on_grid
from ..geometry.pixels import Pixels
from .settings import AffineSettings

_THUMBNAIL_SIDE = {2: 64, 3: 24}  # pixels: enough to tell neighbouring sections apart
_SAME = 0.99  # the correlation of two thumbnails of one image, even if it was compressed in between


@dataclass(frozen=True, eq=False)
class Given:
    """The inputs of a run. Masks and thumbnails are the source's and the target's.

    Attributes
    ----------
    settings : AffineSettings or None
        As they were asked for, with the automatic ones still open.
    landmarks : pair of (n, ndim) ndarray, or None
    masks : pair of Image or None
        At the size that the images were registered in.
    thumbnails : tuple of ndarray
        By which the images are known again.
    notes : dict
        What a front end needs to go on with the work; plain JSON.
    """

    settings: AffineSettings | None = None
    landmarks: tuple[np.ndarray, np.ndarray] | None = None
    masks: tuple[Image | None, ...] = (None, None)
    thumbnails: tuple[np.ndarray, ...] = ()
    notes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, both: Sequence[Pixels], masks: Sequence[Any]) -> Given:
        """From the images as the entry check gave them, and the masks that it was given."""
        used = zip(both, masks, strict=True)
        kept = tuple(None if mask is None else on_grid(x.valid.copy(), x.grid) for x, mask in used)
        return cls(masks=kept, thumbnails=tuple(map(thumbnail, both)))


def thumbnail(pixels: Pixels) -> np.ndarray:
    """A tiny grey copy that does not depend on the spacing; NaN where no pixel counts."""
    small = pixels.resized(np.minimum(pixels.grid.shape, _THUMBNAIL_SIDE[pixels.grid.ndim]).tolist())
    grey = np.tensordot(small.gain / np.abs(small.gain).sum(), small.values, 1)
    return np.where(small.valid, grey, np.nan).astype(np.float32)


def look_alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two thumbnails show the same image, where both show anything."""
    if one.shape != other.shape or not (both := np.isfinite(one + other)).any():
        return False
    one, other = (x[both].astype(float) - x[both].mean() for x in (one, other))
    return bool(one @ other >= _SAME * np.linalg.norm(one) * np.linalg.norm(other))
