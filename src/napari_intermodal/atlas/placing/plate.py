"""The plate that is registered to a section."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...geometry.image import Image, on_grid
from ...geometry.interpolate import nearest
from ...geometry.transform import Transform
from ..tissue.specimen import Specimen
from .fit import region_means


def shown_part(specimen: Specimen, transform: Transform, side: int) -> np.ndarray:
    """The pixels of a plate that a section shows: its `Pose.side`, and any tissue past the midline."""
    plate = transform.source
    columns = np.arange(plate.shape[1]) - (plate.shape[1] - 1) / 2
    shown = np.tile(side * columns >= 0, (plate.shape[0], 1))
    at = specimen.grid.to_index(transform.source_to_target(plate.points()[~shown]))
    shown[~shown] = nearest(specimen.counted[None], at.T)[0] > 0.5
    return shown


def painted(reference: Image, ids: Image, specimen: Specimen, transform: Transform) -> Image:
    """The reference with one more channel: each region in the mean stain that the section has there.

    A stain draws borders that the reference does not show, and with this channel a registration sees them.
    """
    found, regions = np.unique(ids.data, return_inverse=True)
    under = replace(transform, target=specimen.grid).warp_labels(ids).data
    on_section = np.searchsorted(found, under.ravel()).clip(0, len(found) - 1)
    means, _ = region_means(on_section, specimen.stain, specimen.counted, len(found))
    channels = reference.data.reshape(-1, *ids.grid.shape)
    stain = np.where(found == 0, 0, means)[regions.reshape(1, *ids.grid.shape)]
    return on_grid(np.concatenate([channels, stain]), ids.grid, channel_axis=0)
