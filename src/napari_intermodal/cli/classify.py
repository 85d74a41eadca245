"""The work of ``intermodal classify``."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import ImageColor
from PIL.Image import Image as Picture

from ..classification.classify import classify
from ..classification.model import plain_legend
from ..classification.result import Classification
from ..geometry.image import Image
from ..geometry.series import take_channels, take_frame
from ..io.images import write_image
from ..io.tables.table import write_table
from ..runtime.progress import Progress
from .examples import open_examples
from .inputs import channel_list, open_image
from .jobs import Classify
from .masks import open_mask
from .pictures import preview, side_by_side, views
from .running import Findings

_CLASSES = 3  # unless something says how many: the tissues of a brain


def run(job: Classify, folder: Path, progress: Progress) -> Findings:
    """Classify, and write the memberships, the labels, the volumes and the model."""
    image = open_image(job.image, job.spacing, job.axes, job.scene)
    image = take_channels(image, channel_list(job.channels, image))
    found = classify(
        image,
        _CLASSES if job.classes is job.model is job.examples is None else job.classes,
        examples=open_examples(job.examples, image),
        mask=open_mask(job.mask, image),
        method=job.method,
        model=job.model,
        settings=job.settings,
        progress=progress.span(0, 0.9),
    )
    memberships, labels = _images(found, series=image.series_axis is not None)
    write_image(folder / job.image_name("memberships"), memberships, progress=progress.span(0.9, 1))
    write_image(folder / job.image_name("classes"), labels, labels=True)
    names = [found.model.names[number - 1] for number in found.volumes["class"]]
    write_table(
        folder / "volumes.csv", found.volumes.assign(name=names) if _is_named(found) else found.volumes
    )
    found.model.save(folder / "classes.npz")
    volumes = found.volumes.groupby("class")["volume"].sum().to_numpy()
    shares = volumes / volumes.sum()
    summary = f"Classified. The classes take {', '.join(f'{share:.1%}' for share in shares)}."
    details = {"shares": shares, "means": found.means, "spreads": found.spreads}
    picture = _picture(image, memberships, found.model.colours)
    return Findings(summary, picture, found.warnings, _explained(found, shares), found.settings, details)


def _is_named(found: Classification) -> bool:
    """Whether the classes' names say more than their numbers."""
    return found.model.names != plain_legend(range(1, len(found.memberships) + 1))[0]


def _images(found: Classification, series: bool) -> tuple[Image, Image]:
    affine, unit = found.grid.affine, found.grid.unit
    memberships = Image(
        np.moveaxis(found.memberships, 0, int(series)),
        affine=affine,
        unit=unit,
        series_axis=0 if series else None,
        channel_axis=int(series),
        channel_names=found.model.names if _is_named(found) else [name.title() for name in found.model.names],
    )
    return memberships, Image(found.labels, affine=affine, unit=unit, series_axis=0 if series else None)


def _explained(found: Classification, shares: np.ndarray) -> float:
    """The part of the variance that lies between the classes, as a mean over the channels that vary."""
    between = shares @ (found.means - shares @ found.means) ** 2
    total = between + shares @ found.spreads**2
    return float(np.mean(between[total > 0] / total[total > 0]))


def _picture(image: Image, memberships: Image, legend: Sequence[str]) -> Picture:
    colours = np.array([ImageColor.getrgb(colour) for colour in legend]) / 255
    mixed = [view @ colours for view in views(take_frame(memberships, 0))]
    return side_by_side({"Image": views(preview(image)), "Memberships": mixed})
