"""The table of regions: their sizes, their mean signal, and the points in them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...geometry.grid import size_unit
from ...geometry.image import Image
from ...geometry.lazy import Box, boxes, chunk_shape, grown, stream
from ...geometry.levels import levels_of
from ...geometry.reading import read_box
from ...runtime.progress import Progress
from ..reference.ontology import Ontology
from .overlay import Overlay

SIDES = np.array(["", "left", "right"], object)
_KEYS = ["id", "side"]
_MAX_PIXELS = 1 << 26  # of a multiscale image, the finest level within this is measured
_BLOCK = 1 << 19  # pixels that are measured at once, which bounds the memory


def measure(image: Image, overlay: Overlay, progress: Progress) -> pd.DataFrame:
    """Totals that can be added up, by id and side: the size, and each channel's sum and finite pixels."""
    levels = levels_of(image)
    level = next((each for each in levels if each.grid.size <= _MAX_PIXELS), levels[-1])
    grid, axes = level.grid, range(level.grid.ndim)[::-1]
    chunks = np.take(chunk_shape(level.data), level.spatial_axes).tolist()
    sides = grown(chunks, grid.shape, _BLOCK, axes)
    pieces = grown([1] * grid.ndim, sides, _BLOCK, axes)

    def totals(box: Box) -> pd.DataFrame:
        pixels, block = read_box(level, box), grid.cropped(box)
        pixels = pixels.reshape(-1, *block.shape)
        parts = boxes(block.shape, pieces)  # a chunk may be huge
        return pd.concat(_totals(*overlay.on_grid(block.cropped(part)), pixels[:, *part]) for part in parts)

    n_bytes = int(np.prod(sides)) * level.n_channels * level.data.dtype.itemsize
    found = stream(
        totals, list(boxes(grid.shape, sides)), n_bytes, lambda done: progress("Measuring the regions", done)
    )
    table = pd.concat(found).groupby(_KEYS).sum()
    table["size"] *= abs(np.linalg.det(grid.affine))
    return table.drop(0, level="id", errors="ignore")


def _totals(ids: np.ndarray, sides: np.ndarray, pixels: np.ndarray) -> pd.DataFrame:
    numbers, found = pd.factorize(ids.astype(np.int64) * 3 + sides)
    columns = {"id": found // 3, "side": found % 3, "size": np.bincount(numbers).astype(float)}
    for c, channel in enumerate(pixels.reshape(-1, len(ids))):
        finite = np.isfinite(channel)
        columns[f"sum {c}"] = np.bincount(numbers, np.where(finite, channel, 0).astype(float))
        columns[f"n {c}"] = np.bincount(numbers, finite)
    return pd.DataFrame(columns)


def with_counts(totals: pd.DataFrame, ids: np.ndarray, sides: np.ndarray) -> pd.DataFrame:
    """The totals, with the number of points that have each id and side."""
    points = pd.DataFrame({"id": ids.astype(np.int64), "side": sides, "count": 1})[ids != 0]
    return pd.concat([totals.reset_index(), points]).groupby(_KEYS).sum().astype({"count": int})


def summed_up(totals: pd.DataFrame, ontology: Ontology) -> pd.DataFrame:
    """Each region with all that lies below it in the ontology."""
    rows = totals.reset_index()
    rows["id"] = rows["id"].map(ontology.lineage)
    return rows.explode("id").astype({"id": np.int64}).groupby(_KEYS).sum()


def presented(totals: pd.DataFrame, image: Image, ontology: Ontology) -> pd.DataFrame:
    """The table that users see, in the ontology's order."""
    rows, order = totals.reset_index(), {id_: k for k, id_ in enumerate(ontology)}
    rows = rows.iloc[np.argsort([order.get(id_, len(order)) for id_ in rows["id"]], kind="stable")]
    table = named(rows["id"].to_numpy(), rows["side"].to_numpy(), ontology)
    table["area" if image.grid.ndim == 2 else "volume"] = rows["size"].to_numpy()
    table["unit"] = size_unit(image.grid)
    for c, name in enumerate(_mean_names(image)):
        table[name] = (rows[f"sum {c}"] / rows[f"n {c}"]).to_numpy()
    if "count" in rows:
        table["count"] = rows["count"].to_numpy()
    return table


def named(ids: np.ndarray, sides: np.ndarray, ontology: Ontology) -> pd.DataFrame:
    """The columns that say which region a row is about."""
    regions = [ontology.describe(id_) for id_ in ids.tolist()]
    return pd.DataFrame(
        {
            "id": ids.astype(np.int64),
            "acronym": [region.acronym for region in regions],
            "name": [region.name for region in regions],
            "hemisphere": SIDES[np.where(ids != 0, sides, 0)],
        }
    )


def _mean_names(image: Image) -> list[str]:
    if image.channel_axis is None and not image.channel_names:
        return ["mean"]
    names = image.channel_names or [str(c) for c in range(image.n_channels)]
    last = image.channel_axis in (-1, len(image.data.shape) - 1)
    if not image.channel_names and last and image.n_channels in (3, 4):
        names = ["red", "green", "blue", "alpha"][: image.n_channels]
    return [f"mean {name}" + (f" {c}" if names.count(name) > 1 else "") for c, name in enumerate(names)]
