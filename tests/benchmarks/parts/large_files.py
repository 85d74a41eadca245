"""`intermodal register` from file to file, on pairs that are written tile by tile."""

import sys
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile
from known_warps import turn
from scipy import ndimage as ndi

import napari_intermodal as im
from napari_intermodal.cli import app

from ..meter import Meter, in_new_process
from ..table import table

SHAPES = ((7500, 7500), (512, 512, 512), (30_000, 30_000))
SPACING = 0.25  # µm
TILE = 512
COLOURS = {
    "source": np.uint8([[235, 230, 235], [215, 140, 190], [150, 90, 170], [70, 40, 120]]),
    "target": np.uint8([[5, 5, 10], [30, 170, 30], [160, 40, 20], [20, 60, 220]]),
}


def large_files(run):
    """The command line on RGB slides of up to 30,000², and on 512³; needs a few GB of disk."""
    rows = ({"Shape": s} | run.once("auto", f"files/{len(s)}d-{s[0]}", measure, s) for s in run.some(SHAPES))
    yield table("From file to file; errors are means, in pixels", rows)


def measure(shape):
    with TemporaryDirectory() as scratch:
        source, target, out = (Path(scratch, name) for name in ("source.tif", "target.tif", "out"))
        write, kinds = _write_slide if len(shape) == 2 else _write_volume, _specimen(shape)
        write(source, shape, kinds, COLOURS["source"])
        write(target, shape, lambda indices: kinds(_true_source(indices, shape)), COLOURS["target"])
        meter = in_new_process(_command, "register", source, target, "--out", out)
        points = np.random.default_rng(0).uniform(0.15, 0.85, (5000, len(shape))) * shape
        found = im.load_transform(out / "transform.npz").target_to_source(points * SPACING) / SPACING
        truth = np.transpose(_true_source(points.T, shape))
        before, after = (np.linalg.norm(each - truth, axis=1).mean() for each in (points, found))
        row = {"Peak GB": meter.peak, "Processor seconds": meter.busy, "Error before": before, "After": after}
        return row | {"Correlation of the written pixels": _likeness(out / "registered.tif", shape, kinds)}


def _true_source(indices, shape):
    """Waves of 0.5% of the side, then a turn of 12°. Takes an array an axis, which may be sparse."""
    side, ndim = shape[0], len(shape)
    bent = [indices[k] + side * (0.005 * np.sin(12 * indices[k - 1] / side) - 0.5) for k in range(ndim)]
    return [
        sum(float(w) * axis for w, axis in zip(row, bent, strict=True) if w) + side / 2
        for row in turn(12, 1, ndim)
    ]


def _specimen(shape):
    """The kind of tissue at indices of the source: one of four, in patches of many sizes."""
    side, rng = min(shape[0], 4096 if len(shape) == 2 else 256), np.random.default_rng(0)
    noise = rng.standard_normal((3, *[side] * len(shape)), np.float32)
    octaves = [
        ndi.uniform_filter(ndi.uniform_filter(n, w), w) for n, w in zip(noise, (5, 19, 79), strict=True)
    ]
    kinds = np.digitize(sum(octave / octave.std() for octave in octaves), [-1.2, 0, 1.2]).astype(np.uint8)

    def kind_at(indices):
        return kinds[tuple(((i + 0.5) * (side / shape[0])).astype(int).clip(0, side - 1) for i in indices)]

    return kind_at


def _box(corner, sides):
    """Sparse indices."""
    return np.ix_(*(np.arange(n, dtype=np.float32) + start for start, n in zip(corner, sides, strict=True)))


def _write_slide(path, shape, kinds, colours):
    """As a scanner does: a pyramid of JPEG tiles, with noise in every pixel."""
    noise = np.random.default_rng(colours.ravel()).integers(0, 16, (TILE, TILE, 3), np.uint8)

    def tiles(level, factor):
        for corner in product(*(range(0, n, TILE) for n in level)):
            indices = [(i + 0.5) * factor - 0.5 for i in _box(corner, (TILE, TILE))]
            yield colours.take(kinds(indices), axis=0) + noise

    options = {"dtype": np.uint8, "tile": (TILE, TILE), "compression": "jpeg", "photometric": "rgb"}
    sizes = {f"PhysicalSize{axis}": SPACING for axis in "XY"}
    with tifffile.TiffWriter(path, bigtiff=True, ome=True) as file:
        for factor in (1, 4, 16):
            level = [round(n / factor) for n in shape]
            role = {"subifds": 2, "metadata": sizes} if factor == 1 else {"subfiletype": 1}
            file.write(tiles(level, shape[0] / level[0]), shape=(*level, 3), **options, **role)


def _write_volume(path, shape, kinds, colours):
    values = np.random.default_rng(colours.ravel()).integers(0, 256, shape, np.uint16)
    for z, plane in enumerate(values):
        plane += 16 * colours[:, 1].astype(np.uint16)[kinds(_box((z, 0, 0), (1, *shape[1:])))[0]]
    im.write_image(path, im.Image(values, spacing=[SPACING] * 3, unit="um"))


def _command(*arguments):
    with Meter() as meter, redirect_stdout(sys.stderr):
        app([*map(str, arguments)], standalone_mode=False)
    return meter


def _likeness(path, shape, kinds):
    """Of the green of a box in the middle, with the source's green where it truly belongs."""
    corner, sides = [n // 2 for n in shape], [min(n // 4, 2048) for n in shape]
    written = np.asarray(im.read_image(path).data[tuple(map(slice, corner, np.add(corner, sides)))])
    expected = COLOURS["source"][kinds(_true_source(_box(corner, sides), shape)), 1]
    return np.corrcoef(np.ravel(written[..., 1] if len(shape) == 2 else written), expected.ravel())[0, 1]
