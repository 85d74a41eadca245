"""Time, peak memory and error of `intermodal register` on a huge pair with a known warp. Needs Unix.

Usage: python tests/benchmarks/large_files.py FOLDER SHAPE [OPTIONS OF THE COMMAND]

SHAPE is 30000x30000 for an RGB pair, or 512x512x512 for volumes. The pair is kept in FOLDER for further runs.
"""

import multiprocessing
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

import napari_intermodal as im
from napari_intermodal.geometry.field import Field
from napari_intermodal.geometry.filters import blur
from napari_intermodal.geometry.grid import Grid, homogeneous
from napari_intermodal.geometry.image import on_grid
from napari_intermodal.geometry.lazy import boxes
from napari_intermodal.geometry.transform import identity
from napari_intermodal.runtime.files import staged

TILE = 512
COLOURS = {
    "source": [[235, 230, 235], [215, 140, 190], [150, 90, 170], [70, 40, 120]],
    "target": [[5, 5, 10], [30, 170, 30], [160, 40, 20], [20, 60, 220]],
}


def known_warp(shape):
    """A turn of 0.2 radians, after waves with an amplitude of 0.5% of the side."""
    ndim = len(shape)
    grid = Grid(shape, homogeneous(0.25 * np.eye(ndim)), "um")
    turn = np.eye(ndim)
    turn[-2:, -2:] = [[np.cos(0.2), -np.sin(0.2)], [np.sin(0.2), np.cos(0.2)]]
    shifts = 0.5 * np.sin(np.roll(np.indices((100,) * ndim, np.float32), 1, axis=0) / 8)
    matrix = homogeneous(turn, grid.centre - turn @ grid.centre)
    return im.Transform(grid, grid, matrix, Field(shifts, grid.resized((100,) * ndim)))


def specimen(grid):
    """Four kinds of tissue, in patches of many sizes."""
    shape, rng = (4096, 4096) if grid.ndim == 2 else (256, 256, 256), np.random.default_rng(0)
    octaves = [blur(rng.standard_normal(shape, np.float32), [sigma] * grid.ndim) for sigma in (2, 8, 32)]
    kinds = np.digitize(sum(octave / octave.std() for octave in octaves), [-1.2, 0, 1.2])
    return on_grid(kinds.astype(np.uint8), grid.resized(shape))


def write_slide(path, transform, kinds, colours):
    """As a scanner does: a pyramid of JPEG tiles, with noise in every pixel."""
    noise = np.random.default_rng(colours.ravel()).integers(0, 16, (TILE, TILE, 3), np.uint8)

    def tiles(grid):
        for box in boxes(grid.shape, (TILE, TILE)):
            tile = colours.take(replace(transform, target=grid.cropped(box)).warp_labels(kinds).data, axis=0)
            yield tile + noise[: tile.shape[0], : tile.shape[1]]

    options = {"dtype": np.uint8, "tile": (TILE, TILE), "compression": "jpeg", "photometric": "rgb"}
    sizes = {f"PhysicalSize{axis}": transform.target.spacing[0] for axis in "XY"}
    with staged(path) as draft, tifffile.TiffWriter(draft, bigtiff=True, ome=True) as file:
        for factor in (1, 4, 16):
            grid = transform.target.coarsened(factor)
            role = {"subifds": 2, "metadata": sizes} if factor == 1 else {"subfiletype": 1}
            file.write(tiles(grid), shape=(*grid.shape, 3), **options, **role)


def write_volume(path, transform, kinds, colours):
    values = (16 * colours[:, 1].astype(np.uint16))[transform.warp_labels(kinds).data]
    values += np.random.default_rng(colours.ravel()).integers(0, 256, values.shape, np.uint16)
    im.write_image(path, on_grid(values, transform.target))


def make_pair(folder, shape):
    truth, write = known_warp(shape), write_slide if len(shape) == 2 else write_volume
    for role, transform in (("source", identity(truth.source, truth.source)), ("target", truth)):
        if not (path := folder / f"{role}.tif").exists():
            write(path, transform, specimen(truth.source), np.array(COLOURS[role], np.uint8))


def run_command(*arguments):
    command = [sys.executable, "-m", "napari_intermodal.cli", *map(str, arguments)]
    start = time.perf_counter()
    _, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, command), 0)
    if status:
        sys.exit("The command failed.")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    seconds, busy = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    print(f"{seconds:.1f} s, {busy:.1f} s of processor time, peak memory {peak:.2f} GB")


def check(out, truth):
    """The transform against the truth, and the middle of the written image against the truly warped one."""
    grid = truth.target
    points = grid.to_world(np.random.default_rng(0).uniform(0.15, 0.85, (5000, grid.ndim)) * grid.shape)
    for name, transform in (
        ("before", identity(grid, grid)),
        ("after", im.load_transform(out / "transform.npz")),
    ):
        misses = transform.target_to_source(points) - truth.target_to_source(points)
        errors = np.linalg.norm(misses, axis=1) / grid.spacing[0]
        print(f"error {name}: mean {errors.mean():.2f} pixels, largest {errors.max():.2f}")
    box = tuple(slice(n // 2, n // 2 + (2048 if grid.ndim == 2 else 128)) for n in grid.shape)
    expected = replace(truth, target=grid.cropped(box)).warp(im.read_image(out.parent / "source.tif"))
    written = np.asarray(im.read_image(out / "registered.tif").data[box])
    print(f"correlation of the written pixels: {np.corrcoef(written.ravel(), np.ravel(expected))[0, 1]:.4f}")


def main(folder, name, *options):
    folder, shape = Path(folder) / name, tuple(map(int, name.split("x")))
    # In a process of its own, since the command would inherit the peak memory of this one.
    maker = multiprocessing.get_context("spawn").Process(target=make_pair, args=(folder, shape))
    maker.start()
    maker.join()
    out = folder / "out"
    run_command(
        "register", folder / "source.tif", folder / "target.tif", "--out", out, "--overwrite", *options
    )
    check(out, known_warp(shape))


if __name__ == "__main__":
    main(*sys.argv[1:])
