"""An image as the classifiers see it: values of about 0 to 1 on a lattice."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geometry.grid import Grid
from ..geometry.image import Image
from ..geometry.intake import intake
from ..geometry.sampling import draw_indices
from ..runtime.progress import Progress
from .lattice import Lattice, lay_out

_N_SAMPLES = 30_000  # voxels that stand for the image; its percentile 0.1 then rests on 30 of them


@dataclass(frozen=True, eq=False)
class Scale:
    """Each channel's own intensities are ``offset + gain * values``."""

    offset: np.ndarray
    gain: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The intensities of (n_channels, n) values, in their own precision."""
        return self.offset[:, None].astype(values.dtype) + self.gain[:, None].astype(values.dtype) * values

    def within(self, other: Scale) -> Scale:
        """What takes values on this scale to those on the `other`."""
        return Scale((self.offset - other.offset) / other.gain, self.gain / other.gain)


@dataclass(frozen=True, eq=False)
class Scan:
    """The voxels of one image or frame that count.

    Attributes
    ----------
    lattice : Lattice
    values : (n_channels, lattice.size) ndarray of float32
    grid : Grid
    scale : Scale
    drawn : ndarray
        The flat indices of a sample of valid voxels.
    """

    lattice: Lattice
    values: np.ndarray
    grid: Grid
    scale: Scale
    drawn: np.ndarray

    @property
    def samples(self) -> np.ndarray:
        """The values of the drawn voxels, (n_channels, n)."""
        return self.values[:, self.drawn]


def read_scan(image: Image, mask: Any, progress: Progress) -> Scan:
    """Check an image that is no series, and lay it out."""
    pixels = intake(image, mask, progress=progress.span(0, 0.7))
    progress("Reading the image", 0.7)
    lattice, values = lay_out(pixels)
    drawn = draw_indices(lattice.valid, _N_SAMPLES)
    return Scan(lattice, values, pixels.grid, Scale(pixels.offset, pixels.gain), drawn)
