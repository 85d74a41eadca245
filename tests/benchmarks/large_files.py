"""Time and peak memory to read a huge RGB image for registration, warp it, and write it.

Usage: python tests/benchmarks/large_files.py SIDE FOLDER [.tif|.zarr]
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np

import napari_intermodal as im
from napari_intermodal.geometry.field import Field
from napari_intermodal.geometry.grid import homogeneous
from napari_intermodal.geometry.intake import intake
from napari_intermodal.geometry.lazy import lazy_array


def texture(box):
    y, x, colour = (index.astype(np.float32) for index in np.ogrid[box])
    smooth = (110 + 100 * np.sin(y / 97 + colour) * np.cos(x / 131)).astype(np.uint8)
    return smooth + np.random.default_rng([box[0].start, box[1].start]).integers(
        0, 16, smooth.shape, np.uint8
    )


def deformation(grid):
    turn = np.array([[np.cos(0.2), -np.sin(0.2)], [np.sin(0.2), np.cos(0.2)]])
    shifts = 5 * np.sin(np.indices((500, 500), np.float32)[::-1] / 40)
    matrix = homogeneous(turn, grid.centre - turn @ grid.centre)
    return im.Transform(grid, grid, matrix, Field(shifts, grid.resized((500, 500))))


def timed(step, work):
    start = time.perf_counter()
    result = work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"{step:24} {time.perf_counter() - start:6.1f} s, peak so far {peak:.2f} GB", flush=True)
    return result


def main(side, folder, ending=".tif"):
    source, warped = (Path(folder) / f"{name}-{side}{ending}" for name in ("source", "warped"))
    if not source.exists():
        made = lazy_array(texture, (int(side), int(side), 3), np.uint8, (1024, 1024, 3))
        timed("make the source", lambda: im.write_image(source, im.Image(made, spacing=0.25, unit="um")))
    image = timed("open", lambda: im.read_image(source))
    timed("intake", lambda: intake(image, max_pixels=4e6))
    timed("intake without levels", lambda: intake(image.with_data(image.data), max_pixels=4e6))
    timed(
        "warp and write", lambda: im.write_image(warped, deformation(image.grid).warp(image), overwrite=True)
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
